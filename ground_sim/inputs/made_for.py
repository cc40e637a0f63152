"""Ties a label file to the cube that it was made on, by its column `made_for`."""

import hashlib
import re
from pathlib import Path

import numpy as np

from flight_app.inputs.cube import Cube

_MARK = re.compile(r"\bcube (\S+) #([0-9a-f]{8})\b")
_HEAD_BYTES = 2**20
_LONGEST_NAME = 60


def plain(name: str) -> str:
    """Safe as a cell of a table and as part of a file's name."""
    return re.sub(r"[^\w.-]+", "_", name).strip("._-")[:_LONGEST_NAME] or "cube"


def _fingerprint(cube: Cube) -> str:
    """Of a few lines' values, so that it costs little and survives another name or format."""
    digest, lines = hashlib.sha256(repr(tuple(map(int, cube.shape))).encode()), cube.whole_lines or cube.shape[0]
    for line in (lines // 4, lines // 2, 3 * lines // 4):
        digest.update(np.ascontiguousarray(cube.read_stored(line, line + 1), "<f8").tobytes())
    return digest.hexdigest()[:8]


def mark_of(path: Path, cube: Cube) -> str:
    return f"cube {plain(path.absolute().name)} #{_fingerprint(cube)}"


def notes_on_other_cubes(labels: Path, path: Path, cube: Cube) -> tuple[str, ...]:
    """Only a note, since another capture of the same ground may well take the same labels."""
    if not labels.is_file():
        return ()
    with labels.open("rb") as file:
        text = file.read(_HEAD_BYTES).replace(b"\0", b"").decode(errors="replace")  # a spreadsheet may save UTF-16
    marks = set(_MARK.findall(text))
    own = _fingerprint(cube) if marks else ""
    if others := sorted(name for name, fingerprint in marks if fingerprint != own):
        which = f"{labels.name} was made for another cube, {others[0]}"
        return (f"{which}: its labels are right for {path.absolute().name} only if both show the same ground",)
    return ()

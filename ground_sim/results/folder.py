"""An output folder holds one run. Results appear only when they are whole, and replace nothing."""

import fcntl
import os
import re
import shutil
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from flight_app.base.errors import InputError

_STAGING = ".unfinished"
_RESULT = re.compile(
    r"labels\.(npy|png|tif|img|hdr|(tif|img)\.aux\.xml)|report\.(json|html)|anchors\.(csv|geojson)"
    r"|(confidence|novelty|novel)\.npy|finds\.(csv|geojson)|place\.json"
    r"|extract(\.(hdr|img|json|img\.aux\.xml))?|(overview|thumbnail)\.png"
    r"|(model|downlink)\.bin|model-\d+\.bin|capture-\d+(-\d+)?|next-capture|tutorial|tables\.md|plot-\w+\.png"
    r"|validation(\.(json|html)|-maps)"
)
_OF_A_STATION = re.compile(
    r"downlink\.bin|mission\.sqlite.*|index\.html|station\.log|account\.json|queue|places|\.arriving"
    r"|captures\.(csv|geojson)|finds\.geojson|capture-\d+-run-\d+(-store-\d+)?"
)


@contextmanager
def results_folder(out: Path, keep: Collection[Path] = ()) -> Iterator[Path]:
    """A staging folder, whose files move to `out` if the block ends well.

    An earlier run's results, other than `keep`, move to `out/previous/N` first.
    """
    try:
        out.mkdir(parents=True, exist_ok=True)
        lock = os.open(out, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"cannot use {out} as the output folder: {error.strerror}") from error
    staging = out / _STAGING
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(staging, ignore_errors=True)
            staging.mkdir()
        except BlockingIOError as error:
            raise InputError(f"another run is writing to {out}") from error
        except OSError as error:
            raise InputError(f"cannot write to {out}: {error.strerror}") from error
        try:
            yield staging
            _set_aside(out, {path.name for path in staging.iterdir()}, keep)
            for path in staging.iterdir():
                path.rename(out / path.name)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    finally:
        os.close(lock)


def _set_aside(out: Path, incoming: set[str], keep: Collection[Path]) -> None:
    # Without a report, files that merely have our names are the user's own, and move only if in the way.
    ours = (out / "report.json").exists()
    old = [path for path in out.iterdir() if path.name in incoming or (ours and _RESULT.fullmatch(path.name))]
    old = [path for path in old if path.resolve() not in {each.resolve() for each in keep}]
    _move_to_previous(out, old)


def set_aside_whole(out: Path) -> None:
    """A station's folder, so that another mission can begin in it."""
    _move_to_previous(out, [path for path in out.iterdir() if _OF_A_STATION.fullmatch(path.name)])


def _move_to_previous(out: Path, old: list[Path]) -> None:
    if old:
        previous = next(folder for n in count(1) if not (folder := out / "previous" / str(n)).exists())
        previous.mkdir(parents=True)
        for path in old:
            path.rename(previous / path.name)
        print(f"note: the results that were in {out} are now in {previous}", file=sys.stderr)

"""A raw HYPSO capture: `binned_cube.bip`, and the `capture_config.ini` that gives its shape."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flight_app import kernels
from flight_app.base.errors import InputError
from flight_app.inputs.cube import Cube
from flight_app.inputs.envi_header import as_text
from flight_app.inputs.hypso_positions import with_positions
from flight_app.inputs.raw import open_raw
from flight_app.inputs.text import read_small
from flight_app.inputs.values import as_number

CONFIG = "capture_config.ini"
FULL_SCALE = 4095  # of one sample of the detector; a band is the sum of bin_factor of them
_KEYS = "frame_count", "row_count", "column_count", "bin_factor"


def config_for(path: Path) -> Path | None:
    """`path` may be the capture's folder, the configuration or the cube."""
    if path.suffix.lower() == ".ini":
        return path
    folders = [path, path.absolute().parent] if path.is_dir() else list(path.absolute().parents)[:2]
    return next((folder / CONFIG for folder in folders if (folder / CONFIG).is_file()), None)


def whole_number(config: Path, text: str, key: str, default: int | None = None, least: int = 1) -> int:
    if default and not re.search(rf"^[ \t]*{key}\s*[=:]", text, re.I | re.M):
        return default
    pattern = rf"""^[ \t]*{key}\s*[=:][ \t]*["']?(\d{{1,9}})(?:\.0*)?["']?\s*(?:[;#].*)?$"""
    if len(given := set(re.findall(pattern, text, re.I | re.M))) != 1 or int(*given) < least:
        raise InputError(f"{config} must give {key} once, as a whole number{' above 0' * least}")
    return int(*given)


def shape_in(config: Path) -> tuple[int, int, int]:
    """With a sample_divisor of n, the camera keeps every nth of its rows."""
    text = as_text(read_small(config, 2**16))
    lines, rows, columns, binning = (whole_number(config, text, key) for key in _KEYS)
    divisor = max(whole_number(config, text, key, 1) for key in ("sample_divisor", "sample_div"))
    if columns % binning:
        raise InputError(f"{config}: column_count {columns} is not a multiple of bin_factor {binning}")
    return lines, rows // divisor, columns // binning


def raw_cubes_in(folder: Path) -> list[Path]:
    return sorted(cube for pattern in ("*.bip", "hsi0/*.bip") for cube in folder.glob(pattern))


def open_hypso(path: Path, config: Path, may_be_cut: bool = False) -> Cube:
    """The camera stores bands from red to blue; they are turned to rise, as in HYPSO's own products."""
    shape = shape_in(config)
    if path.is_dir() or path == config:
        found = raw_cubes_in(config.parent)
        if len(found) != 1:
            problem = (
                f"{len(found)} .bip files: give one"
                if found
                else "no hsi0/binned_cube.bip (a compressed cube must be unpacked first)"
            )
            raise InputError(f"{config} describes a HYPSO capture, but its folder holds {problem}")
        path = found[0]
    stored = open_raw(path, "HYPSO raw", shape, np.dtype("<u2"), "lsb", 0, may_be_cut)

    def read(start: int, stop: int) -> np.ndarray:
        return kernels.with_bands_reversed(stored.read_stored(start, stop))

    cube = replace(stored, read_stored=read, capture=_capture(config)).noting(axes=f"a HYPSO capture, with {CONFIG}")
    return with_positions(cube, config.parent)


def _capture(config: Path) -> dict[str, Any]:
    text = as_text(read_small(config, 2**16))
    exposure, binning = (
        as_number(found[1]) if (found := re.search(rf"""^\s*{key}\s*[=:]\s*["']?(.*)""", text, re.I | re.M)) else None
        for key in ("exposure", "bin_factor")
    )
    return {"name": config.absolute().parent.name, "exposure": exposure, "saturation": FULL_SCALE * (binning or 0)}

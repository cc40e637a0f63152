"""Tells the formats apart."""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError

import numpy as np

from flight_app.errors import InputError
from ground_sim.scenes.arrays import Wanted
from ground_sim.scenes.cube import Cube
from ground_sim.scenes.numpy_files import open_npy, open_npz
from ground_sim.scenes.raw import INTERLEAVES, open_raw


@dataclass(frozen=True)
class Geometry:
    """Of a file without a header."""

    shape: tuple[int, int, int]
    dtype: np.dtype
    interleave: str = "bip"
    offset: int = 0


def open_any(path: Path, wanted: Wanted, geometry: Geometry | None) -> Cube:
    try:
        return _open(path, wanted, geometry)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, TokenError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from error


def _open(path: Path, wanted: Wanted, geometry: Geometry | None) -> Cube:
    if geometry:
        return open_raw(
            path, "headerless", geometry.shape, geometry.dtype, INTERLEAVES[geometry.interleave], geometry.offset
        )
    with path.open("rb") as file:
        start = file.read(1024)
    if start.startswith(b"\x93NUMPY"):
        return open_npy(path, wanted)
    if start.startswith(b"PK\x03\x04"):
        return open_npz(path, wanted)
    raise InputError(f"{path} is in no known format")

"""Tells the formats apart."""

import importlib
import importlib.util
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError

import numpy as np

from flight_app.errors import InputError
from flight_app.inputs.cube import Cube
from flight_app.inputs.hypso import CONFIG
from flight_app.inputs.raw import INTERLEAVES, open_raw
from flight_app.inputs.stored import open_stored
from ground_sim.inputs.arrays import Wanted
from ground_sim.inputs.places import centre_of

_HDF5 = (b"\x89HDF\r\n\x1a\n",)
_SIGNATURES = (
    (0, (b"\x93NUMPY",), ("numpy_files", "open_npy")),
    (0, (b"PK\x03\x04", b"PK\x05\x06"), ("numpy_files", "open_npz")),
    (0, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), ("geotiff", "open_geotiff")),
    (0, _HDF5, ("netcdf", "open_netcdf")),
    (512, _HDF5, ("matlab", "open_version_7_3")),
    (0, (b"MATLAB",), ("matlab", "open_version_5")),
)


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
    except (OSError, ValueError, EOFError, KeyError, RuntimeError, TokenError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from error


def _open(path: Path, wanted: Wanted, geometry: Geometry | None) -> Cube:
    if geometry:
        return open_raw(
            path, "headerless", geometry.shape, geometry.dtype, INTERLEAVES[geometry.interleave], geometry.offset
        )
    start = b""
    if not path.is_dir():
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a pipe or a device: a cube is read more than once, so it must be a file")
        with path.open("rb") as file:
            start = file.read(4096)
        if not start:
            raise InputError(f"{path} is empty")
    if reader := _reader_for(start):
        module, function = reader
        try:
            return getattr(importlib.import_module(f"ground_sim.inputs.{module}"), function)(path, wanted)
        except ModuleNotFoundError as error:
            raise InputError(f"reading {path} needs the {error.name} package, which is not installed here") from error
    if cube := open_stored(path):
        if cube.georeference and importlib.util.find_spec("rasterio"):
            from ground_sim.inputs.geotiff import placement_of_envi_fields

            cube.capture["place"] = centre_of(placement_of_envi_fields(cube.georeference.envi), cube.shape)
        return cube
    if not start:
        raise InputError(f"{path} is a folder, and has no {CONFIG}")
    if start.startswith(b"CDF"):
        raise InputError(f"{path} is NetCDF-3: convert it with `nccopy -k nc4`")
    raise InputError(
        f"{path} is in no known format and has no header beside it: for raw samples, give --shape and --dtype"
    )


def _reader_for(start: bytes) -> tuple[str, str] | None:
    """Module and function. Their libraries are slow to load, and the ARM image lacks some."""
    return next((reader for offset, marks, reader in _SIGNATURES if start.startswith(marks, offset)), None)

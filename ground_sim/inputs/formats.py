"""Tells the formats apart, by their content."""

import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.inputs.cube import Cube
from flight_app.inputs.envi import header_beside
from flight_app.inputs.envi_header import as_text, is_envi
from flight_app.inputs.hypso import CONFIG
from flight_app.inputs.kinds import first_bytes, is_text, kind_of
from flight_app.inputs.raw import INTERLEAVES, open_raw
from flight_app.inputs.stored import open_stored
from ground_sim.inputs import dlr, hypso_folder
from ground_sim.inputs.band_files import band_files, open_band_files
from ground_sim.inputs.carried import as_carried
from ground_sim.inputs.containers import matlab, netcdf, numpy_files
from ground_sim.inputs.containers.image import open_image
from ground_sim.inputs.containers.tree import Tree
from ground_sim.inputs.gdal import open_dataset, placement_of, placement_of_envi_fields
from ground_sim.inputs.places import has_gdal
from ground_sim.inputs.tiff_headers import TIFF_MARKS, tiff_of
from ground_sim.inputs.wanted import Wanted

_HDF5 = (b"\x89HDF\r\n\x1a\n",)
_CONTAINERS: tuple[tuple[int, tuple[bytes, ...], Callable[[Path], Tree | None]], ...] = (
    (0, (b"\x93NUMPY",), numpy_files.list_npy),
    (0, (b"PK\x03\x04",), numpy_files.list_npz),
    (0, _HDF5, netcdf.list_hdf5),
    (0, (b"CDF\x01", b"CDF\x02"), netcdf.list_classic),
    (512, _HDF5, matlab.list_version_7_3),
    (0, (b"MATLAB",), matlab.list_version_5),
)
_RASTERS = *TIFF_MARKS, b"\x89PNG", b"\xff\xd8\xff\xe0", b"\0\0\0\x0cjP  ", b"<VRTDataset"
_ADVICE = {
    "archive": "unpack it first",
    "HDF4": "convert it with gdal_translate",
    "CDF-5": "convert it with `nccopy -k nc4`",
    "GeoJSON|shapefile|GeoPackage|ROI text": "shapes are given as --labels or --truth",
}


@value_class
class Geometry:
    """Of a file without a header."""

    shape: tuple[int, int, int]
    dtype: np.dtype
    interleave: str = "bip"
    offset: int = 0


def open_any(path: Path, wanted: Wanted, geometry: Geometry | None = None) -> Cube:
    try:
        if geometry:
            axes = wanted.axes or INTERLEAVES[geometry.interleave]
            cube = open_raw(path, "headerless", geometry.shape, geometry.dtype, axes, geometry.offset)
            return cube.noting(axes="--axes" if wanted.axes else "--interleave")
        if path.exists() and not path.is_dir() and not path.is_file():
            raise InputError(f"{path} is a pipe or a device: a cube is read more than once, so it must be a file")
        path = dlr.image_of(path) or hypso_folder.l1a_in(path) or tiff_of(path) or path
        cube = hypso_folder.with_place(dlr.with_metadata(_open(path, wanted), path), path)
        return replace(cube, capture=cube.capture | as_carried(cube.georeference, cube.shape))
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"{path} holds an array that is too large for the memory") from error
    except ModuleNotFoundError as error:
        raise InputError(f"reading {path} needs the {error.name} package, which is not installed here") from error
    except (OSError, ValueError, EOFError, KeyError, RuntimeError, TokenError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from error


def _open(path: Path, wanted: Wanted) -> Cube:
    start = first_bytes(path)
    if not start and not path.is_dir():
        raise InputError(f"{path} is empty")
    if hypso_folder.is_lab_map(path) and not kind_of(start) and not header_beside(path):
        if not wanted.is_map:
            raise InputError(f"{path} is the lab's map of sea, land and cloud, and no cube: give it as --truth")
        return hypso_folder.open_lab_map(path, wanted)
    for offset, marks, list_arrays in _CONTAINERS:
        if start.startswith(marks, offset):
            if tree := list_arrays(path):
                return open_image(tree, wanted)
            raise _unknown(path, start, wanted)
    is_raster = start.startswith(_RASTERS)
    if not is_raster and not _has_foreign_header(path) and (cube := open_stored(path)):
        if wanted.axes and wanted.axes != cube.axes:
            raise InputError(f"{path} is {cube.format}, whose header gives its axes: leave out --axes")
        return _placed_by_gdal(cube, path)
    if path.is_dir():
        if files := band_files(path):
            return open_band_files(path, files, wanted)
        if any((path / name).exists() for name in (".zgroup", ".zarray", "zarr.json")):
            raise InputError(f"{path} is a Zarr store, which is not read: save it as NetCDF")
        raise InputError(
            f"{path} is a folder with no {CONFIG}, no L1A, no EnMAP or DESIS product and no set of one file a band"
        )
    if is_raster or has_gdal():
        from ground_sim.inputs.rasters import open_raster

        if cube := open_raster(path, wanted, is_raster):
            return cube
    raise _unknown(path, start, wanted)


def _has_foreign_header(path: Path) -> bool:
    """Such as ESRI's, which GDAL reads."""
    header = None if path.is_dir() or path.suffix.lower() == ".hdr" else header_beside(path)
    return (
        header is not None
        and has_gdal()
        and b"nrows" in (start := first_bytes(header)).lower()
        and not is_envi(as_text(start))
    )


def _placed_by_gdal(cube: Cube, path: Path) -> Cube:
    """GDAL keeps the system of an ENVI file's control points in a file of its own."""
    if not cube.format.startswith("ENVI") or not has_gdal():
        return cube
    fields = cube.georeference.envi if cube.georeference else {}
    placement = placement_of_envi_fields(fields, cube.shape) if fields else None
    if not (placement and placement.transform):
        for beside in path.parent.glob("*.aux.xml"):
            if (data := beside.with_name(beside.name.removesuffix(".aux.xml"))) == path or header_beside(data) == path:
                with suppress(OSError), open_dataset(data, driver="ENVI") as dataset:
                    if found := placement_of(dataset):
                        return replace(cube, georeference=found).noting(place=beside.name)
    if fields and not placement:
        return replace(cube, georeference=None).noting("the header's place cannot be understood, and is not used")
    return replace(cube, georeference=placement and replace(placement, envi=fields))


def _unknown(path: Path, start: bytes, wanted: Wanted) -> InputError:
    what = "a map" if wanted.is_map else "a cube"
    if kind := kind_of(start):
        advice = (f": {text}" for kinds, text in _ADVICE.items() if any(each in kind for each in kinds.split("|")))
        return InputError(f"{path} is {kind}, which is not read as {what}{next(advice, '')}")
    if is_text(start):
        hint = ": points are given as --labels" if wanted.is_map else ""
        return InputError(f"{path} is text, in no known format of {what}{hint}")
    if wanted.is_map:
        return InputError(f"{path} is in no known format, and has no header beside it")
    return InputError(
        f"{path} is in no known format and has no header beside it: for raw samples, give --shape and --dtype"
    )

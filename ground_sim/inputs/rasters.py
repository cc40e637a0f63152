"""GeoTIFF, VRT, PNG and whatever else GDAL reads from a file."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags

from flight_app.base.errors import InputError
from flight_app.base.limits import check_geometry
from flight_app.inputs.cube import Cube, gains_of, in_nanometres, wavelengths_in_names
from flight_app.inputs.text import read_small
from ground_sim.inputs import class_names
from ground_sim.inputs.gdal import open_dataset, placement_of
from ground_sim.inputs.staging import staged
from ground_sim.inputs.tiff_headers import with_envi_fields
from ground_sim.inputs.wanted import Wanted

_FORMATS = {
    "GTiff": "GeoTIFF",
    "JP2OpenJPEG": "JPEG 2000",
    "HFA": "ERDAS Imagine",
    "EHdr": "ESRI raw",
    "GPKG": "GeoPackage",
}
# These describe a service, and would go to the network. XYZ would take any table for a raster.
_NOT_FILES = {"WMS", "WMTS", "WCS", "HTTP", "PLMOSAIC", "EEDAI", "DAAS", "STACIT", "STACTA", "OGCAPI", "GTI", "XYZ"}
_MAX_VRT_BYTES, _MAX_VRT_DEPTH = 2**24, 8


def open_raster(path: Path, wanted: Wanted, is_certain: bool = False) -> Cube | None:
    """None if GDAL does not know it, unless it `is_certain` that it should."""
    _require_local_sources(path)
    with rasterio.Env() as gdal:
        drivers = [name for name in gdal.drivers() if name not in _NOT_FILES]
        try:
            dataset = _open_with(path, drivers)
        except rasterio.errors.RasterioIOError:
            if is_certain:
                raise
            return None
    if dataset.driver == "GTiff" and len(dataset.subdatasets) > 1:
        return _pages(path, dataset, wanted)
    if not dataset.count:
        return None
    if wanted.axes:
        raise InputError(
            f"{path} is {_FORMATS.get(dataset.driver, dataset.driver)}, which fixes its axes: leave out --axes"
        )
    cube = as_cube(path, dataset, wanted)
    return staged(with_envi_fields(cube, path, dataset.tags(ns="ENVI")) if dataset.driver == "GTiff" else cube)


def _open_with(path: Path, drivers: list[str]) -> Any:
    with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
        return rasterio.io.DatasetReader(path.absolute(), driver=drivers)


def _require_local_sources(path: Path, depth: int = 0) -> None:
    """GDAL would fetch an address, and reads a missing source as zeros."""
    with path.open("rb") as file:
        if b"<VRTDataset" not in file.read(1024):
            return
    if depth > _MAX_VRT_DEPTH:
        raise InputError(f"{path} is a VRT that refers to itself")
    try:
        entries = [
            each
            for each in ElementTree.fromstring(read_small(path, _MAX_VRT_BYTES)).iter()
            if each.tag.lower() in ("sourcefilename", "sourcedataset")
        ]
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is a damaged VRT: {error}") from error
    for name, is_relative in {((each.text or "").strip(), each.get("relativeToVRT") == "1") for each in entries}:
        name = found[1] if (found := re.match(r'\w+:"(.+)":', name)) else name  # a variable of a NetCDF file
        if not (source := path.parent / name if is_relative else Path(name)).is_file():
            raise InputError(f"{path} is a VRT, and its source {name} is not a file here")
        _require_local_sources(source, depth + 1)


def as_cube(path: Path, dataset: Any, wanted: Wanted) -> Cube:
    alpha = _alpha_band(dataset)
    bands = [band for band in dataset.indexes if band != alpha]
    dtype = np.result_type(*(dataset.dtypes[band - 1].replace("complex_int16", "complex64") for band in bands))
    wanted.require_numbers(path, dtype)
    shape = dataset.height, dataset.width, len(bands)
    check_geometry(*shape, of=str(path))
    ignored = [dataset.nodatavals[band - 1] for band in bands]
    is_uniform, flags = len(set(map(str, ignored))) == 1, dataset.mask_flag_enums[bands[0] - 1]
    has_mask = MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags

    def read(start: int, stop: int) -> np.ndarray:
        window = (start, stop), (0, shape[1])
        if len(set(dataset.dtypes)) == 1:
            return dataset.read(bands, window=window).transpose(1, 2, 0)
        return np.stack([dataset.read(band, window=window) for band in bands], axis=2, dtype=dtype)

    def read_hidden(start: int, stop: int) -> np.ndarray:
        window = (start, stop), (0, shape[1])
        return (dataset.read(alpha, window=window) if alpha else dataset.read_masks(bands[0], window=window)) == 0

    scales, offsets = ([each[band - 1] for band in bands] for each in (dataset.scales, dataset.offsets))
    no_data = {
        "its no-data value": any(each is not None for each in ignored),
        "its alpha band": alpha,
        "its mask": has_mask,
    }
    return Cube(
        _FORMATS.get(dataset.driver, dataset.driver),
        shape,
        dtype,
        read,
        wavelengths=_wavelengths(dataset, bands),
        band_names=tuple(filter(None, (dataset.descriptions[band - 1] for band in bands))),
        bad_bands=tuple(
            n for n, band in enumerate(bands) if dataset.tags(band).get("bbl", "1") in ("0", "0.0", "False")
        ),
        ignore_value=ignored[0] if is_uniform else None,
        is_invalid=None if is_uniform else lambda stored: stored == np.array(ignored, float),
        read_hidden=read_hidden if alpha or has_mask else None,
        gains=gains_of(scales, offsets, len(bands), f"{path}: its scales and offsets"),
        georeference=placement_of(dataset),
        class_names=class_names.in_dataset(dataset, wanted.class_field) if wanted.has_classes else {},
        is_label_map=dataset.colorinterp[0] == ColorInterp.palette,
        axes="lsb" if dataset.profile.get("interleave") == "pixel" else "bls",
        reasons={
            "axes": "the format",
            "scaling": "its bands' scales and offsets",
            "no_data": " and ".join(source for source, is_there in no_data.items() if is_there),
            "place": "its georeferencing, as GDAL reads it",
        },
    )


def _alpha_band(dataset: Any) -> int | None:
    """GDAL calls the fourth of four bytes alpha unless it is told not to, though it is often near infrared."""
    if ColorInterp.alpha not in dataset.colorinterp[1:]:
        return None
    band = dataset.colorinterp.index(ColorInterp.alpha, 1) + 1
    if dataset.driver != "GTiff":
        return band
    levels = dataset.read(band, out_shape=(min(dataset.height, 256), min(dataset.width, 256)))
    return band if np.isin(levels, (0, levels.max())).mean() > 0.8 else None


def _wavelengths(dataset: Any, bands: list[int]) -> tuple[float, ...]:
    """From each band's tags, as GDAL copies them from ENVI or NetCDF; or else from descriptions such as "550 nm"."""
    tags = [
        {key.lower(): value for key, value in (dataset.tags(band) | dataset.tags(band, ns="IMAGERY")).items()}
        for band in bands
    ]
    unit = (tags[0].get("wavelength_units") or dataset.tags().get("wavelength_units", "")).lower()
    for key, own_unit in (("wavelength", unit), ("netcdf_dim_wavelength", ""), ("central_wavelength_um", "um")):
        if found := in_nanometres([each.get(key, "nan") for each in tags], own_unit, len(bands)):
            return found
    return wavelengths_in_names([dataset.descriptions[band - 1] or "" for band in bands], unit, len(bands))


def _pages(path: Path, dataset: Any, wanted: Wanted) -> Cube:
    """As tifffile and ImageJ save a cube."""
    if not wanted.axes or dataset.count > 1:
        raise InputError(
            f"{path} is a stack of {len(dataset.subdatasets)} pages, which could be bands or lines:"
            " give --axes for its pages, rows and columns, as in --axes band,line,sample"
        )
    order, stored = wanted.axes, (len(dataset.subdatasets), *dataset.shape)
    lines, samples, bands = (stored[order.index(axis)] for axis in "lsb")
    check_geometry(lines, samples, bands, of=str(path))

    def read(start: int, stop: int) -> np.ndarray:
        pages, *window = ((start, stop) if axis == "l" else (0, size) for axis, size in zip(order, stored, strict=True))
        slabs = []
        for number in range(*pages):
            with open_dataset(f"GTIFF_DIR:{number + 1}:{path.absolute()}") as page:
                slabs.append(page.read(1, window=tuple(window)))
        return np.stack(slabs).transpose([order.index(axis) for axis in "lsb"])

    first = as_cube(path, dataset, wanted)
    cube = Cube(
        "TIFF stack", (lines, samples, bands), first.stored_type, read, ignore_value=first.ignore_value, axes=order
    )
    return staged(replace(cube, georeference=first.georeference if order == "bls" else None).noting(axes="--axes"))

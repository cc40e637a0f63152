"""ENVI: a text header beside raw samples."""

import gzip
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_NAME_LENGTH, check_geometry
from flight_app.base.places import ENVI_KEYS, MAX_CONTROL_POINTS
from flight_app.classifier.sensor.sampling import thinned
from flight_app.inputs.aux_xml import with_aux_xml
from flight_app.inputs.cube import (
    Cube,
    Gains,
    Georeference,
    gains_of,
    in_nanometres,
    wavelengths_in_names,
    widths_in_nanometres,
)
from flight_app.inputs.envi_header import Header
from flight_app.inputs.raw import INTERLEAVES, open_raw
from flight_app.inputs.unpacking import unpacked
from flight_app.inputs.values import as_number, as_time

TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_TO_REFLECTANCE = "data reflectance gain values", "data reflectance offset values"
_NEVER_DATA = {
    ".hdr",
    ".xml",
    ".png",
    ".jpg",
    ".tif",
    ".tiff",
    ".npy",
    ".npz",
    ".mat",
    ".nc",
    ".csv",
    ".txt",
    ".json",
    ".sta",
    ".ovr",
}


def _bare(path: Path) -> str:
    """scene, of Scene.img or Scene.img.gz"""
    return Path(path.name.lower().removesuffix(".gz")).stem


def header_beside(data: Path) -> Path | None:
    names = f"{data.name}.hdr".lower(), f"{data.stem}.hdr".lower(), f"{_bare(data)}.hdr"
    found = [path for path in data.parent.iterdir() if path.name.lower() in names]
    # Of headers that differ only in case, the one spelled like the data file is meant.
    return min(
        found, key=lambda path: (names.index(path.name.lower()), not path.name.startswith(data.stem)), default=None
    )


def files_beside(header: Path) -> list[Path]:
    """Those of its name, with any extension."""
    stem = header.stem.lower()
    files = [p for p in header.parent.iterdir() if stem in (p.stem.lower(), p.name.lower(), _bare(p))]
    return [path for path in files if path != header and path.is_file()]


def may_be_data(path: Path) -> bool:
    return path.suffix.lower() not in _NEVER_DATA


def _data_beside(header: Path, size: int) -> Path:
    if (bare := header.with_suffix("")).is_file() and bare != header:
        return bare
    files = [path for path in files_beside(header) if may_be_data(path) or path.stat().st_size == size]
    fitting = [path for path in files if path.stat().st_size == size] or files
    if not fitting:
        raise InputError(
            f"{header} is a header alone: no data file named {header.stem}, with any extension, is beside it"
        )
    if len(fitting) > 1:
        raise InputError(f"{header} could describe {' or '.join(sorted(p.name for p in fitting))}: give the data file")
    return fitting[0]


def _roughness(cube: Cube) -> float:
    """Of the high bytes along a line's spectra: in the right byte order they change little."""
    middle = (cube.whole_lines or cube.shape[0]) // 2
    line = cube.read_stored(middle, middle + 1).astype(cube.stored_type.newbyteorder(">"), order="C")
    return float(np.abs(np.diff(line.view(np.uint8).ravel()[:: line.itemsize].astype(int))).sum())


def _is_gzipped(data: Path, size: int) -> bool:
    """Whatever the header says: people pack and unpack the data, and leave the header as it was."""
    with data.open("rb") as file:
        return file.read(3) == b"\x1f\x8b\x08" and data.stat().st_size != size


def _gains(header: Header, bands: int) -> tuple[Gains | None, str]:
    """Those to radiance and those to reflectance both start from the stored values, so only one set applies."""
    found = _gains_by(header, bands, "data gain values", "data offset values")
    return found if found[0] else _gains_by(header, bands, *_TO_REFLECTANCE)


def _gains_by(header: Header, bands: int, gain_key: str, offset_key: str) -> tuple[Gains | None, str]:
    keys = gain_key, offset_key, "reflectance scale factor"
    gain, offset, factor = (
        np.array(header.numbers(key) or [usual]) for key, usual in zip(keys, (1, 0, 1), strict=True)
    )
    if gain_key in _TO_REFLECTANCE and not gain.any():  # as written where there are none
        return None, ""
    divisor = factor[0] or 1  # some cameras write 0 for none
    given = " and ".join(key for key in keys if key in header.fields)
    gains = gains_of(gain / divisor, offset / divisor, bands, f"{header.path}: {given}")
    return gains and replace(gains, reflectance_scale=float(divisor)), f"the header's {given}"


def _layout(header: Header, data: Path | None, may_be_cut: bool) -> Cube:
    shape = header.whole_number("lines"), header.whole_number("samples"), header.whole_number("bands")
    code, offset = header.whole_number("data type"), header.whole_number("header offset", 0)
    if code not in TYPES:
        raise InputError(
            f"{header.path} has data type {code}, which is {'complex' if code in (6, 9) else 'not an ENVI type'}"
        )
    if any(header.numbers("major frame offsets") + header.numbers("minor frame offsets")):
        raise InputError(f"{header.path} describes padded frames: convert it with gdal_translate")
    interleave = header.word("interleave") or ("bsq" if shape[2] == 1 else "")
    if interleave not in INTERLEAVES:
        raise InputError(f"{header.path} must give interleave as bip, bil or bsq, not {interleave or 'nothing'}")
    if (order := header.whole_number("byte order", 0)) > 1:
        raise InputError(f"{header.path} gives byte order {order}, not 0 or 1")
    dtype = np.dtype(TYPES[code])
    size = offset + math.prod(shape) * dtype.itemsize
    data = data or _data_beside(header.path, size)
    if _is_gzipped(data, size):
        check_geometry(*shape, dtype.itemsize)
        with gzip.open(data) as stream:
            data = unpacked(stream, data, size)
    format, axes = f"ENVI {interleave.upper()}", INTERLEAVES[interleave]
    little, big = (open_raw(data, format, shape, dtype.newbyteorder(o), axes, offset, may_be_cut) for o in ("<", ">"))
    if "byte order" in header.fields or dtype.itemsize == 1:
        return big if order else little
    check_geometry(*shape, dtype.itemsize)
    is_big = 4 * _roughness(big) < _roughness(little)
    note = f"{header.path.name} gives no byte order: the samples were read as {'big' if is_big else 'little'}-endian"
    return replace(big if is_big else little, notes=(*little.notes, note))


def open_envi(header_path: Path, data: Path | None = None, may_be_cut: bool = False) -> Cube:
    header = Header(header_path)
    if "spectral library" in header.word("file type"):
        raise InputError(f"{header_path} is a spectral library, a list of spectra, and not an image")
    try:
        cube = _layout(header, data, may_be_cut)
    except InputError as error:
        if "tiff" in header.word("file type"):
            raise InputError(
                f"{header_path} describes a TIFF, which must lie beside it, and which only the ground tools read"
            ) from error
        raise
    size = header.whole_number("header offset", 0) + math.prod(cube.shape) * cube.stored_type.itemsize
    return with_aux_xml(described_by(cube, header), data or _data_beside(header_path, size))


def described_by(cube: Cube, header: Header) -> Cube:
    """With all that the header says besides the layout."""
    header_path = header.path
    bands, good_bands, ignored = cube.shape[2], header.numbers("bbl"), header.numbers("data ignore value")
    if good_bands and (len(good_bands) != bands or not any(good_bands)):
        raise InputError(
            f"{header_path}: bbl must have {bands} entries and a good band; it has {len(good_bands)} entries"
        )
    try:
        wavelengths = header.numbers("wavelength")
    except InputError:
        wavelengths = [math.nan]
    if wavelengths and len(wavelengths) != bands:
        cube = replace(cube, notes=(*cube.notes, f"{header_path.name} has not one wavelength a band, so none is used"))
    placement = {key: header.fields[key] for key in ENVI_KEYS if key in header.fields}
    gains, source_of_gains = _gains(header, bands)
    unit = header.word("wavelength units")
    band_names = tuple(filter(None, map(str.strip, header.fields.get("band names", "").split(","))))
    return replace(
        cube,
        gains=gains,
        reasons={
            "axes": "the header's interleave",
            "scaling": source_of_gains,
            "no_data": "the header's data ignore value",
            "place": f"the header's {' and '.join(placement)}",
        },
        wavelengths=in_nanometres(wavelengths, unit, bands)
        if wavelengths
        else wavelengths_in_names(band_names, unit, bands),
        band_names=band_names,
        fwhm=widths_in_nanometres(header.word("fwhm").replace(",", " ").split(), wavelengths, unit, bands),
        bad_bands=tuple(band for band, good in enumerate(good_bands) if not good),
        ignore_value=ignored[0] if ignored else None,
        georeference=Georeference(envi=placement) if placement else None,
        class_names=_class_names(header),
        is_label_map="classification" in header.word("file type"),
        capture=_capture(header) | _as_carried(placement),
    )


def _as_carried(placement: dict[str, str]) -> dict[str, Any]:
    """The keys of a start frame. `geo points` count from 1, at the corner; only GDAL can read the rest."""
    if "geo points" in placement and "map info" not in placement:
        with suppress(ValueError):
            sample, line, latitude, longitude = np.array(placement["geo points"].split(","), float).reshape(-1, 4).T
            points = np.column_stack([line - 1.5, sample - 1.5, latitude, (longitude + 180) % 360 - 180])
            if np.abs(latitude).max() <= 90 and np.abs(longitude).max() <= 360:
                return {"control_points": thinned(points, MAX_CONTROL_POINTS)}
    return {"grid": {"envi": placement}} if placement else {}


def _class_names(header: Header) -> dict[int, str]:
    """By value, from 0. An empty name keeps its place, unless the count of classes shows it to be a stray comma."""
    names = [name.strip()[:MAX_NAME_LENGTH] for name in header.fields.get("class names", "").rstrip(", ").split(",")]
    if not names[0] and header.word("classes") == str(len(names) - 1):
        del names[0]
    return {value: name for value, name in enumerate(names) if name}


def _capture(header: Header) -> dict[str, Any]:
    elevation = as_number(header.word("sun elevation"))
    # Specim and Resonon, whose cameras write such headers, each have a word of their own for the exposure in ms.
    exposure = as_number(header.word("exposure") or header.word("tint") or header.word("shutter"))
    return {
        "time": as_time(header.word("acquisition time")),
        "exposure": exposure,
        "saturation": as_number(header.word("saturation counts")),  # as our extracts have it
        "sun_zenith": None if elevation is None else 90 - elevation,
    }

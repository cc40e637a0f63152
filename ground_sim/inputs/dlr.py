"""EnMAP and DESIS products: the wavelengths, gains and background value are in METADATA.XML beside the image."""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from flight_app.base.errors import InputError
from flight_app.inputs.cube import Cube, gains_of, in_nanometres
from flight_app.inputs.text import read_small
from flight_app.inputs.values import as_number, as_time

_MAX_METADATA_BYTES = 2**26
_SIGNED_FILL = -32_768
_IMAGE = re.compile(
    r"(.*)SPECTRAL_IMAGE(?:_(VNIR|SWIR))?(?:_COG)?\.(TIFF?|BSQ|BIL|BIP|JP2|JPEG2000|HDR)", re.IGNORECASE
)


def image_of(path: Path) -> Path | None:
    """From a product's folder or its METADATA.XML."""
    if not path.is_dir() and not path.name.upper().endswith("METADATA.XML"):
        return None
    folder, product = (path, "") if path.is_dir() else (path.parent, path.name[: -len("METADATA.XML")])
    images = sorted(
        p
        for p in folder.iterdir()
        if p.name.startswith(product) and _IMAGE.fullmatch(p.name) and p.suffix.upper() != ".HDR"
    )
    if len(images) > 1:  # at level 1B the two spectrometers do not see the same ground
        raise InputError(f"{folder} holds several images: give {' or '.join(image.name for image in images[:4])}")
    return images[0] if images else None


def with_metadata(cube: Cube, image: Path) -> Cube:
    """Any other cube comes back as it is. So does one whose metadata cannot be used, with a note."""
    if not (name := _IMAGE.fullmatch(image.name)):
        return cube
    path = next((p for p in image.parent.iterdir() if p.name.upper() == f"{name[1].upper()}METADATA.XML"), None)
    if not path:
        return cube.noting(f"no METADATA.XML lies beside {image.name}, so its wavelengths and gains may be missing")
    try:
        return _described(cube, path, (name[2] or "").upper())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        return cube.noting(f"{path.name} is not used, so wavelengths and gains may be missing: {error}")


def _described(cube: Cube, path: Path, spectrometer: str) -> Cube:
    root = ElementTree.fromstring(read_small(path, _MAX_METADATA_BYTES))
    for element in root.iter():  # the two missions differ in case
        element.tag = element.tag.rpartition("}")[2].lower()
    keys = {"wavelengthcenterofband": "nan", "gainofband": "1", "offsetofband": "0"}
    listed = [each for each in root.iterfind(".//bandcharacterisation/*") if each.tag in ("bandid", "band")]
    bands, count = [[float(band.findtext(key, usual)) for key, usual in keys.items()] for band in listed], cube.shape[2]
    bands = bands[:count] if spectrometer == "VNIR" else bands[-count:] if spectrometer == "SWIR" else bands
    if len(bands) != count:
        raise InputError(f"it describes {len(bands)} bands, and the image has {count}")
    wavelengths, gain, offset = zip(*bands, strict=True)
    elevation = as_number(root.findtext(".//sunelevationangle/center"))
    zenith = as_number(root.findtext(".//sunzenithangle")) if elevation is None else 90 - elevation
    cube = replace(
        cube,
        format=f"{'DESIS' if listed[0].tag == 'band' else 'EnMAP'} {cube.format}",
        wavelengths=in_nanometres(wavelengths, "nm", count),
        gains=gains_of(gain, offset, count, "it"),
        capture=cube.capture | {"time": as_time(root.findtext(".//starttime")), "sun_zenith": zenith},
    ).noting(scaling=path.name)
    return _with_fill(cube, as_number(root.findtext(".//backgroundvalue")), path.name)


def _with_fill(cube: Cube, background: float | None, source: str) -> Cube:
    """Signed images are filled with their lowest value, whatever the metadata says."""
    is_signed = cube.stored_type.name == "int16"
    given = cube.ignore_value, _SIGNED_FILL if is_signed else None, background
    first, *others = dict.fromkeys(value for value in given if value is not None) or [None]
    if not others:
        return cube if first == cube.ignore_value else replace(cube, ignore_value=first).noting(no_data=source)

    def is_invalid(stored: np.ndarray) -> np.ndarray:
        is_blank = (stored == 0).all(axis=2, keepdims=True) & (0 in others)
        return np.isin(stored, [value for value in others if value]) | is_blank

    return replace(cube, ignore_value=first, is_invalid=is_invalid).noting(no_data=source)

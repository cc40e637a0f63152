"""EnMAP products: the wavelengths, gains and background value are in METADATA.XML beside the image."""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from flight_app.errors import InputError
from flight_app.inputs.cube import Cube, gains_of
from flight_app.inputs.values import as_number, as_time
from flight_app.text import read_small

_MAX_METADATA_BYTES = 2**26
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
        raise InputError(f"{folder} holds several EnMAP images: give {' or '.join(image.name for image in images[:4])}")
    return images[0] if images else None


def with_metadata(cube: Cube, image: Path) -> Cube:
    """Any other cube comes back as it is."""
    if not (name := _IMAGE.fullmatch(image.name)):
        return cube
    path = next((p for p in image.parent.iterdir() if p.name.upper() == f"{name[1].upper()}METADATA.XML"), None)
    if not path:
        return cube.noting(f"no METADATA.XML lies beside {image.name}, so EnMAP's wavelengths and gains may be missing")
    try:
        root = ElementTree.fromstring(read_small(path, _MAX_METADATA_BYTES))
        bands = [
            [
                float(band.findtext(f"{{*}}{key}", usual))
                for key, usual in (("wavelengthCenterOfBand", "nan"), ("GainOfBand", "1"), ("OffsetOfBand", "0"))
            ]
            for band in root.iterfind(".//{*}bandCharacterisation/{*}bandID")
        ]
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from error
    count, part = cube.shape[2], (name[2] or "").upper()
    bands = bands[:count] if part == "VNIR" else bands[-count:] if part == "SWIR" else bands
    if len(bands) != count:
        raise InputError(f"{path} describes {len(bands)} bands, and {image.name} has {count}")
    wavelengths, gain, offset = zip(*bands, strict=True)
    elevation = as_number(root.findtext(".//{*}sunElevationAngle/{*}center"))
    known = {"time": as_time(root.findtext(".//{*}startTime")), "sun_zenith": elevation and 90 - elevation}
    cube = replace(
        cube,
        format=f"EnMAP {cube.format}",
        wavelengths=wavelengths,
        gains=gains_of(gain, offset, count, str(path)),
        capture=cube.capture | known,
    ).noting(scaling=path.name)
    if cube.ignore_value is None and (background := as_number(root.findtext(".//{*}backgroundValue"))) is not None:
        cube = replace(cube, ignore_value=background).noting(no_data=path.name)
    return cube

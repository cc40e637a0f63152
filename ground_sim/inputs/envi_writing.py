"""The one writer of ENVI headers."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from flight_app.base.metadata import Metadata

DATA_TYPES = {"uint8": 1, "int16": 2, "int32": 3, "float32": 4, "float64": 5, "uint16": 12, "uint32": 13}
# ENVI has no escapes, so the three characters that would end a value give way to their wide forms.
_WIDE = str.maketrans(",{}", "，｛｝")


def as_text(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text).translate(_WIDE)


def listed(values: Iterable[object], between: str = ", ") -> str:
    return "{" + between.join(as_text(str(value)) for value in values) + "}"


def fields_of(known: Metadata, bands: int) -> dict[str, object]:
    """All but the place and the value of no data. A list that leaves no band of any use would make readers refuse."""
    bad = known.bad_bands or ()
    lists = {
        "wavelength": known.wavelengths,
        "fwhm": known.fwhm,
        "band names": known.band_names,
        "bbl": [int(band not in bad) for band in range(bands)] if 0 < len(bad) < bands else None,
        "data gain values": _for_each_band(known.gains, bands) if any(known.gains or ()) else None,
        "data offset values": _for_each_band(known.offsets, bands),
    }
    fields = {
        "wavelength units": "Nanometers" if known.wavelengths or known.fwhm else None,
        **{key: listed(values) for key, values in lists.items() if values},
        "reflectance scale factor": known.reflectance_scale,
        "acquisition time": _as_time(known.time) if known.time else None,
        "sun elevation": None if known.sun_zenith is None else 90 - known.sun_zenith,
        "exposure": known.exposure,
        "saturation counts": known.saturation,
    }
    return {key: value for key, value in fields.items() if value is not None}


def _for_each_band(values: tuple[float, ...] | None, bands: int) -> tuple[float, ...] | None:
    return values * bands if values and len(values) == 1 else values


def _as_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


def header(shape: tuple[int, ...], dtype: np.dtype, description: str, fields: dict[str, object]) -> bytes:
    """For a little-endian file of lines × samples × bands, in that order. `fields` are written as they are."""
    lines, samples, bands = shape
    layout = {"description": listed(description.split(", ")), "samples": samples, "lines": lines, "bands": bands}
    layout |= {"header offset": 0, "file type": "ENVI Standard", "data type": DATA_TYPES[dtype.name]}
    layout |= {"interleave": "bip" if bands > 1 else "bsq", "byte order": 0}
    return "".join(["ENVI\n", *(f"{key} = {value}\n" for key, value in (layout | fields).items())]).encode()


def with_fields(written: bytes, fields: dict[str, str], without: Iterable[str]) -> bytes:
    """One of our headers, less the lists named in `without`, and with `fields` in braces at its end."""
    for key in without:
        written = re.sub(rb"(?m)^%b *= *\{[^}]*\}\s*" % key.encode(), b"", written)
    return written + "".join(f"{key} = {{{value}}}\n" for key, value in fields.items()).encode()

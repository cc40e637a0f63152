"""The one writer of ENVI headers."""

import re
from collections.abc import Iterable

import numpy as np

DATA_TYPES = {"uint8": 1, "int16": 2, "int32": 3, "float32": 4, "float64": 5, "uint16": 12, "uint32": 13}
# ENVI has no escapes, so the three characters that would end a value give way to their wide forms.
_WIDE = str.maketrans(",{}", "，｛｝")


def as_text(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text).translate(_WIDE)


def listed(values: Iterable[object], between: str = ", ") -> str:
    return "{" + between.join(as_text(str(value)) for value in values) + "}"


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

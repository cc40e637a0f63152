"""What GDAL keeps beside a file whose header it does not rewrite: its bands' no-data values, scales and offsets.

The board's Python has no XML parser, and must see the same values as the ground. GDAL writes these in one plain form.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.inputs.cube import Cube, gains_of
from flight_app.inputs.envi_header import as_text
from flight_app.inputs.text import read_small

_MAX_BYTES = 2**25  # it may hold a histogram of every band
_BAND = re.compile(r"""\s+band\s*=\s*["'](\d{1,9})["']""")


def with_aux_xml(cube: Cube, data: Path) -> Cube:
    """Only what the cube does not have yet. A file that cannot be used gives a note."""
    if not (path := data.with_name(f"{data.name}.aux.xml")).is_file():
        return cube
    try:
        return _described(cube, path)
    except (InputError, OSError, ValueError) as error:
        return cube.noting(f"{path.name} is not used, so no-data values and scales may be missing: {error}")


def _described(cube: Cube, path: Path) -> Cube:
    text, count = as_text(read_small(path, _MAX_BYTES)), cube.shape[2]
    if not re.search(r"</PAMDataset>|<PAMDataset\s*/>", text):
        raise InputError("it is cut short, or is not GDAL's")
    bands = {int(found[1]) - 1: part for part in text.split("<PAMRasterBand")[1:] if (found := _BAND.match(part))}
    ignored, scales, offsets = (_numbers(bands, tag, count) for tag in ("NoDataValue", "Scale", "Offset"))
    if not cube.gains and (scales or offsets):
        gain, offset = [scales.get(n, 1) for n in range(count)], [offsets.get(n, 0) for n in range(count)]
        cube = replace(cube, gains=gains_of(gain, offset, count, "it")).noting(scaling=path.name)
    if not ignored or cube.ignore_value is not None:
        return cube
    if len(ignored) == count and len(set(map(str, ignored.values()))) == 1:
        return replace(cube, ignore_value=ignored[0]).noting(no_data=path.name)
    each = np.array([ignored.get(n, np.nan) for n in range(count)])
    each = each.astype(cube.stored_type) if cube.stored_type.kind == "f" else each
    return replace(cube, is_invalid=lambda stored: stored == each).noting(no_data=path.name)


def _numbers(bands: dict[int, str], tag: str, count: int) -> dict[int, float]:
    pattern = re.compile(rf"<{tag}(?:\s[^<>]*)?>([^<]*)<")
    numbers = {band: float(found[1]) for band, part in bands.items() if (found := pattern.search(part))}
    if not all(0 <= band < count for band in numbers):
        raise InputError(f"it describes other bands than the {count} of the cube")
    return numbers

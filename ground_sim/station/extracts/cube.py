"""An extract's pieces as an ENVI cube of the window's size, written a line at a time."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.files import replace_file, replacing
from flight_app.base.places import ENVI_KEYS
from flight_app.extracts.description import Description
from flight_app.extracts.pieces import Piece, pixels_of
from flight_app.inputs.cube import Georeference
from flight_app.inputs.envi_header import Header
from flight_app.protocol.place import Place
from ground_sim.inputs.aux_xml import write_control_points
from ground_sim.inputs.carried import placement_from
from ground_sim.inputs.envi_writing import DATA_TYPES, fields_of, header, with_fields
from ground_sim.inputs.places import DEGREES, has_gdal
from ground_sim.inputs.placing import for_envi
from ground_sim.inputs.windows import of_window

_WIDER = {1: "int16", 2: "int32", 4: "float64"}  # by the bytes of a sample

ReadPiece = Callable[[int], Piece | None]


def _own_no_data(description: Description) -> int | None:
    """The cube's value, if it can mark the extract too. A zero cannot within an error, which may make dark pixels 0."""
    value, limits = description.metadata.no_data, np.iinfo(description.sample_type)
    if value is None or value % 1 or not limits.min <= value <= limits.max or (description.error and not value):
        return None
    return int(value)


def _ways_to_mark_no_data(description: Description) -> list[tuple[np.dtype, int]]:
    """Types and values, to try in turn until one is not among the counts. The last cannot be."""
    sample_type = description.sample_type
    if (declared := _own_no_data(description)) is not None:
        return [(np.dtype(sample_type if sample_type in DATA_TYPES else "int16"), declared)]
    limits = np.iinfo(sample_type)
    values = (limits.min, limits.max) if limits.min else (limits.max, limits.max - 1)
    own = [(np.dtype(sample_type), value) for value in values if sample_type in DATA_TYPES]
    return [*own, (np.dtype(_WIDER[limits.bits // 8]), limits.max + 1)]


def _write_lines(
    file: BinaryIO, description: Description, read_piece: ReadPiece, dtype: np.dtype, no_data: int
) -> bool:
    """False as soon as a count has the value of no data, unless it meant that in the cube."""
    blank = np.full((len(description.samples), len(description.bands)), no_data, dtype.newbyteorder("<"))
    file.seek(0)
    written = 0
    for number, lines in enumerate(description.pieces, 1):
        if (piece := read_piece(number)) is None or lines.start < written:
            continue
        pixels = pixels_of(description, number, piece.data).astype(dtype, copy=False)
        if _own_no_data(description) is None:
            if (pixels == no_data).any():
                return False
        elif description.error:  # the coder has moved the missing samples, too
            pixels = np.where(np.abs(pixels.astype(np.int64) - no_data) <= description.error, no_data, pixels)
        file.writelines(blank.data for _ in range(written, lines.start))
        for line, selected in zip(lines, description.selection(lines), strict=True):
            row, count = blank.copy(), np.count_nonzero(selected)
            if line not in piece.lost_lines:
                row[selected] = pixels[:count]
            pixels = pixels[count:]
            file.write(row.data)
        written = lines.stop
    file.writelines(blank.data for _ in range(written, len(description.lines)))
    return True


def _header(description: Description, dtype: np.dtype, no_data: int) -> bytes:
    known, lines, samples = description.metadata, description.lines, description.samples
    fields: dict[str, object] = {"x start": samples.start + 1, "y start": lines.start + 1, "data ignore value": no_data}
    fields |= fields_of(known, len(description.bands))
    words = f"Anchorline extract of {known.name or f'capture {description.capture}'}: {description.words()}"
    return header((len(lines), len(samples), len(description.bands)), dtype, words, fields)


def write_cube(folder: Path, description: Description, read_piece: ReadPiece) -> None:
    """Pixels that were not sent, or have not come, are no data. Raises InputError for a piece that makes no sense."""
    with replacing(folder / "extract.img") as file:
        ways = _ways_to_mark_no_data(description)
        dtype, no_data = next(way for way in ways if _write_lines(file, description, read_piece, *way))
        (folder / "extract.hdr").unlink(missing_ok=True)
    replace_file(folder / "extract.hdr", _header(description, dtype, no_data))
    with suppress(InputError):  # a place that makes no sense costs nothing else
        if description.place and (placement := placement_from(Place.decode(description.place), description.shape)):
            place_extract(folder / "extract.hdr", placement)


def _without_gdal(placement: Georeference, shape: tuple[int, int]) -> tuple[dict[str, str], Georeference | None]:
    """As `for_envi`. Only GDAL knows ENVI's names for systems, so a grid is given by its corners."""
    if placement.envi:
        return placement.envi, None
    if placement.transform:
        a, b, c, d, e, f = placement.transform
        corners = ((y, x, a * x + b * y + c, d * x + e * y + f) for y in (0, shape[0]) for x in (0, shape[1]))
        placement = Georeference(control_points=tuple(corners), crs=placement.crs)
    if not placement.control_points:
        return {}, None
    rows = (f"{sample + 1}, {line + 1}, {y}, {x}" for line, sample, x, y in placement.control_points)
    return {"geo points": ",\n ".join(rows)} if placement.crs == DEGREES else {}, placement


def place_extract(header: Path, placement: Georeference) -> None:
    """Gives an extract its window of the whole capture's placement, in place of any that it had.

    If that takes GDAL, and there is none, the extract stays as it is.
    """
    written = Header(header)
    window = of_window(placement, written.whole_number("y start", 1) - 1, written.whole_number("x start", 1) - 1)
    shape = written.whole_number("lines"), written.whole_number("samples")
    if has_gdal() and (window.transform or window.control_points):
        fields, points = for_envi(window, shape)
    else:
        fields, points = _without_gdal(window, shape)
    if not (fields or points):
        return
    header.with_suffix(".img.aux.xml").unlink(missing_ok=True)
    if points:
        write_control_points(header.with_suffix(".img"), points)
    replace_file(header, with_fields(header.read_bytes(), fields, without=ENVI_KEYS))

"""A table that gives two kinds of position must mean the same pixels by both. A field sheet's row is often a plot's."""

from contextlib import suppress

import numpy as np

from flight_app.base.errors import InputError
from flight_app.inputs.cube import Georeference
from flight_app.inputs.labels import IN_DEGREES, ON_THE_GROUND, PIXELS, Table, find_table
from ground_sim.inputs.labels.layers import coordinate, systems_of
from ground_sim.inputs.labels.shapes import pixels_of
from ground_sim.inputs.places import Locator, has_gdal, is_on_earth

_SAME_PIXEL = 0.75  # from its centre: a corner passes, and counting from 1 does not

Positions = dict[str, tuple[float, float]]  # by row


def _numbers(table: Table) -> Positions:
    found = {}
    for where, (one, other, _) in table.rows:
        with suppress(InputError):  # an empty or a faulty cell is not compared
            found[where] = coordinate(one), coordinate(other)
    return found


def _placed(
    table: Table, numbers: Positions, shape: tuple[int, int], placement: Georeference | None
) -> Positions | None:
    """Lines and samples from the scene's corner; None if they cannot be known."""
    if table.positions is PIXELS:
        return {where: (line + 0.5, sample + 0.5) for where, (line, sample) in numbers.items()}
    if not (placement and has_gdal() and numbers):
        return None
    for crs in (crs for crs in systems_of(table)[0] if not crs or is_on_earth(placement)):
        pixels = pixels_of(np.array(list(numbers.values())), Locator(placement, shape), crs)
        if table.positions is IN_DEGREES or ((pixels >= 0) & (pixels < shape)).all(axis=1).any():
            return dict(zip(numbers, map(tuple, pixels.tolist()), strict=True))
    return None


def compare(
    text: str, class_field: str | None, shape: tuple[int, int], placement: Georeference | None, most_rows: int
) -> str:
    """Raises InputError where they differ. Gives a note if they cannot be compared."""
    first, note = find_table(text, [PIXELS, *ON_THE_GROUND], class_field, most_rows), ""
    ours = _placed(first, own_numbers := _numbers(first), shape, placement) or {}
    for kind in first.has_also:
        numbers = _numbers(other := find_table(text, [kind], class_field, most_rows))
        if all(own_numbers.get(where) in (pair, pair[::-1]) for where, pair in numbers.items()):
            continue  # the same numbers again, or none
        if (theirs := _placed(other, numbers, shape, placement)) is None:
            note = first.note_on_unchecked_positions()
            continue
        for where in (where for where in ours if where in theirs):
            if not np.abs(np.subtract(ours[where], theirs[where])).max() <= _SAME_PIXEL:
                one, two = (
                    f"{' and '.join(table.headings[:2])} give line {np.floor(line):.0f}, sample {np.floor(sample):.0f}"
                    for table, (line, sample) in ((first, ours[where]), (other, theirs[where]))
                )
                raise InputError(f"{where}: {one}, but {two}. Remove or rename the two columns that are not meant")
    return note

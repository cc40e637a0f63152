"""Tables with a column of shapes: WKT as QGIS writes it, and PostGIS's EWKT and hexadecimal EWKB. GDAL parses them."""

import csv
import re
from itertools import accumulate
from pathlib import Path
from typing import Any

from flight_app.base.errors import InputError
from flight_app.inputs.answers import class_in, clean
from flight_app.inputs.labels import (
    HEADER_WITHIN,
    SEPARATORS,
    Positions,
    Table,
    errors_in,
    heading,
    note_on_class_field,
)
from flight_app.inputs.text import read_small
from ground_sim.inputs.labels.layers import Count, Layer, Shape
from ground_sim.inputs.labels.limits import Limits
from ground_sim.inputs.places import DEGREES

_NOT_A_POINT = r"(?:MULTI[A-Z]+|LINESTRING|(?:CURVE)?POLYGON|GEOMETRYCOLLECTION|CIRCULARSTRING|COMPOUNDCURVE)"
_EWKB = r"(?:\\x)?(?:01[0-9A-F]{4}00[0-9A-F]0|00[0-9A-F]000[0-9A-F]{4})[0-9A-F]{32}"
_SHAPE = re.compile(
    rf"(?i)(?:SRID=\d+; ?)?(?:POINT|{_NOT_A_POINT}) ?Z?M? ?\((?:[-+.\d (]|POINT|{_NOT_A_POINT})|{_EWKB}"
)
_HAS_SRID = 0x20000000  # in EWKB's type
_NO_SHAPE = "", "NULL", "NA", "NONE", "\\N"
_LONGEST_PRJ = 2**16


def column_in(text: str) -> Positions | None:
    """The headings that its column of shapes may have. It is known by its cells, since any heading is in use."""
    lines = [line[:4096] for line in text.split("\n", 2 * HEADER_WITHIN)[: 2 * HEADER_WITHIN]]
    for number, line in enumerate(lines):
        for separator in SEPARATORS.strip(" ") if _SHAPE.search(line) else ():
            *above, cells = (
                next(csv.reader([each], delimiter=separator, skipinitialspace=True), []) for each in lines[: number + 1]
            )
            column = next((n for n, cell in enumerate(cells) if len(cells) > 1 and _SHAPE.match(cell.strip())), None)
            if column is not None and (names := [heading(clean(row[column])) for row in above if row[column:]]):
                return (tuple(filter(None, names)),)
    return None


def has_more_than_points(text: str) -> bool:
    return bool(re.search(rf"(?i)\b{_NOT_A_POINT} ?Z?M? ?\(|\b010[2-7]0000[0-9A-F]0[0-9A-F]{{32}}", text))


def from_table(table: Table, path: Path, class_field: str | None, limits: Limits) -> Layer:
    rows, codes, empty = [], set(), 0
    for where, (cell, answer) in table.rows:
        with errors_in(where):
            if cell.upper() in _NO_SHAPE or re.fullmatch(r"(?i)[\w=; ]+ EMPTY", cell):
                empty += 1
                continue
            code, shape = _without_system(cell)
            rows.append((where, shape, class_in(answer)))
            codes.add(code)
    if len(codes := codes - {0}) > 1:
        raise InputError(
            f"its shapes are in several systems, SRID {' and '.join(map(str, sorted(codes)))}: keep to one"
        )
    shapes, count = [], Count(limits)
    for (where, cell, given), geometry in zip(rows, _geometries([cell for _, cell, _ in rows]), strict=True):
        if not geometry:
            raise InputError(f"{where}: {cell[:60]!r} is not a sound point, line or polygon")
        count.add(geometry)
        shapes.append(Shape(where, geometry, given))
    are_points = all(each.geometry["type"] == "Point" for each in shapes)
    answers = [each.answer for each in shapes]
    notes = (
        "" if class_field else note_on_class_field(table.headings[-1], answers, are_points, table.has_more_columns),
        f"the places are taken from {table.headings[0]!r}, and not from the coordinates" if table.has_also else "",
        f"rows that have no shape are left out: {empty}" if empty else "",
    )
    if codes:
        return Layer(shapes, (f"EPSG:{codes.pop()}",), notes=notes)
    if (beside := path.with_suffix(".prj")).is_file():
        return Layer(
            shapes,
            (read_small(beside, _LONGEST_PRJ).decode("utf-8-sig", "replace").strip(),),
            f"its system is taken from {beside.name}",
            notes,
        )
    return Layer(
        shapes, ("", DEGREES), "with no SRID or .prj, it must be in the scene's own system or in degrees", notes
    )


def _without_system(cell: str) -> tuple[int, str]:
    """Its EPSG code or 0, and the rest."""
    if re.fullmatch(r"(?i)(\\x)?[0-9A-F]{18,}", cell) and len(cell) % 2 == 0:
        start = bytes.fromhex((cell := cell.removeprefix("\\x"))[:18])
        kind, code = (int.from_bytes(start[at : at + 4], "little" if start[0] else "big") for at in (1, 5))
        return code if kind & _HAS_SRID else 0, cell
    found = re.fullmatch(r"(?i)(?:SRID=(\d{1,9}); ?)?([A-Z][-+.,()A-Z0-9 ]*\))", cell)
    # GDAL stops at the end of the first shape, and would pass over whatever follows.
    if not found or _closes_early(found[2]):
        raise InputError(f"{cell[:60]!r} is not a whole shape in WKT")
    return int(found[1] or 0), found[2]


def _closes_early(shape: str) -> bool:
    return 0 in accumulate(1 if bracket == "(" else -1 for bracket in re.findall(r"[()]", shape)[:-1])


def _geometries(cells: list[str]) -> list[Any]:
    """As in GeoJSON, with curves made straight; None for one that is not sound."""
    try:
        import fiona
    except ModuleNotFoundError as error:
        raise InputError("reading its shapes needs the fiona package, which is not installed here") from error
    table = "WKT,n\n" + "".join(f'"{cell}",0\n' for cell in cells)
    try:
        with (
            fiona.MemoryFile(table.encode(), ext="csv") as file,
            file.open(driver="CSV", MAX_LINE_SIZE="-1", KEEP_GEOM_COLUMNS="NO") as layer,
        ):
            return [each.geometry and each.geometry.__geo_interface__ for each in layer]
    except (fiona.errors.FionaError, fiona._err.CPLE_BaseError, ValueError) as error:
        raise InputError(f"GDAL cannot read its shapes ({error})") from error

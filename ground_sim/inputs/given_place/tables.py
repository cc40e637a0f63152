"""Control points in a table: a CSV in degrees, or what QGIS's georeferencer saved on `labels.png`."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.places import MAX_CONTROL_POINTS
from flight_app.inputs.cube import Georeference
from flight_app.inputs.labels import IN_DEGREES, PIXELS, Table, decode, errors_in, find_table
from flight_app.inputs.text import read_small
from ground_sim.inputs.labels.layers import coordinate
from ground_sim.inputs.places import DEGREES, is_on_earth, reprojected

_MOST_BYTES = 2**20
_OF_QGIS = ("sourcey", "pixely"), ("sourcex", "pixelx"), ("mapx",), ("mapy",)  # `pixel` before QGIS 3.22
_OF_THE_LAB = re.compile(r"[-_](bin|scale)3(?!\d)", re.IGNORECASE)
_SYSTEM = re.compile(r"[A-Za-z]{4}:\d+\Z|[A-Z_]+\[|\+proj=")  # GDAL would take other text for a file or an address
_MARGIN = 2  # pixels, by which a point may lie outside the capture

Rows = dict[str, list[float]]  # by where each is in its file


def on_the_earth(points: np.ndarray, crs: str) -> np.ndarray:
    """From line and sample at the corner, x and y; to line and sample at the centre, latitude and longitude."""
    longitude, latitude = reprojected((points[:, 2], points[:, 3]), crs, DEGREES)
    return np.column_stack([points[:, :2] - 0.5, latitude, longitude])


def read_points(path: Path, shape: tuple[int, int], crs: str | None) -> tuple[np.ndarray, list[str], list[str]]:
    """Rows of line, sample, latitude and longitude; where each is in the file; and notes. Raises InputError."""
    text, _ = decode(path, read_small(path, _MOST_BYTES), None, lambda _: "cp1252")  # only numbers are read
    is_of_qgis = path.suffix.lower() == ".points" or bool(re.search(r"(?im)^\W*mapx\W+mapy\W", text))
    with errors_in(path):
        if is_of_qgis and _OF_THE_LAB.search(path.name):
            raise InputError(
                "the lab's -bin3 and -scale3 points are of a turned and binned picture, whose pixels are not the"
                " capture's: give latitudes.dat and longitudes.dat, or pick points on labels.png"
            )
        if crs and not is_of_qgis:
            raise InputError("--crs is only for a .points file; a table is in degrees of WGS 84")
        rows, notes = _of_qgis(text, crs) if is_of_qgis else (_in_degrees(text), [])
        rows = _checked(rows, shape, "; were they picked on this run's labels.png?" * is_of_qgis)
    return np.array(list(rows.values())), list(rows), notes


def _numbers(table: Table) -> Rows:
    rows = {}
    for where, cells in table.rows:
        with errors_in(where):
            rows[where] = list(map(coordinate, cells))
    return rows


def _in_degrees(text: str) -> Rows:
    text = re.sub(r"(?im)^# *(?=(line|row|sample|col|lat|lon))", "", text)  # numpy writes headings as a comment
    longitudes, latitudes = IN_DEGREES
    for longitude in longitudes:  # the last column is found as a label file's class is
        try:
            table = find_table(text, [(*PIXELS, latitudes)], longitude)
        except InputError as error:
            if "two columns" in str(error):
                raise
        else:
            return _numbers(table)
    raise InputError("no row names the columns line, sample, latitude and longitude")


def _of_qgis(text: str, crs: str | None) -> tuple[Rows, list[str]]:
    stated = found[1].strip() if (found := re.search(r"(?m)^# *CRS:(.*)", text)) else ""
    if stated and crs:
        raise InputError("it names its own coordinate system, so leave out --crs")
    if not (system := stated or crs):
        raise InputError("it has no #CRS: line that names its coordinate system: give that, as in --crs EPSG:4326")
    _require_known(system)
    try:
        table = find_table(text, [_OF_QGIS], "enable")
    except InputError as error:
        raise InputError("no row names the columns mapX, mapY, sourceX, sourceY and enable") from error
    rows = _numbers(table)
    if odd := [where for where, row in rows.items() if row[4] not in (0, 1)]:
        raise InputError(f"{odd[0]}: enable is neither 0 nor 1")
    enabled = {where: row[:4] for where, row in rows.items() if row[4]}
    # QGIS lays a picture that has no place with its top left corner at 0, 0, and y upwards.
    points = on_the_earth(np.array(list(enabled.values())).reshape(-1, 4) * (-1, 1, 1, 1), system)
    disabled = len(rows) - len(enabled)
    notes = [f"disabled points are left out: {disabled}"] * bool(disabled)
    return dict(zip(enabled, points.tolist(), strict=True)), notes


def _require_known(crs: str) -> None:
    import rasterio

    with suppress(ValueError), rasterio.Env():  # or GDAL prints the error too
        if _SYSTEM.match(crs) and is_on_earth(Georeference(crs=crs)):
            return
    raise InputError(f"its coordinate system {crs[:60]!r} is not a known one of the Earth")


def _checked(rows: Rows, shape: tuple[int, int], hint: str) -> Rows:
    """Without repeats. Any fault refuses the whole file, since it suggests that the rest is misread too."""
    first: dict[tuple[float, float], str] = {}
    for where, (line, sample, latitude, longitude) in rows.items():
        if not all(-_MARGIN <= at <= size - 1 + _MARGIN for at, size in zip((line, sample), shape, strict=True)):
            raise InputError(
                f"{where}: line {line:g}, sample {sample:g} is outside the capture's size,"
                f" {shape[0]} lines × {shape[1]} samples{hint}"
            )
        if not (abs(latitude) <= 90 and -180 <= longitude <= 360):
            raise InputError(f"{where}: there is no latitude {latitude:g} with longitude {longitude:g}")
        if rows[earlier := first.setdefault((line, sample), where)] != rows[where]:
            raise InputError(f"{earlier} and {where} give one pixel two places")
    if not 3 <= len(first) <= MAX_CONTROL_POINTS:
        raise InputError(f"a place takes 3 to {MAX_CONTROL_POINTS} control points, and it has {len(first):,}")
    return {where: rows[where] for where in first.values()}

"""A mission's captures and finds, for pandas and QGIS. docs/places.md lists the columns."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from flight_app.base.files import replace_file, replacing
from flight_app.base.names import name_key
from flight_app.inputs.answers import as_cell
from flight_app.protocol.packets import is_dated
from ground_sim.results.index.captures import Capture

Row = dict[str, Any]

_FROM_THE_CARD = "source", "model", "model_checksum", "fit_score", "novel_pixels"
_COLUMNS = (
    "capture", "name", "time", "latitude", "longitude", *_FROM_THE_CARD[:3], "fit", *_FROM_THE_CARD[3:],
    "priority", "cube", "reason", "whereabouts", "folder", "unknown_share",
)  # fmt: skip


def write_tables(folder: Path, newest_first: list[Capture]) -> None:
    every, spellings = newest_first[::-1], dict[str, str]()
    rows = [_row(capture) | _of_each_class(capture, spellings) for capture in every]
    columns = [*_COLUMNS, *(f"{figure}_{name}" for figure in ("share", "area_km2") for name in spellings.values())]
    replace_file(folder / "captures.csv", _as_csv(columns, rows))
    _write_features(folder / "captures.geojson", zip(rows, map(_geometry, every), strict=True))
    _write_features(folder / "finds.geojson", (find for capture in every for find in _finds(folder, capture)))


def _row(capture: Capture) -> Row:
    card, verdict = capture.card, capture.verdict
    latitude, longitude = card.get("place") or (None, None)
    known = {
        "capture": capture.number,
        "name": card.get("name"),
        "time": f"{datetime.fromtimestamp(capture.moment, UTC):%Y-%m-%dT%H:%M:%SZ}"
        if is_dated(capture.moment)
        else None,
        "latitude": latitude,
        "longitude": longitude if longitude is None or longitude <= 180 else longitude - 360,
        "fit": None if capture.fit == "none" else capture.fit,
        "priority": verdict.priority,
        "cube": verdict.cube,
        "reason": verdict.reason,
        "whereabouts": capture.whereabouts,
        "folder": capture.runs[0].folder if capture.runs else None,
        "unknown_share": _share(card, card["unknown_pixels"]) if card else None,
    }
    return {column: known[column] if column in known else card.get(column) for column in _COLUMNS}


def _share(card: Row, pixels: int) -> float:
    return float(round(pixels / card["lines"] / card["samples"], 6))


def _of_each_class(capture: Capture, spellings: dict[str, str]) -> Row:
    """GDAL takes two columns that differ only in case for one, so a class keeps its first spelling."""
    row: Row = {}
    for each in capture.card.get("classes", ()):
        name = spellings.setdefault(name_key(each["name"]), each["name"])
        for column, value in (
            (f"share_{name}", _share(capture.card, each["pixels"])),
            (f"area_km2_{name}", each.get("area_km2")),
        ):
            if value is not None:
                row[column] = row.get(column, 0) + value
    return row


def _as_csv(columns: list[str], rows: list[Row]) -> bytes:
    table = csv.DictWriter(text := io.StringIO(), columns, lineterminator="\r\n")
    table.writeheader()
    table.writerows(
        {key: as_cell(value) if isinstance(value, str) else value for key, value in row.items()} for row in rows
    )
    # A byte-order mark makes spreadsheets read names rightly; without names it would only trip scripts.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig", errors="replace")


def _geometry(capture: Capture) -> Row | None:
    """Its footprint; or its centre, if the camera gave no more."""
    if capture.footprint or not (centre := capture.card.get("place")):
        return capture.footprint
    return {"type": "Point", "coordinates": [(centre[1] + 180) % 360 - 180, centre[0]]}


def _finds(folder: Path, capture: Capture) -> Iterator[tuple[Row, Row | None]]:
    """Those of the run that is shown."""
    if capture.card.get("novel_pixels") and capture.footprint:
        about = {key: value for key, value in _row(capture).items() if key in ("capture", "time", "folder")}
        with suppress(OSError, ValueError, KeyError):  # they may be withheld, or the file edited
            for find in json.loads((folder / capture.runs[0].folder / "finds.geojson").read_bytes())["features"]:
                yield about | find["properties"], find["geometry"]


def _write_features(path: Path, features: Iterable[tuple[Row, Row | None]]) -> None:
    with replacing(path) as file:
        file.write(b'{"type": "FeatureCollection", "features": [')
        for number, (row, geometry) in enumerate(features):
            feature = json.dumps({"type": "Feature", "properties": row, "geometry": geometry})
            file.write(f"{',' * bool(number)}\n{feature}".encode())
        file.write(b"\n]}\n")

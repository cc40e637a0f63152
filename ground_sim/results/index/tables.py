"""A mission's captures and finds, for pandas and QGIS. docs/places.md lists the columns."""

import codecs
import csv
import io
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from flight_app.base.names import name_key
from flight_app.inputs.answers import as_cell
from flight_app.protocol.packets import is_dated
from ground_sim.results.index.captures import Capture
from ground_sim.results.index.parted import stamp, write_parts

Row = dict[str, Any]

_CSV, _CAPTURES, _FINDS = _NAMES = "captures.csv", "captures.geojson", "finds.geojson"
_HEAD, _END = b'{"type": "FeatureCollection", "features": [', b"\n]}\n"
_FROM_THE_CARD = "source", "model", "model_checksum", "fit_score", "novel_pixels"
_COLUMNS = (
    "capture", "name", "time", "latitude", "longitude", *_FROM_THE_CARD[:3], "fit", *_FROM_THE_CARD[3:],
    "priority", "cube", "reason", "whereabouts", "folder", "unknown_share",
)  # fmt: skip


class Tables:
    """Each file has a part for each page of captures. `state` is what `write` last gave."""

    def __init__(self, folder: Path, state: Row | None) -> None:
        self._folder = folder
        self.is_new = not state or state["stamps"] != [stamp(folder / name) for name in _NAMES]
        self._state: Row = state if state and not self.is_new else {"sizes": {}, "spellings": {}, "is_ascii": True}
        self._spellings: dict[str, str] = dict(self._state["spellings"])
        self._rows: dict[int, list[Row]] = {}
        self._features: dict[str, dict[int, bytes]] = {_CAPTURES: {0: _HEAD}, _FINDS: {0: _HEAD}}

    @property
    def has_new_columns(self) -> bool:
        """Then every page must be set."""
        return bool(self._spellings != self._state["spellings"])

    def set_page(self, page: int, newest_first: list[Capture]) -> None:
        every = newest_first[::-1]
        self._rows[page] = rows = [_row(capture) | _of_each_class(capture, self._spellings) for capture in every]
        self._features[_CAPTURES][page] = _as_features(zip(rows, map(_geometry, every), strict=True))
        self._features[_FINDS][page] = _as_features(find for each in every for find in _finds(self._folder, each))

    def write(self) -> Row:
        classes = self._spellings.values()
        columns = [*_COLUMNS, *(f"{figure}_{name}" for figure in ("share", "area_km2") for name in classes)]
        parts = {0: _as_csv(columns, None)} | {page: _as_csv(columns, rows) for page, rows in self._rows.items()}
        # A byte-order mark makes spreadsheets read names rightly; without names it would only trip scripts.
        if not (is_ascii := self._state["is_ascii"] and all(part.isascii() for part in parts.values())):
            parts[0] = codecs.BOM_UTF8 + parts[0]
        held = self._state["sizes"]
        sizes = {_CSV: write_parts(self._folder / _CSV, held.get(_CSV, []), parts)}
        for name, features in self._features.items():
            sizes[name] = write_parts(self._folder / name, held.get(name, []), features, _END, comma=True)
        stamps = [stamp(self._folder / name) for name in _NAMES]
        return {"sizes": sizes, "stamps": stamps, "spellings": self._spellings, "is_ascii": is_ascii}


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
        "folder": capture.folder,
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


def _as_csv(columns: list[str], rows: list[Row] | None) -> bytes:
    """The header, if there is no list of rows."""
    table = csv.DictWriter(text := io.StringIO(), columns, lineterminator="\r\n")
    if rows is None:
        table.writeheader()
    table.writerows(
        {key: as_cell(value) if isinstance(value, str) else value for key, value in row.items()} for row in rows or ()
    )
    return text.getvalue().encode(errors="replace")


def _geometry(capture: Capture) -> Row | None:
    """Its footprint; or its centre, if the camera gave no more."""
    if capture.footprint or not (centre := capture.card.get("place")):
        return capture.footprint
    return {"type": "Point", "coordinates": [(centre[1] + 180) % 360 - 180, centre[0]]}


def _finds(folder: Path, capture: Capture) -> Iterator[tuple[Row, Row | None]]:
    """Those of its newest run that looked for any. A map from labels does not, and must not hide what led to it."""
    run = next((run for run in capture.runs if run.card.get("novel_pixels") is not None), None)
    if run and run.card["novel_pixels"] and capture.footprint:
        about = {key: value for key, value in _row(capture).items() if key in ("capture", "time", "folder")}
        with suppress(OSError, ValueError, KeyError):  # they may be withheld, or the file edited
            for find in json.loads((folder / run.folder / "finds.geojson").read_bytes())["features"]:
                yield about | find["properties"], find["geometry"]


def _as_features(features: Iterable[tuple[Row, Row | None]]) -> bytes:
    each = (json.dumps({"type": "Feature", "properties": row, "geometry": geometry}) for row, geometry in features)
    return "".join(f",\n{feature}" for feature in each).encode()

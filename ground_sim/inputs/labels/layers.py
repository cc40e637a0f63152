"""Shapes with classes: from GeoJSON, from a table of coordinates, or from the features of any layer."""

import json
import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.inputs.answers import class_in, clean
from flight_app.inputs.labels import (
    CLASS_HEADINGS,
    IN_DEGREES,
    ON_THE_MAP,
    Table,
    errors_in,
    heading,
    note_on_class_field,
)
from ground_sim.inputs.labels.limits import Limits
from ground_sim.inputs.places import DEGREES

IF_PIXELS = "if x and y are pixels, name those columns sample and line, and count from 0"
OTHER_CLASS_FIELDS = "c_name", "mc_name", "type"  # of a layer that has none of the usual headings
_NEVER_CLASSES = "fid", "line", "sample", "anchor"

Feature = tuple[Any, dict[str, Any]]  # its geometry, as in GeoJSON, and its attributes


@value_class
class Shape:
    where: str  # in the file
    geometry: Mapping[str, Any]  # as in GeoJSON
    answer: int | str
    pixel: tuple[int, int] | None = None  # that anchors.geojson says it is on


@value_class
class Layer:
    shapes: list[Shape]
    systems: tuple[str, ...]  # that its coordinates may be in, the likelier first; "" is the scene's own
    hint: str = ""  # for when none lies on the scene
    notes: tuple[str, ...] = ()


def from_table(table: Table, class_field: str | None) -> Layer:
    shapes = []
    for where, (x, y, answer) in table.rows:
        with errors_in(where):
            point = {"type": "Point", "coordinates": [coordinate(x), coordinate(y)]}
            shapes.append(Shape(where, point, class_in(answer)))
    answers = [each.answer for each in shapes]
    note = "" if class_field else note_on_class_field(table.headings[2], answers, True, table.has_more_columns)
    return Layer(shapes, *systems_of(table), (note,))


def systems_of(table: Table) -> tuple[tuple[str, ...], str]:
    """As a Layer has them, and its hint."""
    if table.positions is IN_DEGREES:
        return (DEGREES,), ""
    if table.positions is ON_THE_MAP:
        return ("",), "eastings and northings must be in the scene's own system"
    return ("", DEGREES), IF_PIXELS


def coordinate(cell: str) -> float:
    """With a point or a comma, grouped digits where that is plain, and perhaps a degree sign and a hemisphere."""
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace(" ", "").removeprefix("'").upper()
    if grouped := re.fullmatch(r"-?\d{1,3}([.,'])\d{3}(\1\d{3})+|-?\d{1,3}([.,'])\d{3}(\3\d{3})*(?!\3)[.,]\d+", text):
        text = text.replace(grouped[1] or grouped[3], "")
    found = re.fullmatch(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:E[+-]?\d{1,2})?)°?([NSEW]?)", text)
    if not found or (found[2] and text[0] == "-"):
        raise InputError(f"{cell!r} is not a coordinate: write decimal degrees or metres")
    return float(found[1].replace(",", ".")) * (-1 if found[2] in ("S", "W") else 1)


def from_geojson(text: str, class_field: str | None, limits: Limits) -> Layer:
    try:
        content = json.loads(text)
        features = content["features"] if content["type"] == "FeatureCollection" else [content]
        entries = [(feature["geometry"], dict(feature.get("properties") or {})) for feature in features]
        named = str(((content.get("crs") or {}).get("properties") or {}).get("name", ""))
    except json.JSONDecodeError as error:
        raise InputError(f"it is damaged JSON: {error}") from error
    except (TypeError, KeyError, AttributeError, ValueError, RecursionError) as error:
        raise InputError("it is JSON, but not GeoJSON's features with their properties") from error
    if not entries:
        raise InputError("it is a GeoJSON file with no features")
    count = Count(limits)
    for geometry, _ in entries:
        count.add(geometry)
    shapes, note = shapes_of(entries, class_field)
    if code := re.search(r"EPSG\W+(?:[\d.]*[:/])?(\d+)$", named):
        return Layer(shapes, (f"EPSG:{code[1]}",), notes=(note,))
    if named and "CRS84" not in named:
        raise InputError(f"its system {named[:80]!r} is not known: save it in WGS 84")
    # The standard says degrees, and many tools write the layer's own coordinates all the same.
    return Layer(shapes, (DEGREES, ""), notes=(note,))


class Count:
    """Of the shapes and vertices read so far, in whatever format. Raises InputError past the limits."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._shapes = self._vertices = 0

    def add(self, geometry: Any) -> None:
        """Each part of a multiple shape counts as one."""
        waiting = [geometry]
        while waiting:
            each = waiting.pop()
            if isinstance(each, Mapping) and isinstance(members := each.get("geometries"), list):
                waiting += members
            elif isinstance(each, Mapping) and isinstance(coordinates := each.get("coordinates"), list | tuple):
                self._shapes += len(coordinates) if str(each.get("type")).startswith("Multi") else 1
                self._vertices += _vertices(coordinates, depth=3)
            else:
                self._shapes += 1
            for count, most, what in (
                (self._shapes, self._limits.shapes, "shapes"),
                (self._vertices, self._limits.vertices, "vertices"),
            ):
                if count > most:
                    raise InputError(f"it has more than {most:,} {what}, which is the limit")


def _vertices(coordinates: Any, depth: int) -> int:
    if not isinstance(coordinates, list | tuple) or not coordinates or not isinstance(coordinates[0], list | tuple):
        return 1
    is_a_ring = not depth or not (coordinates[0] and isinstance(coordinates[0][0], list | tuple))
    return len(coordinates) if is_a_ring else sum(_vertices(part, depth - 1) for part in coordinates)


def shapes_of(features: list[Feature], class_field: str | None, layer: str = "") -> tuple[list[Shape], str]:
    """And a note on the attribute that gave their classes."""
    names = list(dict.fromkeys(key for _, properties in features for key in properties))
    fields = {heading(name): name for name in reversed(names)}
    field, shapes = fields[_class_field(fields, class_field)], []
    line, sample = fields.get("line", ""), fields.get("sample", "")
    for number, (geometry, properties) in enumerate(features, 1):
        with errors_in(where := f"{layer}shape {number}"):
            alike = (value for name, value in properties.items() if name.casefold() == field.casefold())
            value, pixel = properties.get(field, next(alike, None)), (properties.get(line), properties.get(sample))
            is_empty = value is None or (isinstance(value, float) and math.isnan(value))
            answer = 0 if is_empty else class_in(clean(str(value)))
            if geometry:
                is_pixel = all(isinstance(each, int) for each in pixel)
                shapes.append(
                    Shape(where, geometry, answer, (int(pixel[0] or 0), int(pixel[1] or 0)) if is_pixel else None)
                )
    if class_field:
        return shapes, ""
    are_points = all(isinstance(each.geometry, Mapping) and each.geometry.get("type") == "Point" for each in shapes)
    answers, name = [each.answer for each in shapes], "class" if heading(field) == "class" else field
    try:
        return shapes, note_on_class_field(name, answers, are_points, len(fields.keys() - _NEVER_CLASSES) > 1)
    except InputError as error:
        raise InputError(f"{error}. Its attributes are {_listed(fields)}") from error


def _listed(fields: dict[str, str]) -> str:
    return ", ".join(list(reversed(fields.values()))[:20]) or "none"


def _class_field(fields: dict[str, str], given: str | None) -> str:
    if given:
        if heading(clean(given)) not in fields:
            raise InputError(f"no attribute is named {given}; it has {_listed(fields)}")
        return heading(clean(given))
    named = [name for name in (*CLASS_HEADINGS, *OTHER_CLASS_FIELDS) if name in fields]
    others = [name for name in fields if name not in (*_NEVER_CLASSES, "id")]
    if not named and len(others) != 1:
        raise InputError(f"no attribute is named class; it has {_listed(fields)}. Choose one with --class-field")
    return (named or others)[0]

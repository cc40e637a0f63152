"""Shapes with classes, from GeoJSON, from a table of coordinates, or from what GDAL reads."""

import json
import math
import re
import unicodedata
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flight_app.errors import InputError
from flight_app.inputs.answers import class_in, clean
from flight_app.inputs.labels import CLASS_HEADINGS, Table, errors_in, heading
from ground_sim.inputs.places import DEGREES

MAX_SHAPES = 100_000
IN_DEGREES = ("lon", "longitude", "long", "lng"), ("lat", "latitude")
ON_THE_MAP = ("easting", "east", "map_x", "utm_x", "utm_e"), ("northing", "north", "map_y", "utm_y", "utm_n")
POSITIONS = IN_DEGREES, ON_THE_MAP, (("x",), ("y",))
_NEVER_CLASSES = "fid", "line", "sample", "anchor"


@dataclass(frozen=True)
class Shape:
    where: str  # in the file
    geometry: Mapping[str, Any]  # as in GeoJSON
    answer: int | str
    pixel: tuple[int, int] | None = None  # that anchors.geojson says it is on


@dataclass(frozen=True)
class Layer:
    shapes: list[Shape]
    systems: tuple[str, ...]  # that its coordinates may be in, the likelier first; "" is the scene's own
    hint: str = ""  # for when none lies on the scene


def is_layer_file(path: Path, kind: str | None) -> bool:
    if kind and "zip archive" in kind and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith(".shp") for name in archive.namelist())
    return bool(kind and re.search("shapefile|GeoPackage", kind))


def from_table(table: Table) -> Layer:
    shapes = []
    for where, (x, y, answer) in table.rows:
        with errors_in(where):
            point = {"type": "Point", "coordinates": [_coordinate(x), _coordinate(y)]}
            shapes.append(Shape(where, point, class_in(answer)))
    if table.positions is IN_DEGREES:
        return Layer(shapes, (DEGREES,), "are longitude and latitude swapped?")
    if table.positions is ON_THE_MAP:
        return Layer(shapes, ("",), "eastings and northings must be in the scene's own system")
    return Layer(shapes, ("", DEGREES), "if x and y are pixels, name those columns sample and line, and count from 0")


def _coordinate(cell: str) -> float:
    """With a point or a comma, grouped digits where that is plain, and perhaps a degree sign and a hemisphere."""
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace(" ", "").removeprefix("'").upper()
    if grouped := re.fullmatch(r"-?\d{1,3}([.,'])\d{3}(\1\d{3})+|-?\d{1,3}([.,'])\d{3}(\3\d{3})*(?!\3)[.,]\d+", text):
        text = text.replace(grouped[1] or grouped[3], "")
    found = re.fullmatch(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:E[+-]?\d{1,2})?)°?([NSEW]?)", text)
    if not found or (found[2] and text[0] == "-"):
        raise InputError(f"{cell!r} is not a coordinate: write decimal degrees or metres")
    return float(found[1].replace(",", ".")) * (-1 if found[2] in ("S", "W") else 1)


def from_geojson(text: str) -> Layer:
    try:
        content = json.loads(text)
        features = content["features"] if content["type"] == "FeatureCollection" else [content]
        entries = [(feature["geometry"], dict(feature.get("properties") or {})) for feature in features]
        named = str(((content.get("crs") or {}).get("properties") or {}).get("name", ""))
    except json.JSONDecodeError as error:
        raise InputError(f"it is damaged JSON: {error}") from error
    except (TypeError, KeyError, AttributeError, ValueError, RecursionError) as error:
        raise InputError("it is JSON, but not GeoJSON's features with their properties") from error
    if code := re.search(r"EPSG\W+(?:[\d.]*[:/])?(\d+)$", named):
        return Layer(_shapes(entries), (f"EPSG:{code[1]}",))
    if named and "CRS84" not in named:
        raise InputError(f"its system {named[:80]!r} is not known: save it in WGS 84")
    # The standard says degrees, and many tools write the layer's own coordinates all the same.
    return Layer(_shapes(entries), (DEGREES, ""), "GeoJSON gives the longitude first")


def from_gdal(path: Path, encoding: str | None) -> Layer:
    """A GeoPackage, or a shapefile, which may be zipped."""
    try:
        import fiona
    except ModuleNotFoundError as error:
        raise InputError("reading it needs the fiona package, which is not installed here") from error
    source = f"/vsizip/{{{path.absolute()}}}" if zipfile.is_zipfile(path) else str(path.absolute())
    options = {"enabled_drivers": ["GPKG", "ESRI Shapefile"]} | ({"encoding": encoding} if encoding else {})
    try:
        found = {}
        for name in fiona.listlayers(source):
            with fiona.open(source, layer=name, **options) as layer:
                if layer.schema["geometry"] != "None" and len(layer):
                    if len(layer) > MAX_SHAPES:
                        raise InputError(f"it has {len(layer):,} shapes: the limit is {MAX_SHAPES:,}")
                    entries = [
                        (each.geometry and each.geometry.__geo_interface__, dict(each.properties)) for each in layer
                    ]
                    found[name] = entries, layer.crs_wkt
    except InputError:
        raise
    except (fiona.errors.FionaError, fiona._err.CPLE_BaseError, ValueError, OSError) as error:
        raise InputError(
            f"GDAL cannot read its shapes; a shapefile needs its .shx and .dbf beside it ({error})"
        ) from error
    labelled = {name: layer for name, layer in found.items() if set(map(heading, layer[0][0][1])) & set(CLASS_HEADINGS)}
    found = labelled or found
    if len({crs for _, crs in found.values()}) != 1:
        raise InputError(
            f"its layers {', '.join(found)} are in different systems: keep one" if found else "it has no shapes"
        )
    shapes = [
        shape
        for name, (entries, _) in found.items()
        for shape in _shapes(entries, f"{name}, " if len(found) > 1 else "")
    ]
    crs = next(iter(found.values()))[1]
    return Layer(shapes, (crs,) if crs and "Undefined" not in crs else ("", DEGREES))


def _shapes(entries: Iterable[tuple[Any, dict[str, Any]]], layer: str = "") -> list[Shape]:
    features = [
        (geometry, {heading(key): value for key, value in properties.items()}) for geometry, properties in entries
    ]
    field, shapes = _class_field(list(dict.fromkeys(key for _, properties in features for key in properties))), []
    for number, (geometry, properties) in enumerate(features, 1):
        with errors_in(where := f"{layer}shape {number}"):
            value, pixel = properties.get(field), (properties.get("line"), properties.get("sample"))
            is_empty = value is None or (isinstance(value, float) and math.isnan(value))
            answer = 0 if is_empty else class_in(clean(str(value)))
            if geometry:
                is_pixel = all(isinstance(each, int) for each in pixel)
                shapes.append(
                    Shape(where, geometry, answer, (int(pixel[0] or 0), int(pixel[1] or 0)) if is_pixel else None)
                )
    return shapes


def _class_field(fields: list[str]) -> str:
    named = [name for name in (*CLASS_HEADINGS, "c_name", "mc_name", "type") if name in fields]
    others = [name for name in fields if name not in (*_NEVER_CLASSES, "id")]
    if not named and len(others) != 1:
        raise InputError(f"no attribute is named class; it has {', '.join(fields[:20]) or 'none'}")
    return (named or others)[0]

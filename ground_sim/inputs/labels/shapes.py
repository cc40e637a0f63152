"""Points, lines and polygons on the ground, as marks on a scene."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.names import name_key
from flight_app.base.value_class import value_class
from flight_app.inputs.answers import Answers
from flight_app.inputs.cube import Georeference
from flight_app.inputs.labels import errors_in
from ground_sim.inputs.labels.layers import IF_PIXELS, Layer, Shape
from ground_sim.inputs.labels.limits import Limits
from ground_sim.inputs.labels.marks import Drawn, Marks, Region
from ground_sim.inputs.labels.trimming import Surroundings
from ground_sim.inputs.places import Locator, describe_origin, has_gdal, is_geographic, is_on_earth

_UNMOVED = 0.01  # pixels
_MOST_PIXELS_DRAWN = 2**28


@value_class
class _Part:
    shape: Shape
    kind: str  # Point, LineString or Polygon
    rings: list[np.ndarray]  # (n, 2) each: x and y, and once placed line and sample


def as_marks(
    layer: Layer, shape: tuple[int, int], placement: Georeference | None, limits: Limits, *notes: str
) -> Marks:
    if not placement:
        raise InputError(
            "it gives places on the ground, and the scene's own place is not known here;"
            " give a table of line, sample and class, which count from 0"
        )
    if not has_gdal():
        raise InputError("placing its labels needs the rasterio package, which is not installed here")
    parts = [part for each in layer.shapes for part in _parts(each, each.geometry)]
    if not any(part.shape.answer for part in parts):
        raise InputError("no shape has a class")
    systems = [crs for crs in layer.systems if not crs or is_on_earth(placement)]
    if not systems and placement.crs:
        raise InputError("the scene's system is not one of the Earth, so give its own coordinates, as x and y")
    locator = Locator(placement, shape)
    for crs in systems:
        _require_known(crs)
    # A scene whose system is not given is taken to be in that of the labels.
    for crs in systems or [""]:
        near = _trimmed(parts, placement, locator, shape, crs or placement.crs)
        if on_scene := [part for part in _placed(near, locator, crs) if _touches(part, shape)]:
            break
    else:
        hint = _why_none(layer, parts, placement, shape, systems or [""])
        first = ", ".join(f"{each:.10g}" for each in parts[0].rings[0][0])
        raise InputError(
            f"none of it lies on the scene: it starts at {first}, and the scene at {describe_origin(placement, shape)}"
            + (f"; {hint}" if hint else "")
        )
    points = [(_pixel_of(part, locator, shape), part.shape) for part in on_scene if part.kind == "Point"]
    # Field plots may lie closer than pixels do. Among anchors that is a mistake; in a truth, a mixed pixel.
    mixed = set() if limits.is_for_anchors else _mixed_pixels(points)
    answers = Answers(limits.points)
    for pixel, point in points:
        if pixel not in mixed:
            with errors_in(point.where):
                answers.add(pixel, point.answer, point.where)
    areas = [part for part in on_scene if part.kind != "Point" and part.shape.answer]
    _require_few(areas, shape, limits.regions)
    outside = len({part.shape.where for part in parts} - {part.shape.where for part in on_scene})
    notes += (
        *layer.notes,
        f"labels that lie outside the scene are left out: {outside}" if outside else "",
        f"points of different classes in one pixel are left out, in {len(mixed):,} pixels" if mixed else "",
    )
    regions = [Region(part.shape.where, part.shape.answer, partial(_drawn, part, shape)) for part in areas]
    return Marks(answers, notes, regions, classes=[each.answer for each in layer.shapes])


def _require_known(crs: str) -> None:
    import rasterio

    try:
        with rasterio.Env():  # or GDAL prints the error too
            is_geographic(crs)
    except ValueError as error:
        raise InputError(f"its system {crs[:80]!r} is not known: save it in WGS 84") from error


def _why_none(
    layer: Layer, parts: list[_Part], placement: Georeference, shape: tuple[int, int], systems: list[str]
) -> str:
    """Only a cause that the coordinates bear out."""
    points = np.array([part.rings[0].mean(axis=0) for part in parts[:: len(parts) // 100 + 1]])
    for crs in systems:
        swapped = pixels_of(points[:, ::-1], Locator(placement, shape), crs)
        if ((swapped >= 0) & (swapped < shape)).all(axis=1).any():
            names = "longitude and latitude" if is_geographic(crs or placement.crs) else "x and y"
            return f"are {names} swapped? The other way round, it lies on the scene"
    if layer.hint == IF_PIXELS:
        are_pixels = ((points >= 0) & (points <= shape[::-1])).all()
        return IF_PIXELS if are_pixels else "x and y must be in the scene's own system, or in degrees"
    if not placement.crs:
        return "without the scene's system, labels must be in its own coordinates"
    if all(map(is_geographic, systems)) and (np.abs(points) > 360).any(axis=1).all():
        return "its coordinates are not degrees, as they are said to be"
    return layer.hint


def pixels_of(points: np.ndarray, locator: Locator, crs: str) -> np.ndarray:
    """Lines and samples (n, 2) of x and y (n, 2); NaN for a point that has no place in the scene's system."""
    return np.column_stack(locator.to_pixels(points[:, 0], points[:, 1], crs))


def _mixed_pixels(points: list[tuple[tuple[int, int], Shape]]) -> set[tuple[int, int]]:
    keys = {answer: name_key(str(answer)) for answer in {point.answer for _, point in points} if answer}
    last = {pixel: keys[point.answer] for pixel, point in points if point.answer}
    return {pixel for pixel, point in points if point.answer and keys[point.answer] != last[pixel]}


def _parts(shape: Shape, geometry: Mapping[str, Any]) -> Iterator[_Part]:
    try:
        if (kind := geometry["type"]) == "GeometryCollection":
            yield from (part for each in geometry["geometries"] for part in _parts(shape, each))
            return
        single = kind.removeprefix("Multi")
        for each in geometry["coordinates"] if single != kind else [geometry["coordinates"]]:
            rings = {"Point": [[each]], "LineString": [each], "Polygon": each}[single]
            if not np.isfinite([float(value) for ring in rings for point in ring for value in point[:2]]).all():
                raise ValueError
            if len(each):
                yield _Part(
                    shape,
                    single,
                    [
                        np.array([(point[0], point[1]) for point in ring], float).reshape(len(ring), -1)
                        for ring in rings
                    ],
                )
    except (TypeError, KeyError, IndexError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"{shape.where} is not a sound point, line or polygon") from error


def _trimmed(
    parts: list[_Part], placement: Georeference, locator: Locator, shape: tuple[int, int], crs: str
) -> list[_Part]:
    if not is_on_earth(placement) or all(part.kind == "Point" for part in parts):
        return parts
    surroundings, kept = Surroundings(locator, shape, crs), []
    for part in parts:
        if part.kind == "Point" or len(part.rings[0]) < (4 if part.kind == "Polygon" else 2):
            kept.append(part)  # one with too few corners is refused when it is drawn
        else:
            kept += [replace(part, rings=rings) for rings in surroundings.pieces(part.rings, part.kind == "Polygon")]
    return kept


def _placed(parts: list[_Part], locator: Locator, crs: str) -> list[_Part]:
    if not parts:
        return []
    rings = [ring for part in parts for ring in part.rings]
    pixels = pixels_of(np.concatenate(rings), locator, crs)
    found = iter(np.split(pixels, np.cumsum([len(ring) for ring in rings])))
    return [replace(part, rings=[next(found) for _ in part.rings]) for part in parts]


def _touches(part: _Part, shape: tuple[int, int]) -> bool:
    """By its bounds."""
    outline = part.rings[0]
    return all(np.isfinite(ring).all() for ring in part.rings) and bool(
        (outline.max(axis=0) >= 0).all() and (outline.min(axis=0) < shape).all()
    )


def _pixel_of(point: _Part, locator: Locator, shape: tuple[int, int]) -> tuple[int, int]:
    """Where a swath folds, two pixels see one place; a point of anchors.geojson that was not moved keeps its own."""
    found, own = point.rings[0][0], point.shape.pixel
    if own and all(0 <= place < size for place, size in zip(own, shape, strict=True)):
        again = np.ravel(locator.to_pixels(*locator.to_ground(*np.add(own, 0.5)[:, None])))
        if np.abs(again - found).max() < _UNMOVED:
            return own
    return int(found[0]), int(found[1])


def _drawn(part: _Part, shape: tuple[int, int]) -> Drawn:
    """A window of the scene, and its pixels whose centres the part holds; with none, those that it touches."""
    from rasterio import Affine
    from rasterio.features import rasterize

    low = np.floor(part.rings[0].min(axis=0)).clip(0).astype(int)
    high = np.minimum(np.floor(part.rings[0].max(axis=0)) + 1, shape).astype(int)
    rings = [ring[:, ::-1].tolist() for ring in part.rings]
    geometry = {"type": part.kind, "coordinates": rings if part.kind == "Polygon" else rings[0]}
    if len(rings[0]) < (4 if part.kind == "Polygon" else 2):
        raise InputError(f"{part.shape.where} has too few corners, or is not closed")
    window = {"out_shape": tuple(high - low), "transform": Affine(1, 0, low[1], 0, 1, low[0]), "dtype": "uint8"}
    with warnings.catch_warnings(action="ignore"):  # that the window is not on a map
        held = rasterize([geometry], **window)
        if not held.any() and (part.rings[0] >= 0).all() and (part.rings[0] < shape).all():
            held = rasterize([geometry], all_touched=True, **window)
    return (slice(low[0], high[0]), slice(low[1], high[1])), held > 0


def _require_few(areas: list[_Part], shape: tuple[int, int], most_areas: int) -> None:
    """Each gives a label at least, and takes time by the size of its bounds."""
    if len(areas) > most_areas:
        raise InputError(f"{len(areas):,} polygons and lines lie on the scene: the limit is {most_areas:,}")
    bounds = sum(np.ptp(part.rings[0].clip(0, shape), axis=0).prod() for part in areas)
    if bounds > (most := max(_MOST_PIXELS_DRAWN, 8 * shape[0] * shape[1])):
        raise InputError(f"the bounds of its polygons cover {bounds:,.0f} pixels in all: the limit is {most:,}")

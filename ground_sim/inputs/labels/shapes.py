"""Points, lines and polygons on the ground, as labelled pixels of a scene."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_LABELS
from flight_app.inputs.answers import Answers, Labels
from flight_app.inputs.cube import Georeference
from flight_app.inputs.labels import errors_in
from ground_sim.inputs.labels import regions
from ground_sim.inputs.labels.layers import Layer, Shape
from ground_sim.inputs.places import Locator, describe_origin, has_gdal, is_on_earth

_UNMOVED = 0.01  # pixels
_MOST_PIXELS_DRAWN = 2**28


@dataclass(frozen=True)
class _Part:
    shape: Shape
    kind: str  # Point, LineString or Polygon
    rings: list[np.ndarray]  # (n, 2) each: x and y, and once placed line and sample


def as_labels(layer: Layer, shape: tuple[int, int], placement: Georeference | None, *notes: str) -> Labels:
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
    # A scene whose system is not given is taken to be in that of the labels.
    for crs in systems or [""]:
        if on_scene := [part for part in _placed(parts, locator, crs) if _touches(part, shape)]:
            break
    else:
        first = ", ".join(f"{each:.10g}" for each in parts[0].rings[0][0])
        raise InputError(
            f"none of it lies on the scene: it starts at {first}, and the scene at {describe_origin(placement, shape)}"
            + (f"; {layer.hint}" if layer.hint else "")
        )
    answers = Answers()
    for part in on_scene:
        if part.kind == "Point":
            with errors_in(part.shape.where):
                answers.add(_pixel_of(part, locator, shape), part.shape.answer, part.shape.where)
    areas = [part for part in on_scene if part.kind != "Point" and part.shape.answer]
    sampling = _add_samples(answers, areas, shape) if areas else ""
    outside = len({part.shape.where for part in parts} - {part.shape.where for part in on_scene})
    return answers.as_labels(
        *notes, *layer.notes, sampling, f"labels that lie outside the scene are left out: {outside}" if outside else ""
    )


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


def _placed(parts: list[_Part], locator: Locator, crs: str) -> list[_Part]:
    rings = [ring for part in parts for ring in part.rings]
    x, y = np.concatenate(rings).T
    pixels = np.column_stack(locator.to_pixels(x, y, crs))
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


def _drawn(part: _Part, shape: tuple[int, int]) -> tuple[tuple[slice, slice], np.ndarray]:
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


def _require_few(areas: list[_Part], shape: tuple[int, int]) -> None:
    """Each gives a label at least, and takes time by the size of its bounds."""
    if len(areas) > MAX_LABELS:
        raise InputError(f"{len(areas):,} polygons and lines lie on the scene: the limit is {MAX_LABELS:,}")
    bounds = sum(np.ptp(part.rings[0].clip(0, shape), axis=0).prod() for part in areas)
    if bounds > (most := max(_MOST_PIXELS_DRAWN, 8 * shape[0] * shape[1])):
        raise InputError(f"the bounds of its polygons cover {bounds:,.0f} pixels in all: the limit is {most:,}")


def _add_samples(answers: Answers, areas: list[_Part], shape: tuple[int, int]) -> str:
    """Where two overlap the smaller holds, as a lake does that is drawn over land; and a point holds over both."""
    _require_few(areas, shape)
    taken, candidates, owners = np.zeros(shape, bool), [], []
    for pixel, (answer, _) in answers.given.items():
        taken[pixel] = bool(answer)
    for part in sorted(areas, key=lambda part: np.count_nonzero(_drawn(part, shape)[1])):
        window, held = _drawn(part, shape)
        if len(pixels := regions.inner_pixels(held & ~taken[window])):
            candidates.append(pixels + np.array([window[0].start, window[1].start]))
            owners.append(part.shape)
        taken[window] |= held
    samples = regions.samples_of(candidates)
    for owner, pixels in zip(owners, samples, strict=True):
        for line, sample in pixels.tolist():
            answers.add((line, sample), owner.answer, owner.where)
    unused = f"; {len(areas) - len(owners)} more hold no pixel of their own" if len(areas) > len(owners) else ""
    return f"{sum(map(len, samples))} pixels are taken as labels from {len(owners)} polygons and lines{unused}"

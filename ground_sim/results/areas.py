"""The ground that a map covers: each class's area, and the outline of the whole."""

from itertools import pairwise
from typing import Any

import numpy as np

from flight_app.inputs.cube import Georeference
from ground_sim.inputs.places import DEGREES, Locator, is_on_earth

_EQUATOR_KM, _ECCENTRICITY_SQUARED = 6378.137, 6.69437999014e-3  # of WGS 84
_CELLS_A_SIDE = 128  # the pixels of one cell are taken to be of one size
_VERTICES_A_SIDE = 10
_LONGEST_EDGE, _MOST_HALVINGS = 5.0, 6  # degrees of longitude; near a pole a straight edge is a curve on the map
_INSET = 1e-6  # pixels, so that a grid that ends at 180° or at a pole does not cross it
# The world map's corners, by their way along its border: anticlockwise from the south-east, a side counting 1.
_CORNERS = (180.0, -90.0), (180.0, 90.0), (-180.0, 90.0), (-180.0, -90.0)

Ring = list[tuple[float, float]]


def _in_space(locator: Locator, line: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """(n, 3) km from the Earth's centre."""
    longitude, latitude = np.radians(locator.to_ground(line, sample, DEGREES))
    radius = _EQUATOR_KM / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    out, up = radius * np.cos(latitude), radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.column_stack([out * np.cos(longitude), out * np.sin(longitude), up])


def class_areas(labels: np.ndarray, placement: Georeference | None) -> dict[int, float]:
    """km² on the ellipsoid, for 0 and each class that the map has. Empty if the map is not on the Earth."""
    if not placement or not is_on_earth(placement):
        return {}
    down, across = (np.unique(np.linspace(0, size, _CELLS_A_SIDE + 1).astype(int)) for size in labels.shape)
    line, sample = np.meshgrid(down, across, indexing="ij")
    corners = _in_space(Locator(placement, labels.shape), line.ravel(), sample.ravel()).reshape(*line.shape, 3)
    diagonals = corners[1:, 1:] - corners[:-1, :-1], corners[1:, :-1] - corners[:-1, 1:]
    cells = np.linalg.norm(np.cross(*diagonals), axis=2) / 2
    if np.isnan(cells).all():
        return {}
    pixel_areas = np.nan_to_num(cells) / np.outer(np.diff(down), np.diff(across))
    areas = np.zeros(int(labels.max()) + 1)
    for (first, last), row in zip(pairwise(down), pixel_areas, strict=True):
        weights = np.tile(np.repeat(row, np.diff(across)), last - first)
        areas += np.bincount(labels[first:last].ravel(), weights, len(areas))
    return {number: float(area) for number, area in enumerate(areas) if area or not number}


def footprint(placement: Georeference | None, shape: tuple[int, ...]) -> dict[str, Any] | None:
    """A GeoJSON geometry by RFC 7946: anticlockwise, cut at 180°, and closed over a pole."""
    if not placement or not is_on_earth(placement):
        return None
    outline = _outline(Locator(placement, shape), shape)
    if not np.isfinite(outline).all():
        return None
    polygons = [[np.round([*ring, ring[0]], 6).tolist()] for ring in _cut(outline)]
    if len(polygons) == 1:
        return {"type": "Polygon", "coordinates": polygons[0]}
    return {"type": "MultiPolygon", "coordinates": polygons}


def _outline(locator: Locator, shape: tuple[int, ...]) -> np.ndarray:
    """(n, 2) longitudes and latitudes, with the scene on the left. The last is the first."""
    size = np.array(shape[:2])
    middle, below, beside = _in_space(locator, *(size / 2 + np.array([[0, 0], [1, 0], [0, 1]]) * size / 8).T)
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * (size - 2 * _INSET) + _INSET
    if np.cross(below - middle, beside - middle) @ middle < 0:  # the picture is mirrored
        corners = corners[::-1]
    way = np.linspace(0, 4, 4 * _VERTICES_A_SIDE + 1)
    for _ in range(_MOST_HALVINGS + 1):
        line, sample = (np.interp(way, range(5), each) for each in corners.T)
        longitude, latitude = locator.to_ground(line, sample, DEGREES)
        is_long = np.abs((np.diff(longitude) + 180) % 360 - 180) > _LONGEST_EDGE
        if not is_long.any():
            break
        way = np.sort(np.r_[way, (way[:-1] + way[1:])[is_long] / 2])
    return np.column_stack([(longitude + 180) % 360 - 180, latitude.clip(-90, 90)])


def _cut(outline: np.ndarray) -> list[Ring]:
    """Breaks it at 180°, and joins each piece to the next along the world map's border."""
    pieces: list[Ring] = [[]]
    for (x, y), (next_x, next_y) in pairwise(outline.tolist()):
        pieces[-1].append((x, y))
        if abs(next_x - x) > 180:
            edge = 180.0 if x > 0 else -180.0
            crossing = y + (next_y - y) * (edge - x) / (next_x + 2 * edge - x)
            pieces[-1].append((edge, crossing))
            pieces.append([(-edge, crossing)])
    if len(pieces) == 1:
        return pieces
    pieces[0] = pieces.pop() + pieces[0]
    rings = []
    while pieces:
        ring = pieces.pop()
        while True:
            end = _along_border(ring[-1])
            gap, following = min(((_along_border(each[0]) - end) % 4, each) for each in (ring, *pieces))
            ring += [_CORNERS[corner % 4] for corner in range(int(end) + 1, int(end + gap) + 1)]
            if following is ring:
                break
            pieces.remove(following)
            ring += following
        rings.append(ring)
    return rings


def _along_border(point: tuple[float, float]) -> float:
    return 0.5 + point[1] / 180 if point[0] > 0 else 2.5 - point[1] / 180

"""Where on Earth a scene is: from its pixels to the ground, and back."""

import importlib.util
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from flight_app.inputs.cube import Georeference
from ground_sim.inputs.sphere import Plane
from ground_sim.inputs.surfaces import Surface, through_grids, through_points

DEGREES = "EPSG:4326"  # with the longitude as x
_CONTROL_POINTS_A_SIDE = 9
_NEWTON_STEPS = 6
_FOUND = 2.0  # pixels; a search that ends further from its aim has left the scene
_ROUND_TRIP = 1e-3  # Earth radii; more than any change of datum loses

Points = tuple[np.ndarray, np.ndarray]


def has_gdal() -> bool:
    """The ARM image has not."""
    return importlib.util.find_spec("rasterio") is not None


def is_geographic(crs: str) -> bool:
    return crs == DEGREES or (bool(crs) and bool(_system(crs).is_geographic))


def is_on_earth(placement: Georeference | None) -> bool:
    """And not only on some grid."""
    if not placement or not placement.crs or not has_gdal():
        return False
    return is_geographic(placement.crs) or bool(_system(placement.crs).is_projected)


def _system(crs: str) -> Any:
    from rasterio.crs import CRS

    return CRS.from_user_input(crs)


def unwrapped(longitudes: np.ndarray, around: float | None = None) -> np.ndarray:
    """Without the jump at 180°, which no polynomial could follow: −179 beside 179 becomes 181."""
    if around is not None:
        return longitudes - 360 * np.round((longitudes - around) / 360)
    angles = np.radians(longitudes[np.isfinite(longitudes)])
    found = unwrapped(longitudes, float(np.degrees(np.arctan2(np.sin(angles).sum(), np.cos(angles).sum()))))
    return found + 360 if (found < -180).any() else found


def with_control_points(points: np.ndarray, crs: str) -> Georeference:
    """From rows of line, sample, x and y."""
    points = np.array(points, float)
    if is_geographic(crs) and np.ptp(points[:, 2]) > 180:
        points[:, 2] = unwrapped(points[:, 2])
    return Georeference(crs=crs, control_points=tuple(map(tuple, points.tolist())))


def lattice(shape: tuple[int, ...], count: int) -> Points:
    """Lines and samples of some pixels, evenly spread from corner to corner."""
    lines, samples = np.meshgrid(
        *(np.unique(np.linspace(0, size - 1, count).astype(int)) for size in shape), indexing="ij"
    )
    return lines.ravel(), samples.ravel()


def from_grids(x: np.ndarray, y: np.ndarray, crs: str) -> Georeference | None:
    """From the place of every pixel's centre."""
    if is_geographic(crs):
        known = (np.abs(y) <= 90) & (np.abs(x) <= 360) & ((x != 0) | (y != 0) | (np.count_nonzero(x) == x.size - 1))
        x, y = unwrapped(np.where(known, x, np.nan)), np.where(known, y, np.nan)
    line, sample = lattice(x.shape, _CONTROL_POINTS_A_SIDE)
    points = np.column_stack([line + 0.5, sample + 0.5, x[line, sample], y[line, sample]])
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 3 or np.linalg.matrix_rank(points[:, 2:] - points[0, 2:]) < 2:
        return None
    return replace(with_control_points(points, crs), read_grids=lambda: (x, y))


def reprojected(points: Points, source: str, target: str) -> Points:
    """A point that has no place in the `target` is NaN. A system that is not known is taken to be the other."""
    if not source or not target or source == target or _system(source) == _system(target):
        return points
    x, y = (np.array(each, float) for each in points)
    known = np.isfinite(x) & np.isfinite(y) & ((np.abs(y) <= 90) | (not is_geographic(source)))
    found = np.full((2, *x.shape), np.nan)
    found[:, known] = _transformed(np.array([x[known], y[known]]), _system(source), _system(target))
    if is_geographic(source) and not is_geographic(target):
        # Some projections fold the far side of the Earth onto the near one. Such a point does not come back.
        back = reprojected((found[0], found[1]), target, source)
        east = ((back[0] - x + 180) % 360 - 180) * np.cos(np.radians(back[1]))
        found[:, ~(np.radians(np.hypot(east, back[1] - y)) < _ROUND_TRIP)] = np.nan
    return found[0], found[1]


def _transformed(points: np.ndarray, source: Any, target: Any) -> np.ndarray:
    """(2, n). One point without a place may fail all that go with it, so those are tried again in halves."""
    from rasterio._err import CPLE_BaseError, CPLE_NotSupportedError  # GDAL's errors have no public class
    from rasterio.errors import RasterioError
    from rasterio.warp import transform

    try:
        found = np.array(transform(source, target, *points))
    except CPLE_NotSupportedError:  # nothing leads from the one system to the other
        return np.full(points.shape, np.nan)
    except (CPLE_BaseError, RasterioError, SystemError):
        if points.shape[1] < 2:
            return np.full(points.shape, np.nan)
        return np.hstack([_transformed(half, source, target) for half in np.array_split(points, 2, axis=1)])
    return np.where(np.isfinite(found).all(axis=0), found, np.nan)


class Locator:
    """Lines and samples are counted from the scene's corner here, so the first pixel's centre is 0.5, 0.5.

    Points in degrees are fitted in a plane that touches the globe, unless they cover more than half of it.
    """

    def __init__(self, placement: Georeference, shape: tuple[int, ...]) -> None:
        self._placement, self._shape = placement, shape[:2]
        self._points = np.array(placement.control_points, float).reshape(-1, 4)
        self._in_degrees = is_geographic(placement.crs)
        plane = Plane(self._points[:, 2:]) if self._in_degrees and not placement.transform else None
        self._plane = plane if plane and plane.holds_all else None

    @property
    def has_seam(self) -> bool:
        """Its pixels jump at the meridian opposite its middle."""
        return self._in_degrees and not self._plane

    def to_ground(self, line: np.ndarray, sample: np.ndarray, crs: str = "") -> Points:
        """x and y, in the scene's own system unless another is given."""
        x, y = (places := self._forward(np.column_stack([line, sample]).astype(float))).T
        if self._plane:
            x, y = self._plane.to_degrees(places).T
            x = unwrapped(x, self._middle_longitude)
        return reprojected((x, y), self._placement.crs, crs)

    def to_pixels(self, x: np.ndarray, y: np.ndarray, crs: str = "") -> Points:
        """Lines and samples, which may lie outside the scene, or be NaN."""
        x, y = reprojected((x, y), crs, self._placement.crs)
        if crs and crs != self._placement.crs and not self._in_degrees and (width := self._world_width):
            x = x - width * np.round((x - self._by_affine(np.array(self._shape) / 2)[0]) / width)
        pixels = self._straight(self._flattened(unwrapped(x, self._middle_longitude) if self.has_seam else x, y))
        if not self._placement.transform:
            known = np.isfinite(pixels).all(axis=1)
            pixels[known] = self._inverse(pixels[known])
        return pixels[:, 0], pixels[:, 1]

    @cached_property
    def _middle_longitude(self) -> float:
        if self._plane:
            return float(unwrapped(np.array(self._plane.longitude), self._points[:, 2].mean()))
        return float(self._forward(np.array([self._shape]) / 2)[0, 0])

    @cached_property
    def _world_width(self) -> float:
        """If the scene runs past the edge of a cylindrical map, such as Mercator's, where x starts again. Else 0."""
        if not is_on_earth(self._placement):
            return 0.0
        crs, (x, y) = self._placement.crs, self._by_affine(np.column_stack(lattice(self._shape, 2)) + 0.5).T
        again = reprojected(reprojected((x, y), crs, DEGREES), DEGREES, crs)
        jumps = np.abs(again[0] - x)[np.abs(again[1] - y) < 1]
        return float(jumps.max()) if (jumps > np.ptp(x)).any() else 0.0

    def _flattened(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        places = np.column_stack([np.ravel(x), np.ravel(y)])
        return self._plane.from_degrees(places) if self._plane else places

    @cached_property
    def _affine(self) -> np.ndarray:
        """(3, 2), from line, sample and 1: the transform, or the one that is nearest to the control points."""
        if self._placement.transform:
            a, b, c, d, e, f = self._placement.transform
            return np.array([[b, e], [a, d], [c, f]])
        terms = np.column_stack([self._points[:, :2], np.ones(len(self._points))])
        return np.linalg.lstsq(terms, self._flattened(*self._points[:, 2:].T), rcond=None)[0]

    def _by_affine(self, pixels: np.ndarray) -> np.ndarray:
        return pixels @ self._affine[:2] + self._affine[2]

    def _straight(self, places: np.ndarray) -> np.ndarray:
        return (places - self._affine[2]) @ np.linalg.pinv(self._affine[:2])

    @cached_property
    def _forward(self) -> Surface:
        if self._placement.read_grids:
            return through_grids(self._flattened(*self._placement.read_grids()), self._by_affine, self._shape)
        if self._placement.transform:
            return self._by_affine
        return through_points(self._points[:, :2], self._flattened(*self._points[:, 2:].T), self._shape)

    @cached_property
    def _search(self) -> tuple[np.ndarray, Any]:
        from scipy.spatial import KDTree

        centres = np.column_stack(lattice(self._shape, 700 if self._placement.read_grids else 65)) + 0.5
        return centres, KDTree(self._straight(self._forward(centres)), balanced_tree=False)

    def _inverse(self, straight: np.ndarray) -> np.ndarray:
        """Newton's method, from the nearest pixel. A swath may fold back on itself, so the best step is kept."""
        centres, tree = self._search
        best = centres[tree.query(straight)[1]]
        miss = straight - self._straight(self._forward(best))
        for _ in range(_NEWTON_STEPS):
            slopes = [
                self._straight(self._forward(best + step)) - self._straight(self._forward(best - step))
                for step in np.eye(2)
            ]
            tried = best + (miss[:, None] @ np.linalg.pinv(np.stack(slopes, axis=1) / 2))[:, 0]
            left = straight - self._straight(self._forward(tried))
            is_better = np.square(left).sum(axis=1) < np.square(miss).sum(axis=1)
            best[is_better], miss[is_better] = tried[is_better], left[is_better]
        # The nearest pixel must not pass for the place of a point that was never reached.
        return np.where(np.linalg.norm(miss, axis=1, keepdims=True) > _FOUND, best + miss, best)


def centre_of(placement: Georeference | None, shape: tuple[int, ...]) -> tuple[float, float] | None:
    """Latitude and longitude of the middle of the scene."""
    if not placement or not is_on_earth(placement):
        return None
    middle = np.array([shape[0] / 2]), np.array([shape[1] / 2])
    (x,), (y,) = Locator(replace(placement, read_grids=None), shape).to_ground(*middle, DEGREES)
    return (round(float(y), 6), round((float(x) + 180) % 360 - 180, 6)) if np.isfinite(x + y) else None


def describe_origin(placement: Georeference, shape: tuple[int, ...]) -> str:
    """Of its first pixel's outer corner."""
    if not placement.transform and not placement.control_points:
        return " ".join(next(iter(placement.envi.values())).split())[:100]
    (x,), (y,) = Locator(placement, shape).to_ground(np.zeros(1), np.zeros(1))
    return f"{x:.10g}, {y:.10g} in {describe_system(placement.crs)}"


def describe_system(crs: str) -> str:
    if not crs:
        return "a system that is not given"
    return f"EPSG:{code}" if (code := _system(crs).to_epsg()) else _system(crs).to_wkt().split('"')[1]

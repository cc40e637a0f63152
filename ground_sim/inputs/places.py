"""Where on Earth a scene is: from its pixels to the ground, and back."""

import importlib.util
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from flight_app.inputs.cube import Georeference

DEGREES = "EPSG:4326"  # with the longitude as x
_CONTROL_POINTS_A_SIDE = 9
_NEWTON_STEPS = 6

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
    from rasterio.warp import transform

    x, y = (np.array(each, float) for each in points)
    known = np.isfinite(x) & np.isfinite(y) & ((np.abs(y) <= 90) | (not is_geographic(source)))
    x[~known] = y[~known] = np.nan
    try:
        x[known], y[known] = transform(_system(source), _system(target), x[known], y[known])
    except Exception:  # GDAL's own errors have no public class; the points are simply not on this Earth
        x[:] = y[:] = np.nan
    return np.where(np.isfinite(x), x, np.nan), np.where(np.isfinite(y), y, np.nan)


class Locator:
    """Lines and samples are counted from the scene's corner here, so the first pixel's centre is 0.5, 0.5."""

    def __init__(self, placement: Georeference, shape: tuple[int, ...]) -> None:
        self._placement, self._shape = placement, shape[:2]

    def to_ground(self, line: np.ndarray, sample: np.ndarray, crs: str = "") -> Points:
        """x and y, in the scene's own system unless another is given."""
        x, y = self._forward(np.column_stack([line, sample]).astype(float)).T
        return reprojected((x, y), self._placement.crs, crs)

    def to_pixels(self, x: np.ndarray, y: np.ndarray, crs: str = "") -> Points:
        """Lines and samples, which may lie outside the scene, or be NaN."""
        x, y = reprojected((x, y), crs, self._placement.crs)
        if is_geographic(self._placement.crs):
            x = unwrapped(x, self._forward(np.array([self._shape]) / 2)[0, 0])
        ground = np.column_stack([x, y])
        pixels = self._straight(ground)
        if not self._placement.transform:
            known = np.isfinite(pixels).all(axis=1)
            pixels[known] = self._inverse(ground[known], pixels[known])
        return pixels[:, 0], pixels[:, 1]

    @cached_property
    def _affine(self) -> np.ndarray:
        """(3, 2), from line, sample and 1: the transform, or the one that is nearest to the control points."""
        if self._placement.transform:
            a, b, c, d, e, f = self._placement.transform
            return np.array([[b, e], [a, d], [c, f]])
        points = np.array(self._placement.control_points)
        return np.linalg.lstsq(np.column_stack([points[:, :2], np.ones(len(points))]), points[:, 2:], rcond=None)[0]

    def _straight(self, ground: np.ndarray) -> np.ndarray:
        return (ground - self._affine[2]) @ np.linalg.pinv(self._affine[:2])

    @cached_property
    def _bends(self) -> np.ndarray:
        """(2, lines, samples): how far the grids lie from the affine transform."""
        from scipy.ndimage import distance_transform_edt

        assert self._placement.read_grids
        centres = np.moveaxis(np.indices(self._shape) + 0.5, 0, 2)
        bends = np.array(self._placement.read_grids()) - np.moveaxis(centres @ self._affine[:2] + self._affine[2], 2, 0)
        if (unknown := np.isnan(bends).any(axis=0)).any():
            bends = bends[:, *distance_transform_edt(unknown, return_distances=False, return_indices=True)]
        return bends

    def _terms(self, pixels: np.ndarray) -> np.ndarray:
        line, sample = (pixels / self._shape).clip(-0.5, 1.5).T
        return np.column_stack([line**0, line, sample, line**2, line * sample, sample**2])

    def _forward(self, pixels: np.ndarray) -> np.ndarray:
        ground = pixels @ self._affine[:2] + self._affine[2]
        if self._placement.read_grids:
            from scipy.ndimage import map_coordinates

            return ground + np.column_stack(
                [map_coordinates(each, pixels.T - 0.5, order=1, mode="nearest") for each in self._bends]
            )
        points = np.array(self._placement.control_points)
        if len(points) < 6:
            return ground
        # Of the second order, as in gdalwarp.
        bends = points[:, 2:] - points[:, :2] @ self._affine[:2] - self._affine[2]
        return ground + self._terms(pixels) @ np.linalg.lstsq(self._terms(points[:, :2]), bends, rcond=None)[0]

    @cached_property
    def _search(self) -> tuple[np.ndarray, Any]:
        from scipy.spatial import KDTree

        centres = np.column_stack(lattice(self._shape, 700)) + 0.5
        return centres, KDTree(self._straight(self._forward(centres)), balanced_tree=False)

    def _inverse(self, ground: np.ndarray, straight: np.ndarray) -> np.ndarray:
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
        return best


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

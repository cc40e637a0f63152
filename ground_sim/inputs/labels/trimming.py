"""Cuts lines and polygons down to a scene's surroundings, in their own system.

Projected corner by corner, a shape on the far side of the Earth may turn inside out and cover the scene, and one that
reaches far may have corners with no place at all.
"""

from collections.abc import Iterator

import numpy as np

from ground_sim.inputs.places import Locator, is_geographic, lattice, unwrapped

_MARGIN = 0.5  # of the scene's extent
_STEPS = 200  # across the surroundings, by which a long edge keeps its course when it is projected
_JUMP = 270  # degrees; a longer edge is meant the short way, while a box from −100 to 100 is meant as it is
_HALF_TURN = 180 - 1e-7  # short of the seam, so that rounding cannot put a corner on its other side

Rings = list[np.ndarray]  # (n, 2) each: x and y


class Surroundings:
    """A box about the scene, in the labels' system."""

    def __init__(self, locator: Locator, shape: tuple[int, int], crs: str) -> None:
        self._in_degrees, self._has_seam = is_geographic(crs), locator.has_seam
        line, sample = np.multiply(lattice((17, 17), 17), np.reshape(shape, (2, 1)) / 16)
        points = np.column_stack(locator.to_ground(line, sample, crs))
        points = points[np.isfinite(points).all(axis=1)]
        self._is_empty = not len(points)
        points = np.zeros((1, 2)) if self._is_empty else points
        self._middle = float(points[len(points) // 2, 0])
        if self._in_degrees:
            points[:, 0] = unwrapped(points[:, 0], self._middle)
        margin = _MARGIN * np.ptp(points, axis=0)
        self._low, self._high = points.min(axis=0) - margin, points.max(axis=0) + margin
        if self._in_degrees:
            self._low = np.maximum(self._low, (self._middle - _HALF_TURN, -90))
            self._high = np.minimum(self._high, (self._middle + _HALF_TURN, 90))

    def pieces(self, rings: Rings, is_polygon: bool) -> Iterator[Rings]:
        """A shape that lies near stays as it is: its edges run straight on the scene, as GDAL draws them."""
        if self._is_empty or (self._in_degrees and np.abs(rings[0]).max() > 720):
            return
        if self._is_near(rings[0]):
            yield rings
            return
        rings = [np.vstack([ring, ring[:1]]) for ring in rings] if is_polygon else rings  # some are given open
        turns = [0]
        if self._in_degrees:
            rings = [_unrolled(ring, is_polygon) for ring in rings]
            middle = (rings[0][:, 0].min() + rings[0][:, 0].max()) / 2
            rings[1:] = [ring - (360 * round((ring[:, 0].mean() - middle) / 360), 0) for ring in rings[1:]]
            turns = [round((self._middle - middle) / 360) + each for each in (-1, 0, 1)]
        for turn in turns:
            outline, *holes = (self._clipped(ring + np.array([360 * turn, 0]), is_polygon) for ring in rings)
            if is_polygon and len(outline) > 3:
                yield [self._in_steps(ring) for ring in (outline, *holes) if len(ring) > 3]
            elif not is_polygon:
                yield from ([self._in_steps(run)] for run in self._runs(outline) if len(run) > 1)

    def _is_near(self, ring: np.ndarray) -> bool:
        if self._in_degrees:
            x = unwrapped(ring[:, 0], self._middle)
            if _rounds_the_world(ring).any() or (self._has_seam and (np.abs(np.diff(x)) > 180).any()):
                return False
            ring = np.column_stack([x, ring[:, 1]])
        return bool(((ring >= self._low) & (ring <= self._high)).all())

    def _clipped(self, ring: np.ndarray, is_closed: bool) -> np.ndarray:
        """Sutherland and Hodgman's method: what lies outside is replaced by a way along the box."""
        if (ring.max(axis=0) <= self._low).any() or (ring.min(axis=0) >= self._high).any():
            return ring[:0]
        for axis, side, bounds in ((0, 1, self._low), (0, -1, self._high), (1, 1, self._low), (1, -1, self._high)):
            depth = side * (ring[:, axis] - bounds[axis])
            before = np.flatnonzero(np.diff(depth >= 0))
            share = depth[before] / (depth[before] - depth[before + 1])
            crossings = ring[before] + share[:, None] * (ring[before + 1] - ring[before])
            crossings[:, axis] = bounds[axis]
            ring = np.insert(ring, before + 1, crossings, axis=0)[np.insert(depth >= 0, before + 1, True)]
            if is_closed and len(ring) and (ring[0] != ring[-1]).any():
                ring = np.vstack([ring, ring[:1]])
        return ring

    def _runs(self, line: np.ndarray) -> Rings:
        """Without its ways along the box."""
        on_side = np.hstack([line == self._low, line == self._high])
        return np.split(line, np.flatnonzero((on_side[:-1] & on_side[1:]).any(axis=1)) + 1)

    def _in_steps(self, ring: np.ndarray) -> np.ndarray:
        steps = np.ceil(_STEPS * (np.abs(np.diff(ring, axis=0)) / (self._high - self._low)).max(axis=1)).clip(1)
        corners = np.r_[0, np.cumsum(steps)]
        return np.column_stack([np.interp(np.arange(corners[-1] + 1), corners, each) for each in ring.T])


def _rounds_the_world(ring: np.ndarray) -> np.ndarray:
    """For each edge: as one from −180 to 180 does."""
    return np.abs(np.diff(ring[:, 0])) > 2 * _HALF_TURN


def _unrolled(ring: np.ndarray, is_polygon: bool) -> np.ndarray:
    """An edge from 179 to −179 crosses 180°. A ring about a pole is closed over it."""
    steps = np.diff(ring[:, 0])
    turns = np.r_[0, np.cumsum(np.sign(steps) * ((np.abs(steps) > _JUMP) & ~_rounds_the_world(ring)))]
    ring = np.column_stack([ring[:, 0] - 360 * turns, ring[:, 1]])
    if is_polygon and turns[-1]:
        pole = np.copysign(90, ring[:, 1].mean())
        return np.vstack([ring, (ring[-1, 0], pole), (ring[0, 0], pole), ring[0]])
    return ring

"""A plane that touches the globe at a scene's middle. Degrees jump at 180° and meet at a pole; it does neither."""

import numpy as np


def _directions(degrees: np.ndarray) -> np.ndarray:
    longitude, latitude = np.radians(degrees).T
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


class Plane:
    """Stereographic, in Earth radii: the far side lies far out. Points are (n, 2), with the longitude first.

    It is only a place to interpolate in, and is always undone, so the Earth's flattening costs nothing. It needs no
    PROJ, which the ARM image lacks.
    """

    def __init__(self, degrees: np.ndarray) -> None:
        directions = _directions(degrees)
        x, y, z = directions.sum(axis=0)
        self.longitude, self.latitude = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).tolist()
        east, north = (self.longitude + 90, 0), (self.longitude, self.latitude + 90)
        self._axes = _directions(np.array([east, north, (self.longitude, self.latitude)]))
        self.holds_all = bool((directions @ self._axes[2] > 0).all())  # they lie in its own hemisphere

    def from_degrees(self, degrees: np.ndarray) -> np.ndarray:
        turned = _directions(degrees) @ self._axes.T
        nearness = 1 + turned[:, 2:]
        return 2 * turned[:, :2] / np.where((nearness > 1e-9) & (np.abs(degrees[:, 1:]) <= 90), nearness, np.nan)

    def to_degrees(self, points: np.ndarray) -> np.ndarray:
        x, y, z = (np.column_stack([points, 1 - np.square(points).sum(axis=1) / 4]) @ self._axes).T
        return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))

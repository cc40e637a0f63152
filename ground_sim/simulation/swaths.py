"""Made-up places, for scenes that have none."""

import numpy as np

SWATH_KM = 70.0  # about HYPSO's
_EARTH_KM = 6371.0
_POINTS_A_SIDE = 9


def swath(
    shape: tuple[int, ...], latitude: float, longitude: float, heading: float, width_km: float = SWATH_KM
) -> np.ndarray:
    """Control points (n, 4) of square pixels around that centre. Lines run towards `heading`, in degrees from north."""
    line, sample = (
        each.ravel() for each in np.meshgrid(*(np.linspace(0, size - 1, _POINTS_A_SIDE) for size in shape[:2]))
    )
    along, across = (
        (np.array([line, sample]) - (np.array(shape[:2])[:, None] - 1) / 2) * width_km / shape[1] / _EARTH_KM
    )
    up, around, turn = np.radians([latitude, longitude, heading])
    centre = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    east = np.array([-np.sin(around), np.cos(around), 0])
    forward = np.cos(turn) * np.cross(centre, east) + np.sin(turn) * east
    x, y, z = (centre + along[:, None] * forward + across[:, None] * np.cross(centre, forward)).T
    return np.column_stack([line, sample, np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))])

"""From pixels to a plane, by control points or by the place of every pixel. All points are (n, 2)."""

from collections.abc import Callable

import numpy as np

_TABLE_CELLS = 128  # a side; a spline is too slow to work out for every pixel
_MOST_KNOTS = 1100  # a spline takes time by their cube

Surface = Callable[[np.ndarray], np.ndarray]


def is_lattice(pixels: np.ndarray) -> bool:
    """Points that share their lines and samples were computed. Others were picked on a picture, and are noisy."""
    counts = [len(np.unique(each.round(3))) for each in pixels.T]
    return min(counts) > 1 and len(pixels) >= 2 * max(counts)


def _extent(pixels: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The corner and the size of the scene with its points, which for a window may lie far outside it."""
    low = np.minimum(pixels.min(axis=0), 0)
    return low, np.maximum(pixels.max(axis=0), shape) - low


def polynomial_through(pixels: np.ndarray, places: np.ndarray, shape: tuple[int, ...]) -> Surface:
    """By least squares: a quadratic, as in gdalwarp, if the points settle one."""
    low, size = _extent(pixels, shape)

    def terms(at: np.ndarray) -> np.ndarray:
        scaled = (at - low) / size
        line, sample = scaled.clip(-0.5, 1.5).T  # further out it goes on straight, and cannot turn back
        return np.column_stack([np.ones(len(at)), scaled, line**2, line * sample, sample**2])

    count = 6 if np.linalg.matrix_rank(terms(pixels), 1e-7) == 6 else 3
    weights = np.linalg.lstsq(terms(pixels)[:, :count], places, rcond=None)[0]
    return lambda at: terms(at)[:, :count] @ weights


def through_points(pixels: np.ndarray, places: np.ndarray, shape: tuple[int, ...]) -> Surface:
    """The polynomial. On a lattice, a thin-plate spline takes up what that leaves."""
    polynomial, (low, size) = polynomial_through(pixels, places, shape), _extent(pixels, shape)
    if not is_lattice(pixels) or np.linalg.matrix_rank(pixels - pixels[0]) < 2:
        return polynomial
    from scipy.interpolate import RBFInterpolator  # slow to import

    knots = np.unique(pixels, axis=0, return_index=True)[1]
    knots = np.random.default_rng(0).permutation(knots)[:_MOST_KNOTS]
    spline = RBFInterpolator((pixels[knots] - low) / size, (places - polynomial(pixels))[knots])
    nodes = np.indices((_TABLE_CELLS + 1,) * 2)
    table = spline(nodes.reshape(2, -1).T / _TABLE_CELLS).T.reshape(nodes.shape)
    return lambda at: polynomial(at) + _looked_up(table, (at - low) / size * _TABLE_CELLS)


def through_grids(places: np.ndarray, straight: Surface, shape: tuple[int, ...]) -> Surface:
    """`places` has a row for every pixel's centre. Past the edges, and where one is NaN, it runs as `straight` does."""
    bends = (places - straight(np.indices(shape).reshape(2, -1).T + 0.5)).T.reshape(2, *shape)
    if (unknown := np.isnan(bends).any(axis=0)).any():
        from scipy.ndimage import distance_transform_edt

        bends = bends[:, *distance_transform_edt(unknown, return_distances=False, return_indices=True)]
    return lambda at: straight(at) + _looked_up(bends, at - 0.5)


def _looked_up(table: np.ndarray, at: np.ndarray) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    within = np.nan_to_num(at).clip(0, np.array(table.shape[1:]) - 1)
    return np.column_stack([map_coordinates(each, within.T, order=1, mode="nearest") for each in table])

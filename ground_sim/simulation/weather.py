"""Drawn clouds, floods and blooms, laid over a cube."""

import numpy as np

from ground_sim.inputs import Cube
from ground_sim.simulation.light import as_samples, mean_spectrum

_BRIGHTNESS = 1.8  # times the mean ground


def cloud_depth(shape: tuple[int, ...], cover: float, seed: int) -> np.ndarray:
    """(lines, samples): 0 where it is clear, and up to 1 over that share of the scene."""
    from scipy.ndimage import gaussian_filter  # slow to load

    random = np.random.default_rng([seed, 13])
    sizes = min(shape[:2]) / np.array([9, 22, 55])
    field = sum(size**1.5 * gaussian_filter(random.standard_normal(shape[:2]), size, mode="wrap") for size in sizes)
    depth = np.clip(field - np.quantile(field, 1 - cover), 0, None)
    return np.asarray(depth / (depth.max() or 1))


def under_cloud(cube: Cube, depth: np.ndarray) -> Cube:
    """A cloud is opaque, brighter than the ground, and flatter in spectrum."""
    mean = np.abs(mean_spectrum(cube))
    cloud = _BRIGHTNESS * (0.7 * mean + 0.3 * np.sqrt(mean * mean.max()))

    def read(start: int, stop: int) -> np.ndarray:
        block, here = cube[start:stop].astype(float), depth[start:stop, :, None]
        texture = 0.05 * (block - mean)  # keeps the camera's noise
        return as_samples(np.where(here > 0, cloud * (0.85 + 0.3 * here) + texture, block), cube.dtype)

    return cube.with_lines(read, cube.dtype)


def under_water(cube: Cube, depth: np.ndarray) -> Cube:
    """Water is about as bright as the ground in the blue, and nearly black in the infrared."""
    mean = np.abs(mean_spectrum(cube))
    water = mean * np.interp(np.linspace(0, 1, len(mean)), (0, 0.1, 0.2, 1), (0.9, 0.7, 0.2, 0.1))

    def read(start: int, stop: int) -> np.ndarray:
        block, here = cube[start:stop].astype(float), depth[start:stop, :, None]
        return as_samples(np.where(here > 0, water * (1.05 - 0.1 * here) + 0.02 * (block - mean), block), cube.dtype)

    return cube.with_lines(read, cube.dtype)


def in_bloom(cube: Cube, depth: np.ndarray) -> Cube:
    """Algae on standing water: a peak in the green, another at the red edge, and little beyond."""
    mean = np.abs(mean_spectrum(cube))
    place = np.linspace(0, 1, len(mean))
    algae = mean * np.interp(place, (0, 0.04, 0.08, 0.13, 0.16, 0.25, 1), (0.8, 0.9, 1.5, 0.8, 1.4, 0.7, 0.6))

    def read(start: int, stop: int) -> np.ndarray:
        block, here = cube[start:stop].astype(float), depth[start:stop, :, None]
        return as_samples(np.where(here > 0, algae * (0.95 + 0.1 * here) + 0.1 * (block - mean), block), cube.dtype)

    return cube.with_lines(read, cube.dtype)

"""New light, laid over a cube: what another day does to the same ground."""

import numpy as np

from ground_sim.inputs import Cube

EXPOSURE = 2.0  # from its inverse up to this
TILT = 0.08  # smoothly over the spectrum
ABSORPTION = 0.15  # of each absorption band's depth
HAZE = 0.12  # at the blue end, of the brightest band's mean
DRIFT = 0.1  # bands


def mean_spectrum(cube: Cube) -> np.ndarray:
    """Of a few lines."""
    lines = np.unique(np.linspace(0, cube.shape[0] - 1, 16).astype(int)).tolist()
    pixels = np.concatenate([cube[line : line + 1][0] for line in lines]).astype(float)
    known = np.isfinite(pixels)
    return pixels.sum(axis=0, where=known) / known.sum(axis=0).clip(1)


def gas_transmission(spectrum: np.ndarray) -> np.ndarray:
    """A mean spectrum over its upper envelope: the dips are taken for the air's absorption bands."""
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d  # slow to load

    bands = len(spectrum)
    continuum = gaussian_filter1d(maximum_filter1d(spectrum, max(bands // 8, 1)), bands / 30)
    return np.divide(spectrum, continuum, where=continuum > 0, out=np.ones(bands)).clip(0.05, 1)


def as_samples(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Counts are rounded, and clip."""
    if dtype.kind != "f":
        values = values.round().clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    return values.astype(dtype)


def in_new_light(cube: Cube, seed: int) -> Cube:
    """Each effect is drawn evenly, up to its limit above. The cube's metadata says nothing of them."""
    random, bands, mean = np.random.default_rng([seed, 10]), cube.shape[2], mean_spectrum(cube)
    place = np.linspace(0, 1, bands)
    if cube.wavelengths and cube.wavelengths[0] > cube.wavelengths[-1]:
        place = place[::-1]
    exposure = EXPOSURE ** random.uniform(-1, 1)
    tilt = 1 + TILT * (random.uniform(-1, 1) * (2 * place - 1) + random.uniform(-0.5, 0.5) * np.cos(2 * np.pi * place))
    gain = exposure * tilt * gas_transmission(mean) ** random.uniform(-ABSORPTION, ABSORPTION)
    haze = exposure * random.uniform(0, HAZE) * mean.max() * np.exp(-random.uniform(3, 8) * place)
    drift = random.uniform(-DRIFT, DRIFT) if bands >= 32 else 0.0  # broad bands do not overlap
    beside = (np.arange(bands) + (1 if drift > 0 else -1)).clip(0, bands - 1)

    def read(start: int, stop: int) -> np.ndarray:
        block = cube[start:stop].astype(float)
        step = np.subtract(block[..., beside], block, out=np.zeros_like(block), where=np.isfinite(block))
        return as_samples((block + abs(drift) * step) * gain + haze, cube.dtype)

    return cube.with_lines(read, cube.dtype)

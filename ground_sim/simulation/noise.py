"""Faults of a sensor, laid over a cube. A line gets the same ones however the cube is read."""

import numpy as np

from flight_app.base.value_class import value_class
from ground_sim.inputs import Cube
from ground_sim.simulation.light import as_samples

GAUSSIAN_DEVIATION = 0.05  # of each band's range
FLOAT_FULL_WELL = 10_000  # photons in the brightest sample of a cube that is not in counts
_LINES, _COLUMNS, _SHIFTS = range(3)


def band_ranges(cube: Cube) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.full(cube.shape[2], np.inf), np.full(cube.shape[2], -np.inf)
    for start, stop in cube.chunks():
        pixels = cube[start:stop].reshape(-1, cube.shape[2]).astype(float)
        low = np.minimum(low, pixels.min(axis=0, where=np.isfinite(pixels), initial=np.inf))
        high = np.maximum(high, pixels.max(axis=0, where=np.isfinite(pixels), initial=-np.inf))
    return np.where(low <= high, low, 0), np.where(low <= high, high, 0)


@value_class
class Noise:
    gaussian: float = 0.0  # each of these three is the share of pixels that it hits
    impulse: float = 0.0  # wholly black or white
    poisson: float = 0.0
    dead_columns: float = 0.0
    shift: int = 0  # each line is rolled by up to this many samples
    seed: int = 0

    def _random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *key])

    def move(self, block: np.ndarray, first_line: int = 0) -> np.ndarray:
        """Shift the lines of a cube, or of its truth."""
        if not self.shift:
            return block
        steps = (self._random(_SHIFTS, first_line + n).integers(-self.shift, self.shift + 1) for n in range(len(block)))
        return np.stack([np.roll(line, step, axis=0) for line, step in zip(block, steps, strict=True)])

    def spoil(self, cube: Cube) -> Cube:
        if self == Noise(seed=self.seed):
            return cube
        samples, counts = cube.shape[1], cube.dtype.kind != "f"
        low, high = band_ranges(cube)
        photons = 1.0 if counts and high.max() < 2**32 else FLOAT_FULL_WELL / (abs(high.max()) or 1)
        dead = self._random(_COLUMNS).permutation(samples)[: round(self.dead_columns * samples)]

        def read(start: int, stop: int) -> np.ndarray:
            block = self.move(cube[start:stop].astype(float), start)
            for number, line in enumerate(block, start):
                random = self._random(_LINES, number)
                shot, blurred, stuck = (random.random(samples) < p for p in (self.poisson, self.gaussian, self.impulse))
                expected = np.nan_to_num(line[shot], posinf=0).clip(0) * photons
                line[shot] += (random.poisson(expected) - expected) / photons
                line[blurred] += random.normal(size=line[blurred].shape) * GAUSSIAN_DEVIATION * (high - low)
                line[stuck] = random.integers(2, size=(stuck.sum(), 1)) * high.max()
            block[:, dead] = 0
            return as_samples(block, cube.dtype)

        return cube.with_lines(read, cube.dtype)

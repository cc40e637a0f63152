"""What daylight does to a spectrum: a gain for each band, and a haze that falls off from the blue.

Sizes are standard deviations, of one capture's light against another's.
"""

import numpy as np

from flight_app.base.value_class import value_class

TILT = 0.1  # of the gain's logarithm, smoothly over the spectrum
ABSORPTION = 0.08  # of the same, over a few bands, as water vapour does
HAZE = 0.18  # of the brightest band's mean
HAZE_PARTS = ((0.5, 1.5), (1.0, 5.0), (0.5, 14.0))  # the size of each, and how fast it falls off over the spectrum

# What a correction leaves:
LEFTOVER_GAIN = (0.012, 0.012, 0.006, 0.003)  # overall, then in one to three half-waves over the spectrum
LEFTOVER_DRIFT = 0.05  # of the bands' centres, in bands
NARROW_BANDS = 32  # with fewer, neighbouring bands do not overlap, and nothing drifts


@value_class
class Channels:
    """The live bands, each by itself or averaged with its neighbours."""

    weights: np.ndarray  # (bands, n); each column adds up to one
    from_blue: np.ndarray  # (1 or 2, bands) from 0 to 1; both directions, if the wavelengths are not known

    @classmethod
    def of(cls, live: np.ndarray, wavelengths: tuple[float, ...] | None, most: int) -> "Channels":
        groups = np.array_split(np.flatnonzero(live), min(most, int(live.sum())))
        weights = np.zeros((len(live), len(groups)))
        for channel, bands in enumerate(groups):
            weights[bands, channel] = 1 / len(bands)
        place = np.linspace(0, 1, len(live))
        if not wavelengths:
            return cls(weights, np.array([place, 1 - place]))
        return cls(weights, place[np.argsort(np.argsort(wavelengths))][None])

    def gain_covariance(self, exposure: float) -> np.ndarray:
        """(n, n) of the gain's logarithm: an overall factor of that deviation, a tilt, and absorption."""
        place = self.from_blue[0] @ self.weights
        apart = np.abs(np.subtract.outer(place, place))
        return exposure**2 + TILT**2 * np.exp(-0.5 * np.square(apart / 0.4)) + ABSORPTION**2 * np.exp(-apart / 0.02)

    def haze(self, brightest: float) -> np.ndarray:
        """(parts, n): one standard deviation of each part of the haze."""
        parts = [size * np.exp(-rate * place) for place in self.from_blue for size, rate in HAZE_PARTS]
        return HAZE * brightest * np.array(parts) @ self.weights


def leftover_light(spectrum: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Changes (n, bands) of a typical spectrum that a correction may leave, each of one standard deviation."""
    place, values = np.linspace(0, np.pi, np.count_nonzero(live)), spectrum[live]
    changes = [size * np.cos(waves * place) * values for waves, size in enumerate(LEFTOVER_GAIN)]
    if len(values) >= NARROW_BANDS:  # drift, and the blur of undoing a smile
        changes += [LEFTOVER_DRIFT * np.gradient(values), LEFTOVER_DRIFT * np.pad(np.diff(values, 2), 1)]
    found = np.zeros((len(changes), len(live)))
    found[:, live] = changes
    return found

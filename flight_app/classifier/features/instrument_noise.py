"""What a push-broom camera adds to a scene besides random noise. Neighbours share it, so it passes for ground."""

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.moments import Moments, principal_axes

PATTERN_SHARE = 0.5  # of the variance in some direction lies between columns, if the camera draws it
PATTERN_SIZE = 0.04  # of a typical spectrum; anything larger is ground, such as a coast that runs along the track
FEWEST_LINES = 8
# Interpolating between bands errs by about so much of a spectrum's second, third and fourth differences.
RESAMPLING_ERRORS = (0.15, 0.08, 0.04)


class ColumnMeans:
    def __init__(self, samples: int, bands: int) -> None:
        self._sums, self._counts = np.zeros((samples, bands), np.float32), np.zeros(samples, int)

    def add(self, spectra: np.ndarray, usable: np.ndarray) -> None:
        """Whole lines of spectra (n, bands)."""
        pixels = np.flatnonzero(usable)
        column = pixels % len(self._sums)
        self._sums += kernels.group_sums(kernels.take(spectra, pixels), column, len(self._sums))
        self._counts += np.bincount(column, minlength=len(self._sums))

    def pattern(self, covariance: np.ndarray, typical: np.ndarray) -> np.ndarray:
        """The part of the scene's `covariance` that is stripes and smile: small, and the same on every line."""
        seen = self._counts >= max(self._counts.max() // 2, FEWEST_LINES)
        between = Moments(len(typical))
        between.add(self._sums[seen] / self._counts[seen, None])
        shares, axes = principal_axes(between.covariance, len(typical), covariance)
        chosen = shares > PATTERN_SHARE
        changes = covariance @ axes[:, chosen] * np.sqrt(shares[chosen].clip(max=1))
        changes = changes[:, np.linalg.norm(changes, axis=0) < PATTERN_SIZE * np.linalg.norm(typical)]
        return changes @ changes.T


def resampling_error(covariance: np.ndarray, typical: np.ndarray, live: np.ndarray) -> np.ndarray:
    """The covariance of what undoing a smile leaves. It differs from column to column."""
    error, bands = np.zeros_like(covariance), np.flatnonzero(live)
    moments = (covariance + np.outer(typical, typical))[np.ix_(bands, bands)]
    if len(bands) < 5:
        return error

    def second(x: np.ndarray) -> np.ndarray:
        return np.pad(np.diff(x, 2, axis=0), ((1, 1), (0, 0)))

    seconds = second(second(moments).T)
    differences = seconds, np.gradient(np.gradient(seconds, axis=0), axis=1), second(second(seconds).T)
    error[np.ix_(bands, bands)] = sum(size**2 * each for size, each in zip(RESAMPLING_ERRORS, differences, strict=True))
    return error

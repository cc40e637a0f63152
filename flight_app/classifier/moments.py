"""Covariances of spectra, and their principal axes."""

import numpy as np
import scipy.linalg

from flight_app import kernels
from flight_app.classifier.streams import spans


class Moments:
    """Running first and second moments of spectra."""

    def __init__(self, bands: int) -> None:
        self.count = 0.0
        self._sum, self._products = np.zeros(bands), np.zeros((bands, bands))

    def add(self, x: np.ndarray, weight: float = 1) -> None:
        if not len(x):
            return
        self.count += weight * len(x)
        self._sum += weight * kernels.group_sums(x, np.zeros(len(x), np.int32), 1)[0]
        bands = np.ascontiguousarray(x.T, np.float32)
        for start, stop in spans(len(bands), 3 * kernels.PANEL):  # only the lower triangle is needed
            self._products[start:, start:stop] += weight * kernels.Projection(x[:, start:stop])(bands[start:])

    @property
    def mean(self) -> np.ndarray:
        return self._sum / max(self.count, 1)

    @property
    def covariance(self) -> np.ndarray:
        products = np.tril(self._products) + np.tril(self._products, -1).T
        return products / max(self.count, 1) - np.outer(self.mean, self.mean)


def _eigenpairs(covariance: np.ndarray, noise: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    try:
        return scipy.linalg.eigh(covariance, noise)
    except np.linalg.LinAlgError:
        if noise is None:
            return scipy.linalg.eigh(covariance, driver="ev")  # slower, and sure to converge
    # Repeated or interpolated bands make the noise singular, and rounding then makes it a little negative.
    variances, directions = _eigenpairs(noise, None)
    floor = max(-4 * variances[0], 1e-9 * variances[-1], 1e-12)
    whitening = directions / np.sqrt(variances.clip(0) + floor)
    values, vectors = _eigenpairs(whitening.T @ covariance @ whitening, None)
    return values, whitening @ vectors


def principal_axes(
    covariance: np.ndarray, count: int, noise: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The `count` largest eigenvalues and their vectors, relative to `noise` if given; zeros past the rank."""
    values, vectors = _eigenpairs(covariance, noise)
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
    real = values > max(1e-7 * values[0], 1e-12)  # below that is float32 rounding
    missing = count - len(values)
    return np.pad(values * real, (0, missing)), np.pad(vectors * real, ((0, 0), (0, missing)))

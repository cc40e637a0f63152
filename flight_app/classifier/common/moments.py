"""Covariances of spectra, and their principal axes."""

from contextlib import suppress

import numpy as np

from flight_app import kernels
from flight_app.base.arithmetic import ceil_div
from flight_app.classifier.common.streams import spans

_LEADING, _PROBED_ROWS = kernels.PANEL, 48


class Moments:
    """Running first and second moments of spectra.

    The sums are in float32, where the rounding of the strong components would be as large as the weak ones, and
    would turn those at random. So a few leading components are taken out of each spectrum, and summed beside it.
    """

    def __init__(self, bands: int) -> None:
        self.count, self._bands = 0.0, bands
        self._leading: np.ndarray | None = None  # (bands, _LEADING)
        self._sum, self._products = np.zeros(_LEADING + bands), np.zeros((_LEADING + bands, _LEADING + bands))

    def add(self, x: np.ndarray, weight: float = 1) -> None:
        if not len(x):
            return
        x = self._split(x)
        self.count += weight * len(x)
        self._sum += weight * kernels.group_sums(x, np.zeros(len(x), np.int32), 1)[0]
        bands = kernels.transpose(x)
        for start, stop in spans(len(bands), 3 * kernels.PANEL):  # only the lower triangle is needed
            self._products[start:, start:stop] += weight * kernels.Projection(x[:, start:stop])(bands[start:])

    def _split(self, x: np.ndarray) -> np.ndarray:
        """Each row's leading components, then what they leave of it."""
        if self._leading is None:
            self._leading = _leading_axes(x[:: ceil_div(len(x), _PROBED_ROWS)].astype(np.float64))
        both = np.empty((len(x), _LEADING + self._bands), np.float32)
        leading = kernels.Projection(self._leading)(x, out=both[:, :_LEADING])
        kernels.take(kernels.subtract(x, kernels.Projection(self._leading.T)(leading)), out=both[:, _LEADING:])
        return both

    def _joined(self, split: np.ndarray) -> np.ndarray:
        """Undoes `_split`, along the first axis."""
        return split[_LEADING:] + (0 if self._leading is None else self._leading @ split[:_LEADING])

    @property
    def mean(self) -> np.ndarray:
        return self._joined(self._sum) / max(self.count, 1)

    @property
    def covariance(self) -> np.ndarray:
        products = np.tril(self._products) + np.tril(self._products, -1).T
        return self._joined(self._joined(products).T) / max(self.count, 1) - np.outer(self.mean, self.mean)


def _leading_axes(rows: np.ndarray) -> np.ndarray:
    """Roughly: a poor choice costs precision, and nothing else."""
    axes = np.zeros((rows.shape[1], _LEADING), np.float32)
    if np.isfinite(products := rows @ rows.T).all():
        found = np.linalg.qr(rows.T @ np.linalg.eigh(products)[1][:, : -_LEADING - 1 : -1])[0]
        axes[:, : found.shape[1]] = found
    return axes


def block_diagonal(first: np.ndarray | float, second: np.ndarray) -> np.ndarray:
    rows, columns = np.atleast_2d(first).shape
    both = np.zeros(np.add(second.shape, (rows, columns)))
    both[:rows, :columns], both[rows:, columns:] = first, second
    return both


def _eigenpairs(covariance: np.ndarray, noise: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    if noise is None:
        return np.linalg.eigh(covariance)
    with suppress(np.linalg.LinAlgError):
        whitening = np.linalg.inv(np.linalg.cholesky(noise)).T
        values, vectors = np.linalg.eigh(whitening.T @ covariance @ whitening)
        return values, whitening @ vectors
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

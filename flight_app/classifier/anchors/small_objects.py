"""Finds small things, such as aircraft and boats: pixels unlike both the scene and their own surroundings."""

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.moments import Moments, principal_axes
from flight_app.classifier.features.basis import CONTEXT, FAULT, MNF, PCA, SPECTRUM, Basis
from flight_app.classifier.light.reference import Reference
from flight_app.classifier.sensor.screening import Fault

ODD_SHARE = 0.03  # of a scene is looked at for small things, and left out of what counts as usual
# The 99.9th percentile of oddness. Fields stay under the first; towns, airports and harbours pass the second.
PLAIN_TAIL, LONG_TAIL = 600.0, 1100.0
SPECKLED = 0.08  # with more of its pixels noisy, a scene's odd ones are the camera's doing
_SMOOTHED_MNF = slice(CONTEXT.start, CONTEXT.start + MNF.stop - MNF.start)


class RoughOddness:
    """Cheap enough for every pixel, and needs no sample of rows: the distance from the mean along each component."""

    def __init__(self, basis: Basis, reference: Reference) -> None:
        axes = basis.axes[:, : PCA.stop - PCA.start]
        along = axes.T @ reference.axes
        variances = reference.shares @ np.square(reference.centres @ along.T) + np.diag(
            along @ reference.within @ along.T
        )
        scales = 1 / np.sqrt(np.r_[basis.typical_residual**2, variances] + 1e-6 * variances.max() + 1e-12)
        self._scaling = kernels.Scaling(np.r_[0, reference.mean @ axes], scales, scales)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        return self._scaling(kernels.take(rows[:, SPECTRUM]))[1]


class _Whitening:
    """So that the usual rows of x have a median squared length of one (Reed and Xiaoli's detector)."""

    def __init__(self, x: np.ndarray) -> None:
        usual = x
        for _ in range(2):
            moments = Moments(x.shape[1])
            moments.add(usual)
            variances, axes = principal_axes(moments.covariance, x.shape[1])
            matrix = axes / np.sqrt(variances + 1e-12)
            squared = kernels.squared_lengths(kernels.Projection(matrix, -moments.mean @ matrix)(x))
            usual = x[squared <= np.quantile(squared, 1 - ODD_SHARE)]
        matrix = matrix / np.sqrt(np.median(squared) + 1e-6)
        self.apply = kernels.Projection(matrix, -moments.mean @ matrix)


class Oddness:
    """Learned from fair samples of rows (n, WIDTH): of the scene, and of where anchors are `allowed`.

    Without `context`, a pixel is compared with the scene alone.
    """

    def __init__(self, sample: np.ndarray, allowed: np.ndarray, context: bool) -> None:
        self._spectra = _Whitening(sample[:, SPECTRUM])
        self._contrast = _Whitening(_contrast(sample)) if context else None
        self.threshold = float(np.quantile(self(sample), 1 - ODD_SHARE))
        tail = (np.quantile(self(allowed), 0.999) - PLAIN_TAIL) / (LONG_TAIL - PLAIN_TAIL)
        self.is_speckled = bool(np.mean(sample[:, FAULT] == Fault.NOISY) > SPECKLED)
        self.prominence = 0.0 if self.is_speckled else float(tail.clip(0, 1))  # of small things in this scene

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        in_the_scene = kernels.squared_lengths(self._spectra.apply(rows[:, SPECTRUM])).astype(np.float64)
        if self._contrast is None:
            return in_the_scene**1.6  # about the scale of the product below
        return in_the_scene * kernels.squared_lengths(self._contrast.apply(_contrast(rows)))

    def are_small(self, rows: np.ndarray) -> np.ndarray:
        """Among plain fields it takes more to be a thing of its own."""
        return (self(rows) > self.threshold + (1 - self.prominence) * PLAIN_TAIL) & (not self.is_speckled)

    def embed(self, rows: np.ndarray) -> np.ndarray:
        """For dividing odd pixels into kinds. Lengths are compressed, or the oddest would take every anchor."""
        x = self._spectra.apply(rows[:, SPECTRUM])
        return x * (kernels.squared_lengths(x)[:, None] + np.float32(1e-6)) ** np.float32(-0.2)


def _contrast(rows: np.ndarray) -> np.ndarray:
    return rows[:, MNF] - rows[:, _SMOOTHED_MNF]

"""Finds small objects, such as aircraft and boats, by Reed and Xiaoli's detector:

    RX(x) = (x − μ)ᵀ Σ⁻¹ (x − μ)

An object is unlike both the scene and its own surroundings. So its score is the RX of its spectrum, times the RX of
what the context filter takes out of it.
"""

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.grouping import compressed
from flight_app.classifier.common.moments import Moments, principal_axes
from flight_app.classifier.features.basis import CONTEXT, MNF, SPECTRUM

RARE_SHARE = 0.03  # of a scene is searched for small objects, and left out of μ and Σ
# The 99.9th percentile of the score. Fields stay under the first; towns, airports and harbours pass the second.
PLAIN_TAIL, LONG_TAIL = 600.0, 1100.0
WITHOUT_CONTEXT = 1.6  # the power of one RX that has about the scale of the product of two
COMPRESSION = 0.2  # of squared lengths, or the most unusual kind of object would take every anchor
_SMOOTHED_MNF = slice(CONTEXT.start, CONTEXT.start + MNF.stop - MNF.start)


class Rx:
    """Learned from a sample (n, d), and scaled so that its median is one."""

    def __init__(self, sample: np.ndarray) -> None:
        usual = sample
        for _ in range(2):
            moments = Moments(sample.shape[1])
            moments.add(usual)
            variances, axes = principal_axes(moments.covariance, sample.shape[1])
            matrix = axes / np.sqrt(variances + 1e-12)
            scores = kernels.squared_lengths(kernels.Projection(matrix, -moments.mean @ matrix)(sample))
            usual = sample[scores <= np.quantile(scores, 1 - RARE_SHARE)]
        matrix = matrix / np.sqrt(np.median(scores) + 1e-6)
        self.whiten = kernels.Projection(matrix, -moments.mean @ matrix)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return kernels.squared_lengths(self.whiten(x))


class ObjectFinder:
    """From the RX of `spectra`, and fair samples of rows: of the `scene`, and of where anchors are `allowed`."""

    def __init__(self, spectra: Rx, scene: np.ndarray, allowed: np.ndarray, has_context: bool) -> None:
        self._spectra, self._contrast = spectra, Rx(_contrast(scene)) if has_context else None
        self._threshold = float(np.quantile(self._score(scene), 1 - RARE_SHARE))
        tail = np.quantile(self._score(allowed), 0.999)
        self.prominence = float(np.interp(tail, (PLAIN_TAIL, LONG_TAIL), (0, 1)))  # of small objects in this scene

    def _score(self, rows: np.ndarray) -> np.ndarray:
        in_the_scene = self._spectra(rows[:, SPECTRUM]).astype(np.float64)
        return in_the_scene * self._contrast(_contrast(rows)) if self._contrast else in_the_scene**WITHOUT_CONTEXT

    def are_rare(self, rows: np.ndarray) -> np.ndarray:
        return self._score(rows) > self._threshold

    def are_objects(self, rows: np.ndarray) -> np.ndarray:
        """Among plain fields it takes more than being rare."""
        return self._score(rows) > self._threshold + (1 - self.prominence) * PLAIN_TAIL

    def embed(self, rows: np.ndarray) -> np.ndarray:
        """A space in which to sort rare pixels into kinds."""
        return compressed(self._spectra.whiten(rows[:, SPECTRUM]), COMPRESSION, 1e-6)


def _contrast(rows: np.ndarray) -> np.ndarray:
    return rows[:, MNF] - rows[:, _SMOOTHED_MNF]

"""A second classifier, which ignores the light instead of correcting it. It sees only a sample of the capture.

In the logarithm of a spectrum, a gain is an offset. So with z = log x, pixels are compared by

    d(z, z')² = (z − z')ᵀ (W + L)⁻¹ (z − z'),

where W is the scatter of the training spectra within their classes, and L the scatter that random light adds.
Stage one's regression then gives the classes. It is weaker than the model on classes that are nearly alike, but
it needs no estimate of the light. So it guides that estimate, and then checks it.
"""

import numpy as np

from flight_app import kernels
from flight_app.base.value_class import value_class
from flight_app.classifier.common.regression import regress, squared_distances
from flight_app.classifier.light.variation import Channels

DARKEST = 0.02  # of the brightest band; below this, the logarithm would magnify noise
EXPOSURE = 0.5  # the deviation of its logarithm; brightness still says a little of the class
HAZE_SHARE = 1 / 3  # of the haze that is possible; to ignore all of it would be to ignore dark ground
# Deviations. Classes that lie closer are told apart by detail which it does not see, and one class has no gap.
CLASS_GAPS = 0.5, 3.0


@value_class
class Opinion:
    scores: np.ndarray  # (n, classes), each row adding up to one
    distance: np.ndarray  # (n,) to the nearest training spectrum, in deviations a channel


def _class_gap(x: np.ndarray, answers: np.ndarray) -> float:
    """The usual distance from a row to the nearest of another class."""
    squared = np.where(answers[:, None] != answers, squared_distances(x), np.inf).min(axis=1)
    return float(np.sqrt(np.median(squared)).clip(*CLASS_GAPS))


class InvariantClassifier:
    """Learned from `spectra` (m, n) in those `channels`, with black at zero. `answers` (m,) count classes from 0."""

    def __init__(self, spectra: np.ndarray, answers: np.ndarray, channels: Channels) -> None:
        brightest = max(float(np.abs(spectra).mean(axis=0).max()), 1e-6)
        self._darkest = DARKEST * brightest
        logs, one_hot = self._log(spectra), np.eye(answers.max() + 1)[answers]
        scatter = logs - (one_hot.T @ logs / one_hot.sum(axis=0).clip(1)[:, None])[answers]
        covariance = scatter.T @ scatter / len(logs) + channels.gain_covariance(EXPOSURE)
        for haze in channels.haze(HAZE_SHARE * brightest):
            change = self._log(spectra + haze) - logs
            covariance += change.T @ change / len(logs)
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
        self._whiten = kernels.Projection(whitening, -logs.mean(axis=0) @ whitening)
        taught = self._whiten(logs)
        regression = regress(taught)
        self._to_taught, self._rate = kernels.Distances(taught), regression.rate
        self.class_gap = _class_gap(taught / np.sqrt(spectra.shape[1]), answers)
        self._scores = kernels.Projection(regression.coefficients(one_hot))

    def _log(self, spectra: np.ndarray) -> np.ndarray:
        return np.log(spectra.clip(0) + self._darkest)

    def __call__(self, spectra: np.ndarray) -> Opinion:
        squared = self._to_taught(self._whiten(self._log(spectra)))
        distance = np.sqrt(kernels.smallest(squared, 1)[1][:, 0] / spectra.shape[1])
        scores = np.square(np.square(self._scores(kernels.decay(squared, self._rate)).clip(1e-3)))
        return Opinion(scores / scores.sum(axis=1, keepdims=True), distance)

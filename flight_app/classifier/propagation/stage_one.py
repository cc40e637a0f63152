"""Stage one: the anchors' labels U spread to each pixel by itself.

The paper takes Gaussian affinities Z between pixels and anchors (Eq. 1), and first soft labels

    F0 = Z U.    (Eq. 2)

That counts a class once for each of its anchors nearby. So a model of labels has F0 = Z (K + λI)⁻¹ U, with the
kernel and the coefficients of `common/regression.py`, raised to the fourth power and scaled to sum to one.
Clusters, and labels too many to regress, use Eq. 2 as it is, over each pixel's two nearest anchors.
"""

from typing import NamedTuple

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.grouping import DISTANCE_CELLS
from flight_app.classifier.common.streams import joined, spans
from flight_app.classifier.model.model import Model


class FirstLabels(NamedTuple):
    anchor: np.ndarray  # (n, 2) the nearest, and the second
    distance: np.ndarray  # (n, 2) squared, to those
    scores: np.ndarray  # (n, columns) F0

    def of(self, pixels: np.ndarray) -> "FirstLabels":
        return FirstLabels(
            _pairs_at(self.anchor, pixels), _pairs_at(self.distance, pixels), kernels.take(self.scores, pixels)
        )


def _pairs_at(pairs: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """pairs[pixels], with each pair moved as one word."""
    return pairs.view(np.uint64).ravel()[pixels].view(pairs.dtype).reshape(-1, 2)


class StageOne:
    """`sharpness` is 1 / 2σ² of Eq. 1, in units of a pixel's squared distance to its nearest anchor."""

    def __init__(self, model: Model, sharpness: float) -> None:
        self._model, self._sharpness = model, sharpness
        self._to_anchors = kernels.Distances(model.anchors)
        columns = kernels.score_columns(len(model.classes))
        spare = columns - len(model.classes)
        self._class_of_column = np.pad(model.classes, (0, spare))
        self.anchor_labels = np.eye(columns, dtype=np.float32)[model.answers]  # U
        self.anchor_labels[model.silent] = 0
        self.coefficients = None if model.coefficients is None else np.pad(model.coefficients, ((0, 0), (0, spare)))
        self._regression = None if self.coefficients is None else kernels.Projection(self.coefficients)

    def __call__(self, x: np.ndarray) -> FirstLabels:
        """Of pixels (n, d) in the model's space."""
        parts = []
        for start, stop in spans(len(x), DISTANCE_CELLS // self._to_anchors.columns):
            squared = self._to_anchors(x[start:stop])
            anchor, distance = _nearest_two(squared)
            scores = self.regressed(squared, self._regression) if self._regression else self._votes(anchor, distance)
            parts.append((anchor, distance, scores))
        return FirstLabels(*joined(parts))

    def by_nearest_anchor(self, x: np.ndarray) -> FirstLabels:
        """With each pixel's row of Z cut to its largest entry: cheap, and enough where the graph will decide."""
        step = DISTANCE_CELLS // self._to_anchors.columns
        anchor, distance = joined(
            [_nearest_two(self._to_anchors(x[start:stop])) for start, stop in spans(len(x), step)]
        )
        return FirstLabels(anchor, distance, kernels.take(self.anchor_labels, anchor[:, 0]))

    def regressed(self, squared: np.ndarray, coefficients: kernels.Projection) -> np.ndarray:
        """F0 from the squared distances (n, m) to the anchors, which it overwrites."""
        scores = coefficients(kernels.decay(squared, self._model.rate))
        kernels.sharpen(scores)
        return scores

    def affinities(self, distance: np.ndarray) -> np.ndarray:
        """Eq. 1 for each pixel's two nearest anchors (n, 2), scaled to sum to one."""
        return kernels.affinities(distance, self._sharpness)

    def verdicts(self, scores: np.ndarray) -> np.ndarray:
        """The class with the largest score, and its share of them all as the confidence."""
        return kernels.winners(scores, self._class_of_column)

    def _votes(self, anchor: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """Eq. 2"""
        scores = np.zeros((len(anchor), len(self._class_of_column)), np.float32)
        z, row_starts = self.affinities(distance), np.arange(0, scores.size, scores.shape[1])
        for rank in (0, 1):
            scores.ravel()[row_starts + self._model.answers.take(anchor[:, rank])] += z[:, rank]
        return scores


def _nearest_two(squared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if squared.shape[1] == 1:
        return np.zeros((len(squared), 2), np.int32), squared.repeat(2, axis=1)
    return kernels.smallest(squared, 2)

"""Accuracy against ground truth. Unknown counts as wrong; pixels without truth do not count."""

import numpy as np

from flight_app.base.value_class import value_class


@value_class
class Accuracy:
    overall: float
    average: float
    kappa: float
    per_class: dict[int, float]
    confusion: dict[int, dict[int, int]]  # by true class, then by mapped class


def confusion_matrix(labels: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(256, 256), true class by mapped class."""
    labelled = truth > 0
    return np.bincount(256 * truth[labelled].astype(np.intp) + labels[labelled], minlength=256**2).reshape(256, 256)


def accuracy(labels: np.ndarray, truth: np.ndarray) -> Accuracy:
    counts = confusion_matrix(labels, truth)
    shares = counts / counts.sum()
    classes = np.flatnonzero(counts.sum(axis=1)).tolist()
    per_class = {c: float(counts[c, c] / counts[c].sum()) for c in classes}
    overall, chance = float(np.trace(counts) / counts.sum()), float(shares.sum(axis=0) @ shares.sum(axis=1))
    kappa = (overall - chance) / (1 - chance) if chance < 1 else 1.0
    confusion = {c: {m: int(counts[c, m]) for m in np.flatnonzero(counts[c]).tolist()} for c in classes}
    return Accuracy(overall, float(np.mean(list(per_class.values()))), kappa, per_class, confusion)

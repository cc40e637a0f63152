"""Kernel ridge regression of the labels, which is stage one, and what it says of the labels themselves.

Plain votes Z U count a class as often as it has anchors nearby; K⁻¹ U discounts the crowd.
"""

from dataclasses import dataclass

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.streams import spans

MAX_REGRESSION = 512  # anchors; so many that plain votes do as well, at far less cost
STANDING_OUT = 1.0  # by so much, the evidence against a label must pass that against most others,
DOUBT = 0.35, 0.75  # but within these bounds
CARELESS = 2  # labels
MOST_DOUBTED = 0.25  # of the labels; past that, it is the features that are at fault


@dataclass(frozen=True)
class Regression:
    rate: float  # of the kernel exp(−rate × distance)
    inverse: np.ndarray  # (m, m) of the kernel matrix, with its ridge

    def coefficients(self, one_hot: np.ndarray) -> np.ndarray:
        return self.inverse @ one_hot

    def left_out(self, one_hot: np.ndarray) -> np.ndarray:
        """(m, c): what the other anchors predict for each."""
        return one_hot - self.coefficients(one_hot) / np.diag(self.inverse)[:, None]


def squared_distances(x: np.ndarray) -> np.ndarray:
    squared = np.ascontiguousarray(kernels.Distances(x)(x))
    np.fill_diagonal(squared, 0)
    return squared


def regress(x: np.ndarray, ridge: np.ndarray) -> Regression:
    """`ridge` (m,) is how loosely each anchor's label is held."""
    squared = squared_distances(x)
    rate = float(np.float32(1 / np.sqrt(max(np.median(squared), 1e-4))))
    return Regression(rate, np.linalg.inv(kernels.decay(squared, rate).astype(np.float64) + np.diag(ridge)))


def doubt(x: np.ndarray, labels: np.ndarray, exempt: np.ndarray, plausible: np.ndarray) -> np.ndarray:
    """For each label that the others contradict, the class that they suggest; 0 for the rest.

    A wrong label lies far nearer to two labels of other classes than to any of its own, and the rest do not
    predict it. The worst is set aside first, since it also casts doubt on its neighbours.

    `exempt` labels are never doubted, and `plausible` ones only once others have shown that the analyst errs.
    """
    suggested, parts = np.zeros(len(x), int), -(-len(x) // MAX_REGRESSION)
    for part in range(parts):
        suggested[part::parts] = _doubt(
            x[part::parts], labels[part::parts], exempt[part::parts], plausible[part::parts]
        )
    return suggested


def are_plausible(x: np.ndarray, labels: np.ndarray, ratio: float) -> np.ndarray:
    """Which labels have one of their own class within `ratio` times the distance to any other."""
    own, other, to_all = np.empty(len(x)), np.empty(len(x)), kernels.Distances(x)
    for start, stop in spans(len(x), 64):
        squared, same = to_all(x[start:stop]), labels[start:stop, None] == labels
        squared[np.arange(stop - start), np.arange(start, stop)] = np.inf
        own[start:stop], other[start:stop] = (np.where(each, squared, np.inf).min(axis=1) for each in (same, ~same))
    return own < ratio**2 * other


def _doubt(x: np.ndarray, labels: np.ndarray, exempt: np.ndarray, plausible: np.ndarray) -> np.ndarray:
    suggested, (classes, answers) = np.zeros(len(x), int), np.unique(labels, return_inverse=True)
    if len(classes) < 2 or len(x) < 6:
        return suggested
    inverse, one_hot = regress(x, np.full(len(x), 0.1)).inverse, np.eye(len(classes))[answers]
    squared, same = squared_distances(x) + np.float32(1e-6), labels[:, None] == labels
    np.fill_diagonal(squared, np.inf)
    # Of two labels that lie far apart, either may be the stray; and without the right one, the class would be lost.
    plausible = plausible | (np.bincount(answers)[answers] == 2)
    to_own, to_others = np.where(same, squared, np.inf), np.where(same, np.inf, squared)
    for _ in range(int(MOST_DOUBTED * len(x))):
        own, others = to_own.min(axis=1), np.partition(to_others, 1, axis=1)[:, :2]
        spared = exempt | (plausible & (np.count_nonzero(suggested) < CARELESS))
        judged = np.flatnonzero(np.isfinite(own) & np.isfinite(others[:, 1]) & (suggested == 0))
        predicted = one_hot[judged] - inverse[judged] @ one_hot / np.diag(inverse)[judged, None]
        remoteness = (np.log(own[judged]) - np.log(others[judged]).mean(axis=1)) / 2
        evidence = remoteness - predicted[np.arange(len(judged)), answers[judged]]
        usual = np.quantile(evidence, 0.75) if len(judged) else 0
        evidence[spared[judged]] = -np.inf
        if not len(judged) or evidence.max() < np.clip(usual + STANDING_OUT, *DOUBT):
            break
        worst = judged[evidence.argmax()]
        suggested[worst] = labels[to_others[worst].argmin()]
        to_own[:, worst] = to_others[:, worst] = np.inf
        inverse = inverse - np.outer(inverse[worst], inverse[worst]) / inverse[worst, worst]
    return suggested

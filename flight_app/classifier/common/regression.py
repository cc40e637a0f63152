"""Kernel ridge regression of the anchors' labels U, which stage one uses in place of plain votes.

    k(x, a) = exp(−rate × ‖x − a‖),    f(x) = k(x, anchors) (K + λI)⁻¹ U,

where K is the kernel between the anchors. It is also the mean of a Gaussian process.
"""

import numpy as np

from flight_app import kernels
from flight_app.base.value_class import value_class
from flight_app.classifier.common.streams import spans

RIDGE = 0.03  # λ for one label; from 0.01 to 0.1 little changes, but for `mnf`, which loses 0.01 at the top
RIDGES = RIDGE, 0.1, 0.3
BANDWIDTH = 2.0  # 1 / rate, in median distances between the anchors; from 1 to 3 little changes
_EXAMPLES_AT_ONCE = 1024
MAX_REGRESSION = 512  # anchors; with so many, plain votes do as well at far less cost


@value_class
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


def regress(x: np.ndarray, weights: np.ndarray | None = None) -> Regression:
    """Over anchors (m, d), each of which stands for `weights` (m,) labels, or for one."""
    ridge = np.full(len(x), RIDGE) if weights is None else RIDGE / weights
    squared = squared_distances(x)
    rate = float(np.float32(1 / BANDWIDTH / np.sqrt(max(np.median(squared), 1e-4))))
    return Regression(rate, np.linalg.inv(kernels.decay(squared, rate).astype(np.float64) + np.diag(ridge)))


def best_ridge(x: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> float:
    """The one with which the other examples best predict each. Labels of several captures disagree more than one's."""

    def error(ridge: float) -> float:
        left_out = regress(x, weights * RIDGE / ridge).left_out(targets)
        return float(weights @ np.square(left_out - targets).sum(axis=1))

    return min(RIDGES, key=error)


def fit_to_all(
    anchors: np.ndarray, rate: float, x: np.ndarray, targets: np.ndarray, weights: np.ndarray, ridge: float = RIDGE
) -> np.ndarray:
    """Coefficients C (m, c) for a few anchors that suit many examples x (n, d), with `targets` Y (n, c):

        C = (Zᵀ w Z + λK)⁻¹ Zᵀ w Y,    with Z = k(x, anchors).

    Where the examples are just the anchors, this is the regression above.
    """
    to_anchors = kernels.Distances(anchors)
    normal = ridge * kernels.decay(squared_distances(anchors), rate).astype(np.float64)
    right = np.zeros((len(anchors), targets.shape[1]))
    for start, stop in spans(len(x), _EXAMPLES_AT_ONCE):
        z = kernels.decay(to_anchors(x[start:stop]), rate).astype(np.float64)
        weighted = z.T * weights[start:stop]
        normal, right = normal + weighted @ z, right + weighted @ targets[start:stop]
    jitter = 1e-9 * np.trace(normal) / len(normal)  # two anchors may coincide
    return np.linalg.solve(normal + jitter * np.eye(len(normal)), right).astype(np.float32)

"""A mixture of Gaussians over landmarks, fitted by expectation-maximisation (EM).

Each landmark is taken as a cloud of pixels, with BLUR times the scatter that they have around it. So a group cannot
shrink onto a few landmarks, and a round costs the same whatever the size of the scene.
"""

from functools import cache, cached_property

import numpy as np

from flight_app import kernels
from flight_app.classifier.clustering.landmarks import Landmarks

BLUR = 3.2
CONVERGED = 1e-4  # a round that adds less to the log likelihood is the last
_upper_triangle = cache(np.triu_indices)


class Mixture:
    """In those `columns` of the landmarks."""

    def __init__(self, landmarks: Landmarks, columns: slice) -> None:
        self._x, self._weights = (
            landmarks.centres[:, columns].astype(np.float64),
            landmarks.sizes / landmarks.sizes.sum(),
        )
        self._scatter = BLUR * landmarks.scatter[columns, columns] + 1e-6 * np.eye(self._x.shape[1])

    def fit(self, group: np.ndarray, rounds: int, own_shape: float = 0.0) -> tuple[np.ndarray, float]:
        """EM from those groups. Gives the groups that it ends with, and the log likelihood of a pixel.

        Each covariance is `own_shape` the group's own, and for the rest that of all groups together.
        """
        x, weights = self._x, self._weights
        belonging = np.eye(group.max() + 1)[group]
        moments, score = (x.T * weights) @ x + self._scatter, -np.inf
        for _ in range(rounds):
            held = belonging * weights[:, None]
            shares = held.sum(axis=0) + 1e-12
            means = held.T @ x / shares[:, None]
            shared = moments - (means.T * shares) @ means
            if own_shape:
                own = self._covariances(held / shares, means)
                cost = self._cost_with_each(means, own_shape * own + (1 - own_shape) * shared)
            else:
                cost = self._cost_with_one(means, shared)
            likelihood = np.log(shares) - cost / 2
            best = likelihood.max(axis=1, keepdims=True)
            belonging = np.exp(likelihood - best)
            total = belonging.sum(axis=1, keepdims=True)
            belonging /= total
            before, score = score, float(weights @ (best + np.log(total))[:, 0])
            if abs(score - before) < CONVERGED:
                break
        return belonging.argmax(axis=1), score

    def _cost_with_one(self, means: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """(m, k): −2 × the mean log density of each landmark's pixels in each group, less a constant.

        That is (x − μ)ᵀ Σ⁻¹ (x − μ) + log |Σ| + Tr(Σ⁻¹ scatter).
        """
        x, precision = self._x, np.linalg.inv(covariance)
        pulled = x @ precision
        squared = (pulled * x).sum(axis=1)[:, None] - 2 * pulled @ means.T + ((means @ precision) * means).sum(axis=1)
        return squared + np.linalg.slogdet(covariance)[1] + (precision * self._scatter).sum()

    def _cost_with_each(self, means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        """The same, with a covariance for each group."""
        precisions, (rows, columns) = np.linalg.inv(covariances), _upper_triangle(means.shape[1])
        pulled = np.einsum("kij,kj->ki", precisions, means)
        factors = precisions[:, rows, columns] * np.where(rows == columns, 1, 2)
        squared = kernels.Projection(factors.T)(self._products) - 2 * self._x @ pulled.T + (pulled * means).sum(axis=1)
        return squared + np.linalg.slogdet(covariances)[1] + (precisions * self._scatter).sum(axis=(1, 2))

    def _covariances(self, weights: np.ndarray, means: np.ndarray) -> np.ndarray:
        """(k, d, d) of the groups, whose `weights` (m, k) each add up to one."""
        rows, columns = _upper_triangle(means.shape[1])
        moments = np.empty((len(means), *self._scatter.shape))
        moments[:, rows, columns] = moments[:, columns, rows] = kernels.Projection(self._products)(weights.T)
        return moments - means[:, :, None] * means[:, None] + self._scatter

    @cached_property
    def _products(self) -> np.ndarray:
        """(m, d (d + 1) / 2): the upper triangle of each landmark's outer product."""
        rows, columns = _upper_triangle(self._x.shape[1])
        return (self._x[:, rows] * self._x[:, columns]).astype(np.float32, order="C")

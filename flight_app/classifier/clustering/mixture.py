"""Mixtures of Gaussians over landmarks: a few hundred centres, each of which stands for many pixels."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from flight_app import kernels

SETTLED = 1e-4  # a round that adds less to the log likelihood is the last
_upper_triangle = cache(np.triu_indices)


@dataclass(frozen=True)
class Landmarks:
    centres: np.ndarray  # (m, d)
    sizes: np.ndarray  # (m,) pixels
    scatter: np.ndarray  # (d, d) the covariance of pixels around their landmark

    @cached_property
    def products(self) -> np.ndarray:
        """(m, d (d + 1) / 2): the upper triangle of each centre's outer product."""
        rows, columns = _upper_triangle(self.centres.shape[1])
        return (self.centres[:, rows] * self.centres[:, columns]).astype(np.float32, order="C")

    @cached_property
    def weighted_products(self) -> kernels.Projection:
        return kernels.Projection(self.products)

    def along(self, columns: slice, blur: float) -> "Landmarks":
        """In those dimensions, with `blur` times the scatter, so that no group can shrink onto a few landmarks."""
        scatter = blur * self.scatter[columns, columns]
        return Landmarks(self.centres[:, columns].astype(np.float64), self.sizes, scatter + 1e-6 * np.eye(len(scatter)))


def settle(landmarks: Landmarks, group: np.ndarray, rounds: int, own_shape: float = 0.0) -> tuple[np.ndarray, float]:
    """Expectation-maximisation from `group`. Gives the groups, and the log likelihood of a pixel.

    Each covariance is `own_shape` the group's own, and for the rest that of all groups together.
    """
    x, weights = landmarks.centres, landmarks.sizes / landmarks.sizes.sum()
    belonging = np.eye(group.max() + 1)[group]
    moments, score = (x.T * weights) @ x + landmarks.scatter, -np.inf
    for _ in range(rounds):
        held = belonging * weights[:, None]
        shares = held.sum(axis=0) + 1e-12
        means = held.T @ x / shares[:, None]
        shared = moments - (means.T * shares) @ means
        if own_shape:
            own = _covariances(landmarks, held / shares, means)
            cost = _cost_of_each(landmarks, means, own_shape * own + (1 - own_shape) * shared)
        else:
            cost = _cost(landmarks, means, shared)
        likelihood = np.log(shares) - cost / 2
        best = likelihood.max(axis=1, keepdims=True)
        belonging = np.exp(likelihood - best)
        total = belonging.sum(axis=1, keepdims=True)
        belonging /= total
        before, score = score, float(weights @ (best + np.log(total))[:, 0])
        if abs(score - before) < SETTLED:
            break
    return belonging.argmax(axis=1), score


def _covariances(landmarks: Landmarks, weights: np.ndarray, means: np.ndarray) -> np.ndarray:
    """(k, d, d) of the groups, whose `weights` (m, k) each add up to one."""
    rows, columns = _upper_triangle(means.shape[1])
    moments = np.empty((len(means), *landmarks.scatter.shape))
    moments[:, rows, columns] = moments[:, columns, rows] = landmarks.weighted_products(weights.T)
    return moments - means[:, :, None] * means[:, None] + landmarks.scatter


def _cost_of_each(landmarks: Landmarks, means: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """As `_cost`, with a covariance for each group."""
    precisions, (rows, columns) = np.linalg.inv(covariances), _upper_triangle(means.shape[1])
    pulled = np.einsum("kij,kj->ki", precisions, means)
    quadratic = kernels.Projection((precisions[:, rows, columns] * np.where(rows == columns, 1, 2)).T)(
        landmarks.products
    )
    squared = quadratic - 2 * landmarks.centres @ pulled.T + (pulled * means).sum(axis=1)
    return squared + np.linalg.slogdet(covariances)[1] + (precisions * landmarks.scatter).sum(axis=(1, 2))


def _cost(landmarks: Landmarks, means: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """(m, k): −2 × the mean log density of each landmark's pixels, less a constant."""
    x, precision = landmarks.centres, np.linalg.inv(covariance)
    pulled = x @ precision
    squared = (pulled * x).sum(axis=1)[:, None] - 2 * pulled @ means.T + ((means @ precision) * means).sum(axis=1)
    return squared + np.linalg.slogdet(covariance)[1] + (precision * landmarks.scatter).sum()

"""Mixtures of Gaussians over landmarks: a few hundred centres, each of which stands for many pixels."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Landmarks:
    centres: np.ndarray  # (m, d)
    sizes: np.ndarray  # (m,) pixels
    scatter: np.ndarray  # (d, d) the covariance of pixels around their landmark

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
    for _ in range(rounds):
        held = belonging * weights[:, None]
        shares = held.sum(axis=0) + 1e-12
        means = held.T @ x / shares[:, None]
        shared = (x.T * weights) @ x - (means.T * shares) @ means + landmarks.scatter
        if own_shape:
            costs = []
            for mean, weight in zip(means, (held / shares).T, strict=True):
                own = ((x - mean).T * weight) @ (x - mean) + landmarks.scatter
                costs.append(_cost(landmarks, mean[None], own_shape * own + (1 - own_shape) * shared))
            cost = np.hstack(costs)
        else:
            cost = _cost(landmarks, means, shared)
        likelihood = np.log(shares) - cost / 2
        best = likelihood.max(axis=1, keepdims=True)
        belonging = np.exp(likelihood - best)
        total = belonging.sum(axis=1, keepdims=True)
        belonging /= total
    return belonging.argmax(axis=1), float(weights @ (best + np.log(total))[:, 0])


def _cost(landmarks: Landmarks, means: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """(m, k): −2 × the mean log density of each landmark's pixels, less a constant."""
    x, precision = landmarks.centres, np.linalg.inv(covariance)
    pulled = x @ precision
    squared = (pulled * x).sum(axis=1)[:, None] - 2 * pulled @ means.T + ((means @ precision) * means).sum(axis=1)
    return squared + np.linalg.slogdet(covariance)[1] + (precision * landmarks.scatter).sum()

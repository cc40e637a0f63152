"""Stage two: labels spread over a sparse graph of a slice's pixels and the anchors.

    W  = [[W_uu, Z], [Zᵀ, W_ll]]      (Eq. 6)
    S  = D^-½ W D^-½                  (Eq. 8 and 9)
    F* = (I − αS)⁻¹ [F0; U]           (Eq. 11 and 12, the limit of Eq. 10)

The paper finds each pixel's k neighbours as the largest entries of Wᵃ = Z Δ⁻¹ Zᵀ (Eq. 3 and 4), which costs θ·m a
pixel. Here the pixels are sorted so that like rows of Z lie together, and the neighbours are the nearest of a few
candidates in that order. Nothing is θ × θ.
"""

import math

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.grouping import Graph, tour
from flight_app.classifier.model.model import Model
from flight_app.classifier.propagation.plans import Plan
from flight_app.classifier.propagation.stage_one import FirstLabels, StageOne
from flight_app.classifier.settings import Tuning

TOLERANCE = 0.15  # on the relative error of F*, of which only the largest entry matters
ANCHOR_PULL = 0.5  # the weight of a pixel's edges to anchors, beside those to pixels
LENDERS_AMONG = 32  # nodes, for a pixel that is none
# The weight of such a pixel's own first label, beside one for each lender. A rare material may have no node at all:
# a pixel whose squared distance to its anchor is under RARE times that to any node keeps its label.
OWN_SAY, FINAL_SAY, RARE = np.float32(0.1), np.float32(100), 0.4


class StageTwo:
    def __init__(self, model: Model, stage_one: StageOne, plan: Plan, tuning: Tuning) -> None:
        self._model, self._stage_one, self._tuning, self._node_step = model, stage_one, tuning, plan.node_step
        self._candidates = max(plan.candidates, (tuning.neighbours // kernels.PANEL + 2) * kernels.PANEL)
        self._steps = _steps_needed(model.space.alpha) if tuning.steps is None else tuning.steps
        self._place_of_anchor = tour(model.anchors)

    def __call__(self, x: np.ndarray, first: FirstLabels) -> np.ndarray:
        """The verdicts of pixels (n, d), by a graph of them alone."""
        order = kernels.order(first.anchor, first.distance, self._place_of_anchor)
        x, first = kernels.take(x, order), first.of(order)
        scores = self.solve(x, first) if self._node_step == 1 else self._solve_on_few(x, first)
        verdicts = np.empty(len(x), np.uint16)
        verdicts[order] = self._stage_one.verdicts(scores)
        return verdicts

    def graph(self, x: np.ndarray, first: FirstLabels) -> Graph:
        """Eq. 6, as the outgoing edges of the sorted pixels and then of the anchors.

        W_uu is Z Zᵀ times the direct similarity (Eq. 5 and 7). With so few edges, Δ⁻¹ would leave them no weight.
        """
        model, pixels = self._model, len(x)
        neighbours = kernels.neighbours(x, min(self._tuning.neighbours, pixels - 1), self._candidates)
        z = first.anchor, self._stage_one.affinities(first.distance)
        targets, weights = kernels.edges(neighbours, z, len(model.anchors), ANCHOR_PULL)
        links = min(targets.shape[1], model.link_targets.shape[1])  # W_ll; the strongest edges come first
        targets[pixels:, :links] = model.link_targets[:, :links] + pixels
        weights[pixels:, :links] = model.link_weights[:, :links]
        return targets, weights

    def solve(self, x: np.ndarray, first: FirstLabels) -> np.ndarray:
        """The sorted pixels' rows of F*, by conjugate gradients."""
        if not self._steps:
            return first.scores
        f0 = first.scores if self._tuning.seed_pixels else np.zeros_like(first.scores)
        labels = np.concatenate([f0, self._stage_one.anchor_labels])
        return kernels.solve(*self.graph(x, first), labels, self._model.space.alpha, self._steps)[: len(x)]

    def _solve_on_few(self, x: np.ndarray, first: FirstLabels) -> np.ndarray:
        """Every so many of the sorted pixels are nodes, and each pixel borrows the scores of the nearest two."""
        if len(x) <= self._node_step * self._candidates:
            return self.solve(x, self._stage_one(x))
        nodes = kernels.take(x[:: self._node_step])
        lent = self.solve(nodes, self._stage_one(nodes))
        lent /= np.abs(lent.sum(axis=1, keepdims=True)) + np.float32(1e-9)
        lenders, to_lenders = kernels.neighbours(x, 2, LENDERS_AMONG, self._node_step)
        is_rare = first.distance[:, 0] < RARE * to_lenders[:, 0]
        return kernels.borrow(first.scores, np.where(is_rare, FINAL_SAY, OWN_SAY), lent, lenders)


def _steps_needed(alpha: float) -> int:
    """The eigenvalues of I − αS lie within 1 ± α, which bounds how fast conjugate gradients converge."""
    rate = alpha / (1 + math.sqrt(1 - alpha**2))
    return math.ceil(math.log(TOLERANCE) / math.log(rate))

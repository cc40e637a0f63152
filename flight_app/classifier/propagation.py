"""Two-stage label propagation over one slice of θ pixels. Nothing here is θ × θ."""

import math

import numpy as np

from flight_app import kernels
from flight_app.classifier.anchors import DISTANCE_CELLS, tour
from flight_app.classifier.clustering import Graph
from flight_app.classifier.features import FAULT, SPECTRUM
from flight_app.classifier.model import Model
from flight_app.classifier.screening import Fault
from flight_app.classifier.settings import Tuning
from flight_app.classifier.streams import spans

ANCHORS_A_PIXEL = 3  # entries kept in a row of Z
# Smoothed fields are so tight that any few candidates will do; the filter has spent the instructions.
CANDIDATES, CONTEXT_CANDIDATES = 128, 24
TOLERANCE = 0.05
BEYOND = 0.75
SAME_SPECTRUM = 1e-5


class Propagator:
    def __init__(self, model: Model, tuning: Tuning) -> None:
        self._model, self._tuning = model, tuning
        self._to_anchors = kernels.Distances(model.anchors)
        self._place = tour(model.anchors).astype(np.uint16)
        self._candidates = CONTEXT_CANDIDATES if model.space.needs_context else CANDIDATES
        self._steps = _steps_needed(model.space.alpha) if tuning.steps is None else tuning.steps
        self._one_hot = np.eye(len(model.classes), dtype=np.float32)[model.answers]
        self._regression = None if model.coefficients is None else kernels.Projection(model.coefficients)
        self._to_spectra = None if model.spectra is None else kernels.Distances(model.spectra)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """Feature rows (n, WIDTH) to uint8 (n, 2): the class, 0 if unknown, and the confidence out of 255."""
        result = np.zeros((len(rows), 2), np.uint8)
        place = np.flatnonzero(rows[:, FAULT] < Fault.DEAD)
        if not len(place):
            return result
        rows = rows if len(place) == len(rows) else rows[place]
        x = self._model.space.embed(rows)
        anchor, distance, seeds = self.stage_one(x)

        order = _by_anchors(self._place.take(anchor.T), distance)
        order = order[self._familiar(rows, anchor[:, 0])[order]]
        if not len(order):
            return result
        x, anchor, distance, seeds = (a.take(order, axis=0) for a in (x, anchor, distance, seeds))
        scores = self.stage_two(x, anchor, distance, seeds) if self._steps else seeds

        winner, share = kernels.winners(scores)
        # An answer holds for its own pixel; where no class has support, the nearest anchor decides.
        direct = np.flatnonzero((distance[:, 0] < SAME_SPECTRUM) | (share == 0))
        winner[direct] = self._model.answers[anchor[direct, 0]]
        place = place[order]
        result[place, 0] = self._model.classes[winner]
        result[place, 1] = share * np.float32(254) + np.float32(1)
        return result

    def stage_one(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pixel's nearest anchors and squared distances (n, s), and the first soft labels F0 (n, c)."""
        count, classes = self._one_hot.shape
        kept = min(ANCHORS_A_PIXEL, count)
        anchor, distance = np.empty((len(x), kept), np.int32), np.empty((len(x), kept), np.float32)
        seeds = np.zeros((len(x), classes), np.float32)
        for a, b in spans(len(x), DISTANCE_CELLS // count):
            squared = self._to_anchors(x[a:b])
            anchor[a:b], distance[a:b] = kernels.smallest(squared, kept)
            if self._regression:
                seeds[a:b] = kernels.sharpen(self._regression(kernels.decay(squared, self._model.rate)))
        if not self._regression:
            no_pixels = anchor[:, :0], distance[:, :0]
            z = kernels.edges(no_pixels, (anchor, distance), count, self._tuning.sharpness, 1.0)[1]
            cells = np.arange(len(x)) * classes + self._model.answers[anchor.T]
            for cell, vote in zip(cells, z.T, strict=True):
                seeds.ravel()[cell] += vote
        return anchor, distance, seeds

    def graph(self, x: np.ndarray, anchor: np.ndarray, distance: np.ndarray) -> Graph:
        """Outgoing edges of the pixels, sorted by anchor, and then of the anchors."""
        tuning, model = self._tuning, self._model
        candidates = max(self._candidates, (tuning.neighbours // kernels.PANEL + 2) * kernels.PANEL)
        near = kernels.neighbours(x, min(tuning.neighbours, len(x) - 1), candidates)
        from_pixels = kernels.edges(near, (anchor, distance), len(model.anchors), tuning.sharpness, tuning.anchor_pull)
        width = from_pixels[0].shape[1]
        links = min(width, model.link_targets.shape[1])
        # Unused places are edges of no weight to the first pixel.
        target, weight = (np.concatenate([a, np.zeros((len(model.anchors), width), a.dtype)]) for a in from_pixels)
        target[len(x) :, :links] = model.link_targets[:, :links] + len(x)
        weight[len(x) :, :links] = model.link_weights[:, :links]
        return target, weight

    def stage_two(self, x: np.ndarray, anchor: np.ndarray, distance: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """The pixels' rows of F* = (I − αS)⁻¹ [F0; U]."""
        labels = np.concatenate([seeds if self._tuning.seed_pixels else np.zeros_like(seeds), self._one_hot])
        return kernels.solve(*self.graph(x, anchor, distance), labels, self._model.space.alpha, self._steps)[: len(x)]

    def _familiar(self, rows: np.ndarray, closest: np.ndarray) -> np.ndarray:
        """Whether each pixel's spectrum is within the reach of some anchor, or of a mixture of two."""
        model = self._model
        if model.spectra is None or model.reach is None or self._to_spectra is None:
            return np.ones(len(rows), bool)
        offset = model.spectra.take(closest, axis=0)
        offset -= rows[:, SPECTRUM]
        familiar = kernels.inspect(offset, np.zeros(offset.shape[1]))[0] <= model.reach.take(closest)
        if model.space.needs_context:
            familiar |= rows[:, FAULT] == Fault.NOISY  # judged by its neighbours, not by its own spectrum
        doubtful = np.flatnonzero(~familiar)
        for a, b in spans(len(doubtful), DISTANCE_CELLS // len(model.reach)):
            some = doubtful[a:b]
            squared = self._to_spectra(rows[some, SPECTRUM])
            nearest = squared.argmin(axis=1)
            mixed = _off_the_lines(squared, nearest, self._to_spectra(model.spectra[nearest])) <= model.reach[nearest]
            familiar[some] = mixed | (squared <= model.reach).any(axis=1)
        return familiar


def _off_the_lines(to_anchors: np.ndarray, nearest: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Least squared distance (n,) to the lines through the nearest anchor and each other one.

    Mixtures lie between two anchors; a purer or brighter pixel lies a little beyond. Arguments are squared.
    """
    own = np.take_along_axis(to_anchors, nearest[:, None], axis=1)
    along = (own + lengths - to_anchors) / 2
    share = np.maximum(along / (lengths + np.float32(1e-9)), -BEYOND)
    return (own - share * (2 * along - share * lengths)).min(axis=1)


def _steps_needed(alpha: float) -> int:
    """The eigenvalues of I − αS lie within 1 ± α, which bounds how fast conjugate gradients converge."""
    rate = alpha / (1 + math.sqrt(1 - alpha**2))
    return math.ceil(math.log(TOLERANCE) / math.log(rate))


def _by_anchors(place: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """An order in which pixels with like rows of Z lie together: by nearest anchor, then by the second,
    then by where they lie between the two. It stands in for the paper's top-k of Z Δ⁻¹ Zᵀ."""
    second = min(1, len(place) - 1)
    between = np.minimum(distance[:, 0] / (distance[:, second] + np.float32(1e-6)), 1) * np.float32(255)
    return np.lexsort((between.astype(np.uint8), place[second], place[0]))  # short keys get a radix sort

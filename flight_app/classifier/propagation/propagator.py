"""Two-stage label propagation over one slice of θ pixels. Nothing here is θ × θ."""

import math

import numpy as np

from flight_app import kernels
from flight_app.classifier.clustering.clusters import Graph
from flight_app.classifier.common.grouping import DISTANCE_CELLS, nearest, tour
from flight_app.classifier.common.streams import spans
from flight_app.classifier.features.basis import FAULT, SPECTRUM
from flight_app.classifier.model.model import Model
from flight_app.classifier.propagation.small_objects import SmallThings
from flight_app.classifier.sensor.screening import Fault
from flight_app.classifier.settings import Tuning

# Smoothed fields are so tight that any few candidates will do.
WHOLE_CANDIDATES, CANDIDATES, CONTEXT_CANDIDATES = 128, 32, 16
# A pixel is beyond doubt below this ratio of squared distances, to the nearest anchor and to the nearest of another
# class. So is one that is nearer to it than a share of their difference. Smoothed fields allow more of both.
BEYOND_DOUBT, CONTEXT_BEYOND_DOUBT = 0.4, 0.55
EXTENDED_BEYOND_DOUBT = 0.15  # the labels of several captures disagree, and only the regression weighs them up
ALIKE, CONTEXT_ALIKE = 0.25, 0.3
UNSURE, MOST_UNSURE = 0.7, 0.1  # the confidence below which stage two is asked, and for what share of a slice at most
MANY_DIMENSIONS, MOST_UNSURE_IN_MANY = 24, 0.015  # there, triage itself takes most of what a pixel may cost
FEWEST_UNSURE = 32  # pixels; a graph of fewer joins strangers
# Where the graph outweighs stage one, it spans every so many pixels, and the others borrow from the nearest two.
GRAPH_LED, THINNING, THINNED_CANDIDATES, OWN_SAY = 0.9, 4, 64, 0.1
TOLERANCE, THINNED_TOLERANCE = 0.09, 0.15  # on the error of F*, relative; only its largest entry matters
SAME_SPECTRUM = 1e-5
CLIPPED_CONFIDENCE = 191  # at most, out of 255


class Propagator:
    def __init__(self, model: Model, tuning: Tuning, is_foreign: bool = False) -> None:
        """Of a foreign capture only saturated regions are classified, which no light changes."""
        self._model, self._tuning, self._is_foreign = model, tuning, is_foreign
        self._to_anchors = kernels.Distances(model.anchors)
        self._place = tour(model.anchors)
        self._candidates = WHOLE_CANDIDATES if tuning.is_whole else CANDIDATES
        if model.space.needs_context:
            self._candidates = CONTEXT_CANDIDATES
        self._triage, tolerance = None, TOLERANCE
        if model.space.alpha > GRAPH_LED and not tuning.is_whole:
            self._candidates, tolerance = THINNED_CANDIDATES, THINNED_TOLERANCE
        elif not tuning.is_whole:
            labels = np.where(model.silent, 0, model.classes[model.answers])
            limits = BEYOND_DOUBT if model.captures == 1 else EXTENDED_BEYOND_DOUBT, ALIKE
            if model.space.needs_context:
                limits = CONTEXT_BEYOND_DOUBT, CONTEXT_ALIKE
            self._triage = kernels.Triage(model.anchors, labels, *limits)
        self._steps = _steps_needed(model.space.alpha, tolerance) if tuning.steps is None else tuning.steps
        columns = kernels.score_columns(len(model.classes))
        self._one_hot = np.eye(columns, dtype=np.float32)[model.answers]
        self._one_hot[model.silent] = 0
        self._labels = np.pad(model.classes, (0, columns - len(model.classes)))
        self._regression = self._regression_after_triage = None
        if model.coefficients is not None:
            coefficients = np.pad(model.coefficients, ((0, 0), (0, columns - len(model.classes))))
            self._regression = kernels.Projection(coefficients)
            if self._triage:
                padding = (0, -len(coefficients) % kernels.PANEL), (0, 0)
                self._regression_after_triage = kernels.Projection(np.pad(coefficients[self._triage.order], padding))
        self._novelty = model.novelty
        self._small_things = None
        if model.space.is_context_alone and model.small.any() and model.spectra is not None:
            self._small_things = SmallThings(model, model.spectra, model.reference)

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        """Feature rows (n, WIDTH) to uint16 (n,): the class, 0 if unknown, plus 256 × the confidence out of 255."""
        model, fault = self._model, rows[:, FAULT].astype(np.uint8)
        x = model.space.embed(rows)
        if self._is_foreign:
            result = np.zeros(len(rows), np.uint16)
        else:
            result = self._with_triage(rows, fault, x, self._triage) if self._triage else self._of_all(rows, fault, x)
            if self._small_things:
                self._small_things.overrule(rows, fault < Fault.CLIPPED, result)
        if model.clipped.any() and len(clipped := np.flatnonzero(fault == Fault.CLIPPED)):
            result[clipped] = self._clipped_verdicts(kernels.take(x, clipped))
        return result

    def _with_triage(self, rows: np.ndarray, fault: np.ndarray, x: np.ndarray, triage: kernels.Triage) -> np.ndarray:
        """The regression sees only the pixels in doubt, and the graph only those that it leaves unsure."""
        near, result, doubtful = self._first_verdicts(x, triage)
        known = self._known(rows, fault, near)
        if len(doubtful):
            verdict, x, near = result[doubtful], kernels.take(x, doubtful), near[doubtful]
            if self._steps and not self._model.space.needs_context:  # the context filter has done the graph's work
                share = MOST_UNSURE if x.shape[1] < MANY_DIMENSIONS else MOST_UNSURE_IN_MANY
                self._refine_the_unsure(verdict, x, known[doubtful], math.ceil(share * len(rows)))
            result[doubtful] = self._with_answers(verdict, near, kernels.gaps(x, self._model.anchors, near))
        result[np.flatnonzero(~known)] = 0
        return result

    def _refine_the_unsure(self, verdict: np.ndarray, x: np.ndarray, known: np.ndarray, most: int) -> None:
        unsure = np.flatnonzero((verdict < int(UNSURE * 2**16)) & known)
        if len(unsure) > most:
            unsure = unsure[np.argsort(verdict[unsure], kind="stable")[:most]]
        if len(unsure) >= FEWEST_UNSURE:
            anchor, distance, seeds = self.stage_one(x := kernels.take(x, unsure))
            order = kernels.order(anchor, distance, self._place)
            verdict[unsure[order]] = self._refined(order, x, anchor, distance, seeds)

    def _first_verdicts(self, x: np.ndarray, triage: kernels.Triage) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pixel's near anchor and its verdict after stage one, and the pixels that triage left to that."""
        found, regression = [], self._regression_after_triage
        for start, stop in spans(len(x), DISTANCE_CELLS // len(triage.order) if regression else len(x)):
            near, verdict, doubtful, squared = triage.sort(x[start:stop], keeps_distances=regression is not None)
            if len(doubtful):
                if regression:
                    kernels.sharpen(seeds := regression(kernels.decay(squared, self._model.rate)))
                else:
                    seeds = self.stage_one(kernels.take(x, doubtful))[2]
                verdict[doubtful] = kernels.winners(seeds, self._labels)
            found.append((near, verdict, doubtful + start))
        near, verdict, doubtful = found[0] if len(found) == 1 else map(np.concatenate, zip(*found, strict=True))
        return near, verdict, doubtful

    def _of_all(self, rows: np.ndarray, fault: np.ndarray, x: np.ndarray) -> np.ndarray:
        is_thinned = not self._tuning.is_whole and self._steps > 0 and len(x) > THINNING * THINNED_CANDIDATES
        anchor, distance, seeds = self.stage_one(x, regresses=not is_thinned)
        known, result = self._known(rows, fault, anchor[:, 0]), np.zeros(len(rows), np.uint16)
        # Pixels with like rows of Z now lie together, which stands in for the paper's top-k of Z Δ⁻¹ Zᵀ.
        order = kernels.order(anchor, distance, self._place)
        if not known.all():
            order = order[known[order]]
        if len(order):
            refine = (
                self._refined_thinly if is_thinned and len(order) > THINNING * THINNED_CANDIDATES else self._refined
            )
            result[order] = refine(order, x, anchor, distance, seeds)
            result = self._with_answers(result, anchor[:, 0], distance[:, 0]) * known
        return result

    def _refined(
        self, pixels: np.ndarray, x: np.ndarray, anchor: np.ndarray, distance: np.ndarray, seeds: np.ndarray
    ) -> np.ndarray:
        """The verdicts of those pixels, which are in order, by a graph of them alone."""
        scores = kernels.take(seeds, pixels)
        if self._steps:
            pairs = _pairs_in(pixels, anchor), _pairs_in(pixels, distance)
            scores = self.stage_two(kernels.take(x, pixels), *pairs, scores)
        return kernels.winners(scores, self._labels)

    def _refined_thinly(
        self, pixels: np.ndarray, x: np.ndarray, anchor: np.ndarray, distance: np.ndarray, seeds: np.ndarray
    ) -> np.ndarray:
        nodes = kernels.take(x, pixels[::THINNING])
        lent = self.stage_two(nodes, *self.stage_one(nodes))
        lent /= np.abs(lent.sum(axis=1, keepdims=True)) + np.float32(1e-9)
        lenders, apart = kernels.neighbours(kernels.take(x, pixels), 2, CANDIDATES, THINNING)
        # A rare material may have no node at all. It is then nearer to its anchor than to any.
        own = np.where(distance[:, 0].take(pixels) < BEYOND_DOUBT * apart[:, 0], np.float32(100), np.float32(OWN_SAY))
        return kernels.winners(kernels.borrow(kernels.take(seeds, pixels), own, lent, lenders), self._labels)

    def _with_answers(self, verdict: np.ndarray, anchor: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """An answer holds for its own pixel; where no class has support, the nearest anchor decides."""
        model = self._model
        direct = np.flatnonzero((distance < SAME_SPECTRUM) | (verdict.astype(np.uint8) == 0))
        if self._small_things:  # the ground beside one has the very same context
            direct = direct[~model.small[anchor[direct]]]
        if len(direct):
            verdict[direct] = verdict[direct] & 0xFF00 | model.classes[model.answers[anchor[direct]]]
        return verdict

    def stage_one(self, x: np.ndarray, regresses: bool = True) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pixel's two nearest anchors and squared distances (n, 2), and the first soft labels F0.

        Without `regresses`, those are only the nearest anchor's label.
        """
        count, found = len(self._one_hot), []
        for start, stop in spans(len(x), DISTANCE_CELLS // count):
            squared = self._to_anchors(x[start:stop])
            anchor, distance = kernels.smallest(squared, min(count, 2))
            if count == 1:
                anchor, distance = anchor.repeat(2, axis=1), distance.repeat(2, axis=1)
            if not regresses:
                seeds = kernels.take(self._one_hot, anchor[:, 0])
            elif self._regression:
                kernels.sharpen(seeds := self._regression(kernels.decay(squared, self._model.rate)))
            else:
                seeds = self._votes(anchor, distance)
            found.append((anchor, distance, seeds))
        anchor, distance, seeds = found[0] if len(found) == 1 else map(np.concatenate, zip(*found, strict=True))
        return anchor, distance, seeds

    def _votes(self, anchor: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """Z U"""
        seeds = np.zeros((len(anchor), self._one_hot.shape[1]), np.float32)
        z = kernels.affinities(distance, self._tuning.sharpness)
        if self._model.doubted.any():
            z[self._model.doubted[anchor]] = 0
        starts = np.arange(0, seeds.size, seeds.shape[1])
        for rank in (0, 1):
            seeds.ravel()[starts + self._model.answers.take(anchor[:, rank])] += z[:, rank]
        return seeds

    def graph(self, x: np.ndarray, anchor: np.ndarray, distance: np.ndarray) -> Graph:
        """Outgoing edges of the pixels, sorted by anchor, and then of the anchors."""
        tuning, model = self._tuning, self._model
        candidates = max(self._candidates, (tuning.neighbours // kernels.PANEL + 2) * kernels.PANEL)
        near = kernels.neighbours(x, min(tuning.neighbours, len(x) - 1), candidates)
        target, weight = kernels.edges(
            near, (anchor, kernels.affinities(distance, tuning.sharpness)), len(model.anchors), tuning.anchor_pull
        )
        links = min(target.shape[1], model.link_targets.shape[1])  # the strongest come first
        target[len(x) :, :links] = model.link_targets[:, :links] + len(x)
        weight[len(x) :, :links] = model.link_weights[:, :links]
        return target, weight

    def stage_two(self, x: np.ndarray, anchor: np.ndarray, distance: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """The pixels' rows of F* = (I − αS)⁻¹ [F0; U]."""
        labels = np.concatenate([seeds if self._tuning.seed_pixels else np.zeros_like(seeds), self._one_hot])
        return kernels.solve(*self.graph(x, anchor, distance), labels, self._model.space.alpha, self._steps)[: len(x)]

    def _clipped_verdicts(self, x: np.ndarray) -> np.ndarray:
        """Little is left of a saturated spectrum, so the class is that of the nearest anchor which is saturated too."""
        model = self._model
        answers = model.answers[model.clipped]
        answer = answers[nearest(x, kernels.Distances(model.anchors[model.clipped]))[0][:, 0]]
        confidence = CLIPPED_CONFIDENCE * np.bincount(answers) // len(answers)
        return model.classes[answer] + 256 * confidence.clip(1)[answer]

    def _known(self, rows: np.ndarray, fault: np.ndarray, closest: np.ndarray) -> np.ndarray:
        known = fault < Fault.CLIPPED
        # With context, a noisy pixel is judged by its neighbours and not by its own spectrum.
        judged = known & (fault != Fault.NOISY) if self._model.space.needs_context else known.copy()
        if self._novelty:
            known[self._novelty.outliers(rows[:, SPECTRUM], closest, judged)] = False
            if len(noisy := np.flatnonzero((fault == Fault.NOISY) & ~judged)) and judged.any():
                others = np.flatnonzero(judged)
                known[noisy] = known[others[np.searchsorted(others, noisy).clip(max=len(others) - 1)]]
        return known


def _pairs_in(order: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """pairs[order], with each pair moved as one word."""
    return pairs.view(np.uint64).ravel()[order].view(pairs.dtype).reshape(-1, 2)


def _steps_needed(alpha: float, tolerance: float) -> int:
    """The eigenvalues of I − αS lie within 1 ± α, which bounds how fast conjugate gradients converge."""
    rate = alpha / (1 + math.sqrt(1 - alpha**2))
    return math.ceil(math.log(tolerance) / math.log(rate))

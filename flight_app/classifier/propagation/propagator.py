"""One slice of θ pixels through triage, stage one and stage two: the loop of the paper's Algorithm 1."""

import math
from typing import NamedTuple

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.grouping import nearest
from flight_app.classifier.features.basis import FAULT
from flight_app.classifier.model.model import Model
from flight_app.classifier.propagation.plans import plan_for
from flight_app.classifier.propagation.small_objects import SmallObjects
from flight_app.classifier.propagation.stage_one import StageOne
from flight_app.classifier.propagation.stage_two import StageTwo
from flight_app.classifier.propagation.triage import Triage
from flight_app.classifier.propagation.unknown import known_pixels
from flight_app.classifier.propagation.verdicts import FULL_CONFIDENCE, class_of, confidence_of, verdict_of
from flight_app.classifier.sensor.screening import Fault
from flight_app.classifier.settings import TUNED, Tuning

STEPS = "triage", "stage_one", "stage_two"
UNSURE = int(0.7 * FULL_CONFIDENCE)  # stage one leaves a pixel unsure below this confidence
CLIPPED_CONFIDENCE = int(0.75 * FULL_CONFIDENCE)  # at most
SAME_PIXEL = 1e-5  # a squared distance to an anchor that is only rounding


class Slice(NamedTuple):
    verdicts: np.ndarray  # (n,)
    decided_by: tuple[int, int, int]  # its pixels that have a class, by the last of STEPS that judged them
    fault: np.ndarray  # (n,)


class Propagator:
    def __init__(self, model: Model, solve: str, tuning: Tuning = TUNED, is_foreign: bool = False) -> None:
        """Of a foreign capture only the saturated regions are classified, which no light changes."""
        self._model, self._plan, self._is_foreign = model, plan_for(model, solve), is_foreign
        self.stage_one = StageOne(model, tuning.sharpness)
        self.stage_two = StageTwo(model, self.stage_one, self._plan, tuning)
        self._triage = Triage(model, self.stage_one, self._plan.triage_ratio) if self._plan.triage_ratio else None
        self._small_objects = SmallObjects(model) if model.silent.any() else None
        self._knows_clipped = bool(model.clipped.any())
        self.slices_at_once = self._plan.slices_at_once

    def __call__(self, rows: np.ndarray) -> Slice:
        """From feature rows (n, WIDTH)."""
        x, fault = self._model.space.embed(rows), rows[:, FAULT].astype(np.uint8)
        if self._is_foreign:
            verdicts, by_triage, by_stage_two = np.zeros(len(rows), np.uint16), 0, 0
        else:
            verdicts, by_triage, by_stage_two = (self._where_in_doubt if self._triage else self._everywhere)(
                rows, fault, x
            )
            if self._small_objects:
                self._small_objects.overrule(rows, fault < Fault.CLIPPED, verdicts)
        if self._knows_clipped and len(clipped := kernels.places(fault == Fault.CLIPPED)):
            verdicts[clipped] = self._by_nearest_clipped_anchor(kernels.take(x, clipped))
        by_stage_one = int(np.count_nonzero(verdicts)) - by_triage - by_stage_two
        return Slice(verdicts, (by_triage, by_stage_one, by_stage_two), fault)

    def _where_in_doubt(self, rows: np.ndarray, fault: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, int, int]:
        """Stage one gets the pixels that triage leaves in doubt, and stage two the least sure of those."""
        assert self._triage
        anchor, verdicts, in_doubt = self._triage(x)
        known = known_pixels(self._model, rows, fault, anchor)
        if (known_count := int(np.count_nonzero(known))) < len(known):
            verdicts, in_doubt = verdicts * known, in_doubt[known[in_doubt]]
        if not len(in_doubt):
            return verdicts, known_count, 0
        found, anchor, x = verdicts[in_doubt], anchor[in_doubt], kernels.take(x, in_doubt)
        unsure = _least_sure(found, math.ceil(self._plan.stage_two_share * len(rows)))
        if len(unsure):
            nodes = kernels.take(x, unsure)
            found[unsure] = self.stage_two(nodes, self.stage_one(nodes))
        verdicts[in_doubt] = self._keeping_labels(found, anchor, kernels.gaps(x, self._model.anchors, anchor))
        return verdicts, known_count - len(in_doubt), len(unsure)

    def _everywhere(self, rows: np.ndarray, fault: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, int, int]:
        """Every known pixel gets both stages."""
        first = self.stage_one(x) if self._plan.node_step == 1 else self.stage_one.by_nearest_anchor(x)
        known = kernels.places(known_pixels(self._model, rows, fault, first.anchor[:, 0]))
        verdicts = np.zeros(len(rows), np.uint16)
        if 0 < len(known) < len(rows):
            x, first = kernels.take(x, known), first.of(known)
        if len(known):
            verdicts[known] = self._keeping_labels(self.stage_two(x, first), first.anchor[:, 0], first.distance[:, 0])
        return verdicts, 0, len(known)

    def _keeping_labels(self, verdicts: np.ndarray, anchor: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """A labelled pixel keeps its label, and one where no class has a positive score takes its anchor's."""
        model, has_no_class = self._model, class_of(verdicts) == 0
        if len(pixels := kernels.places((distance < SAME_PIXEL) | has_no_class)):
            # The ground beside a small object has the very same context, and is not that object.
            pixels = pixels[~model.silent[anchor[pixels]] | has_no_class[pixels]]
            verdicts[pixels] = verdict_of(model.classes[model.answers[anchor[pixels]]], confidence_of(verdicts)[pixels])
        return verdicts

    def _by_nearest_clipped_anchor(self, x: np.ndarray) -> np.ndarray:
        """Little is left of a saturated spectrum, so it is compared only with the anchors that are saturated too."""
        model = self._model
        answers = model.answers[model.clipped]
        answer = answers[nearest(x, kernels.Distances(model.anchors[model.clipped]))[0][:, 0]]
        confidence = CLIPPED_CONFIDENCE * np.bincount(answers) // len(answers)
        return verdict_of(model.classes[answer], confidence.clip(1)[answer])


def _least_sure(verdicts: np.ndarray, most: int) -> np.ndarray:
    """The places of the verdicts that are unsure; of the least sure `most`, if there are more."""
    confidence = confidence_of(verdicts)
    unsure = kernels.places(confidence < UNSURE)
    return unsure if len(unsure) <= most else np.argsort(confidence, kind="stable")[:most]

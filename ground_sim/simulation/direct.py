"""A cube classified in this process, with no link between."""

import numpy as np

from flight_app.api import map_whole
from flight_app.classifier import preview
from flight_app.classifier.common.streams import ArraySource
from flight_app.classifier.model.file import dump_model, load_model
from flight_app.classifier.sensor.observation import Observation, observe
from flight_app.classifier.sensor.screening import Screen
from flight_app.pipeline.findings import findings_of
from flight_app.pipeline.process import Request
from flight_app.pipeline.products import worth_a_look
from flight_app.rules import judge
from ground_sim.inputs import Cube
from ground_sim.inputs.method import Method
from ground_sim.results.outcome import Outcome, complete


def classify(cube: Cube, method: Method, mask: np.ndarray | None = None) -> Outcome:
    answers = method.labels.rows if method.labels else method.answer if method.truth_answers else None
    request = Request(method.settings, load_model(method.model) if method.model else None, answers, method.names, mask)
    observation = observe(ArraySource(cube), cube.metadata, method.calibration)
    result, labels, confidence = map_whole(observation, request, method.rules)
    model = result.model
    outcome = Outcome(labels, result.anchors, cube.shape[2], model.space.name, method.source, model.names)
    outcome.notes, outcome.confidence, outcome.model = list(result.notes), confidence, dump_model(model)
    outcome.facts = {
        "theta": method.settings.theta,
        "mean_confidence": round(float(confidence.sum(dtype=np.int64) / 255 / max(np.count_nonzero(labels), 1)), 4),
        "screening": result.reading.faults.as_dict(),
        "decided_by": result.decided_by,
    }
    if result.fit:
        outcome.facts |= {"fit": result.fit.verdict, "fit_score": result.fit.score}
    if method.rules:
        outcome.facts["verdict"] = judge(method.rules, findings_of(result, labels)).as_map()
    if result.review:
        outcome.labels_used, outcome.doubted = len(result.review.used), result.review.doubted.tolist()
    add_previews(outcome, result.observation, result.screen, result.reading.quick_look)
    outcome.chips = preview.chips(result.observation, result.screen, worth_a_look(result))
    return complete(outcome, method, cube)


def add_previews(outcome: Outcome, observation: Observation, screen: Screen, quick_look: preview.QuickLook) -> None:
    outcome.metadata = observation.as_sent.metadata.for_the_ground
    outcome.quick_look = quick_look.picture()
    outcome.spectra = preview.anchor_spectra(observation, screen, outcome.anchors)

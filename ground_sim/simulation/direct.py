"""A cube classified in this process, with no link between."""

from dataclasses import asdict

import numpy as np

from flight_app.api import map_whole
from flight_app.classifier import preview
from flight_app.classifier.model_file import dump_model, load_model
from flight_app.classifier.observation import Observation, observe
from flight_app.classifier.sampling import sample_pixels
from flight_app.classifier.screen_fitting import fit_screen
from flight_app.classifier.screening import Screen
from flight_app.classifier.streams import ArraySource
from flight_app.errors import InputError
from flight_app.pipeline.process import Request
from flight_app.pipeline.products import worth_a_look
from ground_sim.studies.evaluation.presets import PaperParameters
from ground_sim.inputs.method import Method
from ground_sim.results.outcome import Outcome
from ground_sim.inputs import Cube


def classify(cube: Cube, method: Method, mask: np.ndarray | None = None) -> Outcome:
    answers = method.labels.rows if method.labels else None if method.truth is None else method.answer
    request = Request(method.settings, load_model(method.model) if method.model else None, answers, method.names, mask)
    result, labels, confidence = map_whole(observe(ArraySource(cube), cube.metadata, method.calibration), request)
    model = result.model
    outcome = Outcome(labels, result.anchors, cube.shape[2], model.space.name, method.source, model.names)
    outcome.notes, outcome.confidence, outcome.model = list(result.notes), confidence, dump_model(model)
    outcome.facts = {
        "theta": method.settings.theta,
        "mean_confidence": round(float(confidence.sum(dtype=np.int64) / 255 / max(np.count_nonzero(labels), 1)), 4),
        "screening": result.faults.as_dict(),
    }
    if result.fit:
        outcome.facts |= {"fit": result.fit.verdict, "fit_score": result.fit.score}
    if result.review:
        outcome.labels_used, outcome.doubted = len(result.review.used), result.review.doubted.tolist()
    _add_previews(outcome, result.observation, result.screen)
    outcome.chips = preview.chips(result.observation, result.screen, worth_a_look(result))
    return method.complete(outcome, cube)


def classify_as_published(cube: Cube, method: Method, parameters: PaperParameters, mask: np.ndarray | None) -> Outcome:
    from ground_sim.studies.evaluation.literal import Literal, whole  # scikit-learn is slow to load

    settings, note = method.settings, ""
    if method.model or method.calibration or settings.features not in ("auto", "pca"):
        raise InputError("the paper's method has no stored models, no calibration, and no features but pca")
    if settings.ask or settings.rounds > 1:
        raise InputError("the paper's method has one round of labels")
    literal = Literal(whole(cube), parameters, mask)
    if method.labels:
        anchors = method.labels.rows
    else:
        pixels = literal.propose(settings.anchors, settings.seed)
        anchors = np.column_stack(
            [pixels, np.zeros(len(pixels), int) if method.truth is None else method.answer(pixels)]
        )
    if method.source == "clusters":
        labels, note = literal.cluster(settings.classes, settings.seed)
    else:
        labels = literal.classify(anchors)
    outcome = Outcome(labels, anchors, cube.shape[2], "pca", method.source, method.names, notes=[note] * bool(note))
    if method.source != "clusters":
        outcome.labels_used = len(literal.answered(anchors)[0])
    outcome.facts = {"method": "paper", **asdict(parameters)}
    observation = Observation(ArraySource(cube), cube.metadata)
    _add_previews(outcome, observation, fit_screen(sample_pixels(observation), observation))
    return method.complete(outcome, cube)


def _add_previews(outcome: Outcome, observation: Observation, screen: Screen) -> None:
    outcome.metadata = observation.as_sent
    outcome.quick_look = preview.quick_look(observation, screen)
    outcome.spectra = preview.anchor_spectra(observation, screen, outcome.anchors)

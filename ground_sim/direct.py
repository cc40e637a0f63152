"""A cube classified in this process, with no link between."""

from dataclasses import asdict

import numpy as np

import flight_app
from flight_app.classifier import preview
from flight_app.classifier.features import learn_screen, sample_lines
from flight_app.classifier.model_file import load_model
from flight_app.classifier.screening import Screen
from flight_app.classifier.streams import ArraySource
from flight_app.errors import InputError
from ground_sim.evaluation.presets import PaperParameters
from ground_sim.method import Method
from ground_sim.results.outcome import Outcome
from ground_sim.scenes import Cube


def classify(cube: Cube, method: Method, mask: np.ndarray | None = None) -> Outcome:
    labels = method.labels.rows if method.labels else None if method.truth is None else method.answer
    found = flight_app.classify(
        cube, labels=labels, names=method.names, model=method.model, anchor_mask=mask, **asdict(method.settings)
    )
    model = load_model(found.model)
    outcome = Outcome(found.labels, found.anchors, cube.shape[2], found.features, method.source, model.names)
    outcome.notes, outcome.confidence, outcome.model = list(found.notes), found.confidence, found.model
    confidence = found.confidence.sum(dtype=np.int64) / 255 / max(np.count_nonzero(found.labels), 1)
    outcome.facts = {
        "theta": method.settings.theta,
        "mean_confidence": round(float(confidence), 4),
        "screening": found.screening,
    }
    _add_previews(outcome, cube, model.basis.screen)
    return method.complete(outcome, cube)


def classify_as_published(cube: Cube, method: Method, parameters: PaperParameters, mask: np.ndarray | None) -> Outcome:
    from ground_sim.evaluation.literal import Literal, whole  # scikit-learn is slow to load

    settings, note = method.settings, ""
    if method.model or settings.features not in ("auto", "pca"):
        raise InputError("the paper's method has no stored models, and no features but pca")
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
    outcome.facts = {"method": "paper", **asdict(parameters)}
    _add_previews(
        outcome, cube, learn_screen(ArraySource(cube), sample_lines(np.ones(len(labels), bool), cube.shape[1]))
    )
    return method.complete(outcome, cube)


def _add_previews(outcome: Outcome, cube: Cube, screen: Screen) -> None:
    source = ArraySource(cube)
    outcome.quick_look = preview.quick_look(source, screen)
    outcome.spectra = preview.anchor_spectra(source, screen, outcome.anchors)

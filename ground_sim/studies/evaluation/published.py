"""`classify --method paper`."""

from dataclasses import asdict

import numpy as np

from flight_app.base.errors import InputError
from flight_app.classifier.common.streams import ArraySource
from flight_app.classifier.preview import QuickLook, anchor_spectra
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.sampling import sample_pixels
from flight_app.classifier.sensor.screen_fitting import fit_screen
from ground_sim.inputs import Cube
from ground_sim.inputs.method import Method
from ground_sim.results.outcome import Outcome, complete
from ground_sim.studies.evaluation.literal import Literal, whole
from ground_sim.studies.evaluation.presets import PaperParameters


def classify_as_published(cube: Cube, method: Method, parameters: PaperParameters, mask: np.ndarray | None) -> Outcome:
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
    outcome = Outcome(labels, anchors, cube.shape[2], "pca", method.source, method.names, notes=[note] if note else [])
    if method.source != "clusters":
        outcome.labels_used = len(literal.answered(anchors)[0])
    outcome.facts = {"method": "paper", **asdict(parameters)}
    observation = Observation(ArraySource(cube), cube.metadata)
    quick_look = QuickLook(observation, screen := fit_screen(sample_pixels(observation), observation))
    for start, stop in cube.chunks():
        quick_look.take(start, *screen.values_and_faults(*observation.source.read(start, stop)))
    outcome.metadata, outcome.quick_look = cube.metadata.for_the_ground, quick_look.picture()
    outcome.spectra = anchor_spectra(observation, screen, outcome.anchors)
    return complete(outcome, method, cube)

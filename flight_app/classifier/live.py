"""Classifying a capture with a stored model, in one pass over its lines."""

from dataclasses import replace

from flight_app.classifier.common.streams import Workers
from flight_app.classifier.features.basis import MNF
from flight_app.classifier.mapping import ClassMap, Reading
from flight_app.classifier.matching import Match
from flight_app.classifier.model.model import Model
from flight_app.classifier.novelty.capture import Bytes, Novelty
from flight_app.classifier.novelty.score import Scorer
from flight_app.classifier.propagation.propagator import Propagator
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.settings import Settings


def live(
    observation: Observation, model: Model, match: Match, settings: Settings, workers: Workers, scratch: Bytes
) -> tuple[ClassMap, Reading]:
    """`match` is what `matching.py` made of a sample of the capture. Lines are read as the map's blocks are taken."""
    # Screen the lines, in the model's light, and project them on its components.
    basis = replace(model.basis, screen=match.screen)
    reading = Reading(observation, basis.up_to_mnf() if model.space.end_column <= MNF.stop else basis, workers)
    # Fill bad pixels and smooth the fields, if the model's features do. Propagate its labels, in slices of θ pixels.
    propagator = Propagator(model, settings.solve, is_foreign=match.is_foreign)
    rows = reading.rows(model.fills, model.space.needs_context, settings.theta * propagator.slices_at_once)
    # And say of each pixel how unlike all that was taught it is.
    lines, samples, _ = observation.source.shape
    novelty = Novelty(Scorer(model), (lines, samples), scratch)
    return ClassMap(rows, samples, propagator, workers, bool(match.blank), novelty), reading

"""The one way from a capture to a map: for the payload, the command line and Python alike."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import field, replace

import numpy as np
from numpy.typing import ArrayLike

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_LABELS
from flight_app.base.value_class import value_class
from flight_app.classifier.anchors.labels import check_labels, renumber
from flight_app.classifier.anchors.later import round_sizes
from flight_app.classifier.extend import Extension
from flight_app.classifier.light.fit import Fit
from flight_app.classifier.live import live
from flight_app.classifier.mapping import ClassMap, MapBlock, Reading
from flight_app.classifier.matching import Match, match_capture, match_early
from flight_app.classifier.model.extension import require_labelled
from flight_app.classifier.model.file import dump_model, load_model
from flight_app.classifier.model.model import Model
from flight_app.classifier.novelty.capture import Novelty
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.screening import Screen
from flight_app.classifier.settings import Settings
from flight_app.classifier.survey import Review, Survey
from flight_app.pipeline.workspace import Workspace

Analyst = Callable[[np.ndarray], ArrayLike]


@value_class
class Request:
    """With a model alone, it is applied. With labels, one is learned, or extended. With neither, clusters are found."""

    settings: Settings
    model: Model | None = None
    labels: np.ndarray | Analyst | None = None  # rows of line, sample and class; or who answers for the anchors
    names: Mapping[int, str] = field(default_factory=dict)
    allowed: np.ndarray | None = None  # (lines, samples) where anchors may be proposed


@value_class
class Result:
    source: str  # of the classes: clusters, labels or model
    observation: Observation  # with its bands in the model's order
    model: Model
    screen: Screen  # in this capture's light
    blocks: Iterator[MapBlock]  # the map is made as these are taken
    decided_by: dict[str, int]  # this, and the reading's fault counts and quick-look, are complete when the blocks are
    reading: Reading
    anchors: np.ndarray  # (m, 3) line, sample and class; class 0 has no answer
    blank: str  # a note, if the capture is all dark or all saturated
    note: str = ""  # where the result is not just as asked
    fit: Fit | None = None  # of a model that was applied
    match: Match | None = None
    review: Review | None = None  # of the labels
    novelty: Novelty | None = None  # with a model that was applied; complete when the blocks are

    @property
    def notes(self) -> tuple[str, ...]:
        confusion = self.model.confusion_note if self.source == "labels" else ""
        notes = self.fit and self.fit.note, self.note, confusion, self.observation.note, self.blank
        return tuple(note for note in notes if note)


def process(observation: Observation, request: Request, workspace: Workspace, begun: Result | None = None) -> Result:
    """Raises InputError if the request does not suit the capture.

    `begun` is what `begin_live` gave. If its map holds for the whole capture, the result has the same `blocks`.
    """
    if request.labels is None and request.model:
        return _apply(observation, request.model, request.settings, workspace, begun)
    if request.labels is None:
        survey = workspace.survey(observation, request.settings, request.allowed)
        anchors, (model, note) = survey.unanswered(), survey.cluster_model()
        return _surveyed("clusters", survey, model, survey.map(model), anchors, note)
    if request.model:
        require_labelled(request.model)
        observation = _as_the_model_sees(observation, request.model)
    settings, labels = request.settings, request.labels
    if callable(labels):
        first, *later = round_sizes(settings.anchors, settings.rounds)
        settings = replace(settings, anchors=first)
        labels = _interview(workspace.survey(observation, settings, request.allowed), labels, later)
    labels = check_labels(labels, *observation.source.shape[:2])
    if request.model:
        labels, names = renumber(labels, request.names, request.model.classes.tolist(), request.model.names)
        extension = Extension(
            request.model, observation, labels, workspace.new_scratch(), workspace.workers, settings, request.allowed
        )
        survey, review, model = extension.survey, extension.review, replace(extension.model, names=names)
    else:
        survey = workspace.survey(observation, settings, request.allowed)
        model, review = survey.labelled_model(labels, request.names)
    if count := min(settings.ask, MAX_LABELS - len(labels)):
        labels = np.vstack([labels, np.pad(survey.ask(model, labels, count), ((0, 0), (0, 1)))])
    if not request.model:
        return replace(_surveyed("labels", survey, model, survey.map(model), labels, review.note), review=review)
    # The map is the one that the model will give once it is stored, with the light as it will then find it.
    flown = _apply(observation.as_sent, load_model(dump_model(model)), settings, workspace, None)
    blocks = _keeping_labels(flown.blocks, review.used)
    return replace(
        flown,
        source="labels",
        model=model,
        blocks=blocks,
        anchors=labels,
        note=review.note,
        review=review,
        fit=None,
        novelty=None,
    )


def _keeping_labels(blocks: Iterator[MapBlock], labels: np.ndarray) -> Iterator[MapBlock]:
    """A labelled pixel keeps its label, though its anchor may have been merged."""
    for block in blocks:
        line, sample, label = (labels - [block.first_line, 0, 0]).T
        here = (line >= 0) & (line < len(block.labels))
        block.labels[line[here], sample[here]] = label[here]
        block.confidence[line[here], sample[here]] = block.confidence[line[here], sample[here]].clip(1)
        yield block


def begin_live(observation: Observation, model: Model, settings: Settings, workspace: Workspace) -> Result:
    """A map that can be made while the lines arrive, in the light of the first of them."""
    observation = _as_the_model_sees(observation, model)
    return _applied(observation, model, match_early(model, observation), settings, workspace)


def _as_the_model_sees(observation: Observation, model: Model) -> Observation:
    return observation.in_bands_of(model.metadata, model.used_bands)


def _apply(
    observation: Observation, model: Model, settings: Settings, workspace: Workspace, begun: Result | None
) -> Result:
    observation = _as_the_model_sees(observation, model)
    match = match_capture(model, observation, begun.match if begun else None)
    if begun and match.screen is begun.screen:
        return replace(begun, fit=match.fit, match=match)
    return _applied(observation, model, match, settings, workspace)


def _applied(observation: Observation, model: Model, match: Match, settings: Settings, workspace: Workspace) -> Result:
    class_map, reading = live(observation, model, match, settings, workspace.workers, workspace.new_bytes())
    no_anchors = np.zeros((0, 3), np.int64)
    return Result(
        "model",
        observation,
        model,
        match.screen,
        class_map.blocks,
        class_map.decided_by,
        reading,
        no_anchors,
        match.blank,
        match.note,
        match.fit,
        match,
        novelty=class_map.novelty,
    )


def _interview(survey: Survey, analyst: Analyst, later_rounds: list[int]) -> np.ndarray:
    def answered(pixels: np.ndarray) -> np.ndarray:
        answers = np.asarray(analyst(pixels.copy()))
        if answers.shape != (len(pixels),):
            raise InputError(f"{len(pixels)} anchors were given answers of shape {answers.shape}")
        return np.column_stack([pixels, answers])

    labels = answered(survey.proposed)
    for count in later_rounds:
        labels = check_labels(labels, survey.lines, survey.samples)
        if len(asked := survey.ask(survey.labelled_model(labels)[0], labels, count)):
            labels = np.vstack([labels, answered(asked)])
    return labels


def _surveyed(source: str, survey: Survey, model: Model, class_map: ClassMap, anchors: np.ndarray, note: str) -> Result:
    made = class_map.blocks, class_map.decided_by, survey.reading
    return Result(source, survey.observation, model, survey.basis.screen, *made, anchors, survey.blank, note)

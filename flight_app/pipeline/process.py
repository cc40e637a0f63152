"""The one way from a capture to a map: for the payload, the command line and Python alike."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from flight_app.classifier.extension import Extension, renumber, require_labelled
from flight_app.classifier.labels import check_labels
from flight_app.classifier.mapping import FaultCounts, MapBlock, live
from flight_app.classifier.matching import Fit, Match, match_capture, match_early
from flight_app.classifier.model import Model
from flight_app.classifier.observation import Observation
from flight_app.classifier.screening import Screen
from flight_app.classifier.settings import Settings
from flight_app.classifier.survey import Survey
from flight_app.errors import InputError
from flight_app.pipeline.workspace import Workspace

Analyst = Callable[[np.ndarray], ArrayLike]


@dataclass(frozen=True)
class Request:
    """With a model alone, it is applied. With labels, one is learned, or extended. With neither, clusters are found."""

    settings: Settings
    model: Model | None = None
    labels: np.ndarray | Analyst | None = None  # rows of line, sample and class; or who answers for the anchors
    names: Mapping[int, str] = field(default_factory=dict)
    allowed: np.ndarray | None = None  # (lines, samples) where anchors may be proposed


@dataclass(frozen=True)
class Result:
    source: str  # of the classes: clusters, labels or model
    observation: Observation  # with its bands in the model's order
    model: Model
    screen: Screen  # in this capture's light
    blocks: Iterator[MapBlock]  # the map is made as these are taken
    faults: FaultCounts  # complete when the blocks are
    anchors: np.ndarray  # (m, 3) line, sample and class; class 0 has no answer
    blank: str  # a note, if the capture is all dark or all saturated
    note: str = ""  # where the result is not just as asked
    fit: Fit | None = None  # of a model that was applied
    match: Match | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(note for note in (self.note, self.fit and self.fit.note, self.blank) if note)


def process(observation: Observation, request: Request, workspace: Workspace, begun: Result | None = None) -> Result:
    """Raises InputError if the request does not suit the capture.

    `begun` is what `begin_live` gave. If its map holds for the whole capture, the result has the same `blocks`.
    """
    if request.model and request.labels is None:
        return _apply(observation, request.model, request.settings, workspace, begun)
    if request.model and request.labels is not None:
        require_labelled(request.model)
        observation = _as_the_model_sees(observation, request.model)
        labels = _answers(observation, request, workspace)
        return _extend(observation, request.model, labels, request, workspace)
    if request.labels is None:
        survey = workspace.survey(observation, request.settings, request.allowed)
        anchors, (model, note) = survey.unanswered(), survey.cluster_model()
        return _surveyed("clusters", survey, model, survey.map(model), anchors, note)
    labels = _answers(observation, request, workspace)
    survey = workspace.survey(observation, request.settings, request.allowed)
    model, note = survey.labelled_model(labels, request.names)
    return _surveyed("labels", survey, model, survey.map(model), labels, note)


def begin_live(observation: Observation, model: Model, settings: Settings, workspace: Workspace) -> Result:
    """A map that can be made while the lines arrive, in the light of the first of them."""
    observation = _as_the_model_sees(observation, model)
    return _applied(observation, model, match_early(model, observation), settings, workspace)


def _as_the_model_sees(observation: Observation, model: Model) -> Observation:
    model.require_bands(observation.source.shape[2])
    return observation.in_order_of(model.metadata.wavelengths)


def _apply(
    observation: Observation, model: Model, settings: Settings, workspace: Workspace, begun: Result | None
) -> Result:
    observation = _as_the_model_sees(observation, model)
    match = match_capture(model, observation, begun.match if begun else None)
    if begun and match.screen is begun.screen:
        return replace(begun, fit=match.fit, match=match)
    return _applied(observation, model, match, settings, workspace)


def _applied(observation: Observation, model: Model, match: Match, settings: Settings, workspace: Workspace) -> Result:
    workspace.forget()
    blocks, faults = live(observation.source, model, match, settings.theta, workspace.workers)
    no_anchors = np.zeros((0, 3), np.int64)
    return Result(
        "model", observation, model, match.screen, blocks, faults, no_anchors, match.blank, "", match.fit, match
    )


def _answers(observation: Observation, request: Request, workspace: Workspace) -> np.ndarray:
    labels = request.labels
    if callable(labels):
        proposed = workspace.survey(observation, request.settings, request.allowed).proposed
        answers = np.asarray(labels(proposed.copy()))
        if answers.shape != (len(proposed),):
            raise InputError(f"{len(proposed)} anchors were given answers of shape {answers.shape}")
        labels = np.column_stack([proposed, answers])
    return check_labels(np.asarray(labels), *observation.source.shape[:2])


def _extend(
    observation: Observation, base: Model, labels: np.ndarray, request: Request, workspace: Workspace
) -> Result:
    numbers, names = renumber(base, labels[:, 2].tolist(), request.names)
    labels = np.column_stack([labels[:, :2], numbers[labels[:, 2]]])
    extension = Extension(base, observation, labels, workspace.new_scratch(), workspace.workers, request.settings)
    model = replace(extension.model, names=names)
    return _surveyed("labels", extension.survey, model, extension.map(), labels, extension.note)


def _surveyed(
    source: str, survey: Survey, model: Model, blocks: Iterator[MapBlock], anchors: np.ndarray, note: str
) -> Result:
    screen = survey.basis.screen
    return Result(source, survey.observation, model, screen, blocks, survey.faults, anchors, survey.blank, note)

"""A model: labelled anchors, and all that is needed to compare a new pixel with them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from flight_app import kernels
from flight_app.classifier.clustering.clusters import Graph
from flight_app.classifier.common.grouping import nearest
from flight_app.classifier.common.regression import MAX_REGRESSION, regress
from flight_app.classifier.features.basis import CONTEXT, FAULT, SPECTRUM, Basis
from flight_app.classifier.features.spaces import Space
from flight_app.classifier.light.reference import Reference
from flight_app.classifier.model.reach import Novelty
from flight_app.classifier.sensor.bands import match_bands
from flight_app.classifier.sensor.sampling import thinned
from flight_app.classifier.sensor.screening import Fault
from flight_app.metadata import Metadata

RIDGE = 0.01
SILENCED = 1e6  # a ridge that leaves an anchor no say
ANCHOR_LINKS = 4


@dataclass(frozen=True)
class Examples:
    """Labelled pixels, or means of several."""

    rows: np.ndarray  # (m, WIDTH)
    spectra: np.ndarray  # (m, bands) screened
    labels: np.ndarray  # (m,) class numbers
    weights: np.ndarray  # (m,) how many labels each stands for
    small: np.ndarray  # (m,) bool; see Model
    doubted: np.ndarray  # (m,) bool

    def picked(self, which: np.ndarray | slice) -> "Examples":
        return Examples(*(column[which] for column in vars(self).values()))


@dataclass(frozen=True)
class Lessons:
    """What extending a model needs of its anchors, since it gives them other features."""

    spectra: np.ndarray  # (m, bands) float16
    context: np.ndarray  # (m, 20)
    weights: np.ndarray  # (m,)


@dataclass(frozen=True)
class Model:
    basis: Basis
    reference: Reference
    fills: bool  # whether bad pixels take a neighbour's features
    space: Space
    anchors: np.ndarray  # (m, d) in that space
    classes: np.ndarray  # (c,) uint8 class numbers
    answers: np.ndarray  # (m,) indices into classes
    link_targets: np.ndarray  # (m, h) the anchor block of the graph
    link_weights: np.ndarray  # (m, h)
    clipped: np.ndarray  # (m,) bool: the anchors that lie in saturated regions
    small: np.ndarray  # (m,) bool: those on small things, which the context filter smooths away
    doubted: np.ndarray  # (m,) bool: those whose label holds for their own pixel alone
    coefficients: np.ndarray | None = None  # (m, c) replace U in stage one
    rate: float = 0.0  # of the kernel that the coefficients go with
    spectra: np.ndarray | None = None  # (m, 13) for telling what is unlike every anchor
    names: dict[int, str] = field(default_factory=dict)
    lessons: Lessons | None = None  # clusters have none
    metadata: Metadata = field(default_factory=Metadata)  # of the first capture, whose light is the model's
    captures: int = 1
    is_triaged: bool = True  # a model from before 1.1 takes no short cut, so that it gives the maps that it gave

    @property
    def bands(self) -> int:
        return len(self.basis.axes)

    @property
    def used_bands(self) -> np.ndarray:
        return self.basis.screen.gain > 0

    def require_bands(self, capture: Metadata, bands: int) -> None:
        """Raises InputError if a capture's bands are not the model's."""
        match_bands(self.metadata, self.used_bands, capture, bands)

    @property
    def silent(self) -> np.ndarray:
        return _silent(self.doubted, self.small, self.space)

    @cached_property
    def novelty(self) -> Novelty | None:
        """Clusters have no such test: every usable pixel belongs to one."""
        return None if self.spectra is None else Novelty(self.spectra, self.basis, self.reference)

    @cached_property
    def confusion(self) -> float:
        """The share of the anchors whose nearest is of another class."""
        x, answers = thinned(self.anchors, MAX_REGRESSION), thinned(self.answers, MAX_REGRESSION)
        return float(np.mean(answers[nearest(x, kernels.Distances(x), min(2, len(x)))[0][:, -1]] != answers))

    @cached_property
    def taught(self) -> tuple[np.ndarray, np.ndarray]:
        """Screened spectra (≤ MAX_REGRESSION, bands) of its classes, and their answers."""
        if self.lessons:
            spectra, answers = self.lessons.spectra.astype(np.float32), self.answers
            is_ground = ~self.clipped | self.clipped.all()
            return thinned(spectra[is_ground], MAX_REGRESSION), thinned(answers[is_ground], MAX_REGRESSION)
        x = self.space.embed(self.basis.field_rows(self.reference.spectra))
        return self.reference.spectra, self.answers[nearest(x, kernels.Distances(self.anchors))[0][:, 0]]


def _silent(doubted: np.ndarray, small: np.ndarray, space: Space) -> np.ndarray:
    """The anchors that propagate nothing. The context of a small thing is that of the ground around it."""
    return doubted | small if space.is_context_alone and not (doubted | small).all() else doubted


def choose_space(candidates: tuple[tuple[Space, float], ...], examples: Examples, ridge: float) -> Space:
    """The space in which the other anchors best predict each anchor's label."""
    if len(candidates) == 1:
        return candidates[0][0]
    examples = examples.picked(slice(None, None, -(-len(examples.labels) // MAX_REGRESSION)))
    one_hot = (examples.labels[:, None] == np.unique(examples.labels)).astype(float)
    errors = []
    for space, handicap in candidates:
        left_out = regress(space.embed(examples.rows), ridge / examples.weights).left_out(one_hot)
        errors.append(handicap * np.average(np.square(left_out - one_hot).sum(axis=1), weights=examples.weights))
    return candidates[int(np.argmin(errors))][0]


def _links(x: np.ndarray, answers: np.ndarray) -> Graph:
    """W_ll: edges to the nearest anchors of the same class."""
    index, distance = nearest(x, kernels.Distances(x), min(ANCHOR_LINKS + 1, len(x)))
    weight = kernels.fade(distance / (distance[:, -1:] + np.float32(1e-6)))
    return index, weight * ((answers[index] == answers[:, None]) & (index != np.arange(len(x))[:, None]))


def fit_model(basis: Basis, reference: Reference, fills: bool, space: Space, examples: Examples, ridge: float) -> Model:
    classes, answers = np.unique(examples.labels, return_inverse=True)
    x, spectra = np.ascontiguousarray(space.embed(examples.rows)), examples.rows[:, SPECTRUM].copy()
    coefficients, rate = None, 0.0
    if len(x) <= MAX_REGRESSION:
        silent = _silent(examples.doubted, examples.small, space)
        regression = regress(x, np.where(silent, SILENCED, ridge / examples.weights))
        coefficients, rate = regression.coefficients(np.eye(len(classes))[answers]).astype(np.float32), regression.rate
    lessons = Lessons(
        examples.spectra.clip(-6e4, 6e4).astype(np.float16),
        examples.rows[:, CONTEXT].copy(),
        examples.weights.astype(np.float32),
    )
    return Model(
        basis,
        reference,
        fills,
        space,
        x,
        classes.astype(np.uint8),
        answers,
        *_links(x, answers),
        clipped=examples.rows[:, FAULT] == Fault.CLIPPED,
        small=examples.small,
        doubted=examples.doubted,
        coefficients=coefficients,
        rate=rate,
        spectra=spectra,
        lessons=lessons,
    )

"""A model: labelled anchors, and all that is needed to compare a new pixel with them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from flight_app import kernels
from flight_app.classifier.anchors import nearest
from flight_app.classifier.clustering import Graph
from flight_app.classifier.features import CONTEXT, FAULT, SPECTRUM, Basis
from flight_app.classifier.novelty import fit_reach
from flight_app.classifier.reference import Reference
from flight_app.classifier.regression import MAX_REGRESSION, regress
from flight_app.classifier.screening import Fault
from flight_app.classifier.spaces import Space
from flight_app.errors import InputError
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
    reach: np.ndarray | None = None  # (m,) squared
    names: dict[int, str] = field(default_factory=dict)
    lessons: Lessons | None = None  # clusters have none
    reference: Reference | None = None  # a model of release 1 has neither
    metadata: Metadata = field(default_factory=Metadata)  # of the first capture, whose light is the model's
    captures: int = 1
    is_triaged: bool = True  # a model from before 1.1 takes no short cut, so that it gives the maps that it gave

    @property
    def bands(self) -> int:
        return len(self.basis.axes)

    @property
    def silent(self) -> np.ndarray:
        return _silent(self.doubted, self.small, self.space)

    @cached_property
    def class_gap(self) -> float:
        """The usual squared distance from an anchor to the nearest of another class."""
        some = slice(None, None, -(-len(self.anchors) // 256))
        squared = kernels.Distances(self.anchors)(self.anchors[some])
        rival = np.where(self.answers[some, None] != self.answers, squared, np.inf).min(axis=1)
        return float(np.median(rival).clip(1e-6, 1))

    def require_bands(self, bands: int) -> None:
        if bands != self.bands:
            raise InputError(f"the model is for {self.bands} bands, and the capture has {bands}")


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


def fit_model(basis: Basis, fills: bool, space: Space, examples: Examples, sample: np.ndarray, ridge: float) -> Model:
    """`sample` holds rows of the scene, which show how far each anchor reaches."""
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
        reach=fit_reach(spectra, answers, sample[:, SPECTRUM]),
        lessons=lessons,
    )

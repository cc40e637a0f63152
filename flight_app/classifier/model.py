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
from flight_app.classifier.screening import Fault
from flight_app.classifier.spaces import Space
from flight_app.errors import InputError
from flight_app.metadata import Metadata

RIDGE = 0.01
MAX_REGRESSION = 512  # anchors; so many that plain votes do as well, at far less cost
ANCHOR_LINKS = 4


@dataclass(frozen=True)
class Examples:
    """Labelled pixels, or means of several."""

    rows: np.ndarray  # (m, WIDTH)
    spectra: np.ndarray  # (m, bands) screened
    labels: np.ndarray  # (m,) class numbers
    weights: np.ndarray  # (m,) how many labels each stands for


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
    coefficients: np.ndarray | None = None  # (m, c) replace U in stage one
    rate: float = 0.0  # of the kernel that the coefficients go with
    spectra: np.ndarray | None = None  # (m, 13) for telling what is unlike every anchor
    reach: np.ndarray | None = None  # (m,) squared
    names: dict[int, str] = field(default_factory=dict)
    lessons: Lessons | None = None  # clusters have none
    reference: Reference | None = None  # a model of release 1 has neither
    metadata: Metadata = field(default_factory=Metadata)  # of the first capture, whose light is the model's
    captures: int = 1

    @property
    def bands(self) -> int:
        return len(self.basis.axes)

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


def _regress(x: np.ndarray, one_hot: np.ndarray, weights: np.ndarray, ridge: float) -> tuple[np.ndarray, float, float]:
    """Kernel ridge regression of the labels: coefficients, the kernel's rate, the leave-one-out error.

    Plain votes Z U count a class as often as it has anchors nearby; K⁻¹ U discounts the crowd.
    """
    squared = np.ascontiguousarray(kernels.Distances(x)(x))
    np.fill_diagonal(squared, 0)
    rate = float(np.float32(1 / np.sqrt(max(np.median(squared), 1e-4))))
    kernel = kernels.decay(squared, rate).astype(np.float64)
    inverse = np.linalg.inv(kernel + np.diag(ridge / weights))
    coefficients = inverse @ one_hot
    left_out = coefficients / np.diag(inverse)[:, None]
    return coefficients.astype(np.float32), rate, float(np.average(np.square(left_out).sum(axis=1), weights=weights))


def choose_space(candidates: tuple[tuple[Space, float], ...], examples: Examples, ridge: float) -> Space:
    """The space in which the other anchors best predict each anchor's label."""
    if len(candidates) == 1:
        return candidates[0][0]
    one_hot = (examples.labels[:, None] == np.unique(examples.labels)).astype(float)
    some = slice(None, None, -(-len(one_hot) // MAX_REGRESSION))
    rows, given = examples.rows[some], (one_hot[some], examples.weights[some], ridge)
    errors = [_regress(space.embed(rows), *given)[2] * handicap for space, handicap in candidates]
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
        coefficients, rate, _ = _regress(x, np.eye(len(classes))[answers], examples.weights, ridge)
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
        coefficients=coefficients,
        rate=rate,
        spectra=spectra,
        reach=fit_reach(spectra, answers, sample[:, SPECTRUM]),
        lessons=lessons,
    )

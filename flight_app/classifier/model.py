"""A model: labelled anchors, and all that is needed to compare a new pixel with them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from flight_app import kernels
from flight_app.classifier.anchors import nearest
from flight_app.classifier.clustering import Graph
from flight_app.classifier.features import SPECTRUM, Basis
from flight_app.classifier.novelty import fit_reach
from flight_app.classifier.spaces import Space
from flight_app.errors import InputError

RIDGE = 0.01
MAX_REGRESSION = 512  # anchors; so many that plain votes do as well, at far less cost
ANCHOR_LINKS = 4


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
    coefficients: np.ndarray | None = None  # (m, c) replace U in stage one
    rate: float = 0.0  # of the kernel that the coefficients go with
    spectra: np.ndarray | None = None  # (m, 13) for telling what is unlike every anchor
    reach: np.ndarray | None = None  # (m,) squared
    names: dict[int, str] = field(default_factory=dict)

    @property
    def bands(self) -> int:
        return len(self.basis.axes)

    def require_bands(self, bands: int) -> None:
        if bands != self.bands:
            raise InputError(f"the model is for {self.bands} bands, and the capture has {bands}")


def _regress(x: np.ndarray, one_hot: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Kernel ridge regression of the labels: coefficients, the kernel's rate, the leave-one-out error.

    Plain votes Z U count a class as often as it has anchors nearby; K⁻¹ U discounts the crowd.
    """
    squared = np.ascontiguousarray(kernels.Distances(x)(x))
    np.fill_diagonal(squared, 0)
    rate = float(np.float32(1 / np.sqrt(max(np.median(squared), 1e-4))))
    kernel = kernels.decay(squared, rate).astype(np.float64)
    inverse = np.linalg.inv(kernel + RIDGE * np.eye(len(x)))
    coefficients = inverse @ one_hot
    left_out = coefficients / np.diag(inverse)[:, None]
    return coefficients.astype(np.float32), rate, float(np.square(left_out).sum(axis=1).mean())


def choose_space(candidates: tuple[tuple[Space, float], ...], rows: np.ndarray, one_hot: np.ndarray) -> Space:
    """The space in which the other anchors best predict each anchor's label."""
    if len(candidates) == 1:
        return candidates[0][0]
    step = -(-len(rows) // MAX_REGRESSION)
    errors = [_regress(space.embed(rows[::step]), one_hot[::step])[2] * handicap for space, handicap in candidates]
    return candidates[int(np.argmin(errors))][0]


def _links(x: np.ndarray, answers: np.ndarray) -> Graph:
    """W_ll: edges to the nearest anchors of the same class."""
    index, distance = nearest(x, kernels.Distances(x), min(ANCHOR_LINKS + 1, len(x)))
    weight = kernels.fade(distance / (distance[:, -1:] + np.float32(1e-6)))
    return index, weight * ((answers[index] == answers[:, None]) & (index != np.arange(len(x))[:, None]))


def fit_model(
    basis: Basis,
    fills: bool,
    candidates: tuple[tuple[Space, float], ...],
    rows: np.ndarray,
    labels: np.ndarray,
    sample: np.ndarray,
    names: Mapping[int, str],
) -> Model:
    """From the anchors' rows (m, WIDTH), their class numbers (m,), and a sample of the scene's rows."""
    classes, answers = np.unique(labels, return_inverse=True)
    one_hot = np.eye(len(classes))[answers]
    space = choose_space(candidates, rows, one_hot)
    x = np.ascontiguousarray(space.embed(rows))
    coefficients, rate, _ = _regress(x, one_hot) if len(x) <= MAX_REGRESSION else (None, 0.0, 0.0)
    spectra = rows[:, SPECTRUM].copy()
    reach = fit_reach(spectra, answers, sample[:, SPECTRUM])
    links = _links(x, answers)
    return Model(
        basis,
        fills,
        space,
        x,
        classes.astype(np.uint8),
        answers,
        *links,
        coefficients,
        rate,
        spectra,
        reach,
        dict(names),
    )

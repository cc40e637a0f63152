"""A model: labelled anchors, and all that is needed to compare a new pixel with them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import field
from functools import cached_property

import numpy as np

from flight_app import kernels
from flight_app.base.metadata import Metadata
from flight_app.base.value_class import value_class
from flight_app.classifier.common.grouping import Graph, nearest
from flight_app.classifier.common.regression import MAX_REGRESSION, regress
from flight_app.classifier.features.basis import CONTEXT, FAULT, SPECTRUM, Basis
from flight_app.classifier.features.spaces import Space
from flight_app.classifier.light.reference import Reference
from flight_app.classifier.model.reach import Reach
from flight_app.classifier.sensor.bands import match_bands
from flight_app.classifier.sensor.sampling import thinned
from flight_app.classifier.sensor.screening import Fault

ANCHOR_LINKS = 4
NO_SAY = 1e-7  # the weight of an anchor that propagates nothing
# A few dozen labels give a noisy error, so the first space's must be so many times the second's to give way.
MARGIN = 1.25
# A note is given when this share of all labels, or of two classes' labels, lies nearest to one of another class.
# Real models with the note had a mean accuracy of 0.76, and the others 0.92.
CONFUSED = 0.3
FEWEST_LABELS = 3  # of a class, and of a confused pair. With fewer, the nearest is often of another class by chance


@value_class
class Examples:
    """Labelled pixels, or means of several."""

    rows: np.ndarray  # (m, WIDTH)
    spectra: np.ndarray  # (m, bands) screened
    labels: np.ndarray  # (m,) class numbers
    weights: np.ndarray  # (m,) how many labels each stands for
    small: np.ndarray  # (m,) bool; see Model

    @classmethod
    def joined(cls, parts: Iterable["Examples"]) -> "Examples":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def picked(self, chosen: np.ndarray) -> "Examples":
        return Examples(*(column[chosen] for column in vars(self).values()))


@value_class
class Training:
    """What a model keeps of its examples, so that it can be given other features when it is extended."""

    spectra: np.ndarray  # (m, bands) float16
    context: np.ndarray  # (m, 20)
    weights: np.ndarray  # (m,)


@value_class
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
    small: np.ndarray  # (m,) bool: those on small objects, which the context filter smooths away
    coefficients: np.ndarray | None = None  # (m, c) replace U in stage one
    rate: float = 0.0  # of the kernel that the coefficients go with
    spectra: np.ndarray | None = None  # (m, 13) for telling what is unlike every anchor
    names: dict[int, str] = field(default_factory=dict)
    training: Training | None = None  # clusters have none
    metadata: Metadata = field(default_factory=Metadata)  # of the first capture, whose light is the model's
    captures: int = 1
    needs_whole_solve: bool = False  # whichever solve is asked for
    is_trained: bool = False  # its coefficients were fitted to many more labels than it has anchors
    taught_by: tuple[int, ...] = ()  # the fingerprints of its latest captures; earlier releases kept none
    examples: dict[int, int] = field(default_factory=dict)  # labels that taught each class; clusters have none
    calibration: str | None = None  # the checksum of the one that it was learned through, if any; None if not recorded
    checksum: str = ""  # of the file that it was loaded from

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
        return silent_among(self.small, self.space)

    @cached_property
    def reach(self) -> Reach | None:
        """Clusters have none."""
        return None if self.spectra is None else Reach(self.spectra, self.basis, self.reference)

    @property
    def confusion_note(self) -> str:
        """Names the two classes that it confuses most, if that matters. Clusters get no note."""
        if self.training is None:
            return ""
        x, answers = thinned(self.anchors, MAX_REGRESSION), thinned(self.answers, MAX_REGRESSION)
        beside = answers[nearest(x, kernels.Distances(x), min(2, len(x)))[0][:, -1]]
        is_judged = np.bincount(answers)[answers] >= FEWEST_LABELS
        is_confused = is_judged & (beside != answers)
        pairs = Counter((min(pair), max(pair)) for pair in self.classes[np.c_[answers, beside][is_confused]].tolist())
        if max(pairs.values(), default=0) < FEWEST_LABELS:
            return ""
        pair, count = pairs.most_common(1)[0]
        labels = np.count_nonzero(np.isin(self.classes[answers], pair))
        if max(count / labels, is_confused[is_judged].mean()) < CONFUSED:
            return ""
        one, other = (self.names.get(number, f"class {number}") for number in pair)
        return (
            f"the model's classes are hard to tell apart, above all {one} and {other}: {count} of their {labels} labels"
            " lie nearest to one of the other class. Check those labels and add more, or make the two one class"
        )

    @cached_property
    def taught(self) -> tuple[np.ndarray, np.ndarray]:
        """Screened spectra (≤ MAX_REGRESSION, bands) of its classes, and their answers."""
        if self.training:
            spectra, answers = self.training.spectra.astype(np.float32), self.answers
            is_ground = ~self.clipped | self.clipped.all()
            return thinned(spectra[is_ground], MAX_REGRESSION), thinned(answers[is_ground], MAX_REGRESSION)
        x = self.space.embed(self.basis.field_rows(self.reference.spectra))
        return self.reference.spectra, self.answers[nearest(x, kernels.Distances(self.anchors))[0][:, 0]]


def labels_of_each(labels: np.ndarray, weights: np.ndarray) -> dict[int, int]:
    counts = np.bincount(labels.astype(np.intp), weights).tolist()
    return {number: round(count) for number, count in enumerate(counts) if count}


def silent_among(small: np.ndarray, space: Space) -> np.ndarray:
    """The anchors that propagate nothing: the context of a small object is that of the ground around it."""
    return small if space.is_context_alone and not small.all() else np.zeros_like(small)


def choose_space(offered: tuple[Space, ...], examples: Examples) -> Space:
    """The space in which the other examples best predict each one's label."""
    if len(offered) == 1:
        return offered[0]
    rows, labels, weights = (
        thinned(each, MAX_REGRESSION) for each in (examples.rows, examples.labels, examples.weights)
    )
    one_hot = (labels[:, None] == np.unique(labels)).astype(float)

    def error(space: Space) -> float:
        return float(weights @ np.square(regress(space.embed(rows), weights).left_out(one_hot) - one_hot).sum(axis=1))

    first, second = offered
    return second if MARGIN * error(second) < error(first) else first


def anchor_links(x: np.ndarray, answers: np.ndarray) -> Graph:
    """W_ll: edges to the nearest anchors of the same class."""
    index, distance = nearest(x, kernels.Distances(x), min(ANCHOR_LINKS + 1, len(x)))
    weight = kernels.fade(distance / (distance[:, -1:] + np.float32(1e-6)))
    return index, weight * ((answers[index] == answers[:, None]) & (index != np.arange(len(x))[:, None]))


def fit_model(basis: Basis, reference: Reference, fills: bool, space: Space, examples: Examples) -> Model:
    classes, answers = np.unique(examples.labels, return_inverse=True)
    x, spectra = np.ascontiguousarray(space.embed(examples.rows)), examples.rows[:, SPECTRUM].copy()
    coefficients, rate = None, 0.0
    if len(x) <= MAX_REGRESSION:
        regression = regress(x, np.where(silent_among(examples.small, space), NO_SAY, examples.weights))
        coefficients, rate = regression.coefficients(np.eye(len(classes))[answers]).astype(np.float32), regression.rate
    training = Training(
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
        *anchor_links(x, answers),
        clipped=examples.rows[:, FAULT] == Fault.CLIPPED,
        small=examples.small,
        coefficients=coefficients,
        rate=rate,
        spectra=spectra,
        training=training,
        examples=labels_of_each(examples.labels, examples.weights),
    )

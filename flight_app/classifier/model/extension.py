"""The arithmetic of adding a capture to a model, whose own captures are no longer at hand."""

from dataclasses import replace

import numpy as np

from flight_app import kernels
from flight_app.base.errors import InputError
from flight_app.base.metadata import Metadata
from flight_app.classifier.common.grouping import nearest, ward
from flight_app.classifier.common.regression import MAX_REGRESSION, best_ridge, fit_to_all, squared_distances
from flight_app.classifier.features.basis import CONTEXT, FAULT, PCA, UNFILTERED, Basis
from flight_app.classifier.features.spaces import Space
from flight_app.classifier.model.model import NO_SAY, Examples, Model, silent_among
from flight_app.classifier.sensor.sampling import SAMPLE_PIXELS, thinned
from flight_app.classifier.sensor.screen_fitting import FEW_PIXELS
from flight_app.classifier.sensor.screening import Fault, Screen

REPEAT = 0.25  # of the squared distance from an earlier example to the next: one that is nearer is the same ground


def require_labelled(model: Model) -> None:
    if model.spectra is None:
        raise InputError("a model of clusters has no labels to add to: extend one that was learned from labels")


def features_for(base: Model, asked: str) -> str:
    """A model that never mixed in a neighbour, or has the paper's features, stays so."""
    if base.space.name == "pca":
        allowed: tuple[str, ...] = ("pca",)
    elif base.space.name == "mnf" or not base.fills:
        allowed = ("pixel",)
    else:
        allowed = ("auto", "pixel", "context")
    if asked == "auto":
        return allowed[0]
    if asked not in allowed:
        raise InputError(f"the model has {base.space.name} features, and cannot be extended with {asked}")
    return asked


def in_scale_of(base: Model, screen: Screen, metadata: Metadata) -> Model:
    """A model that has seen only saturated cloud has no light or scale of its own, and takes this capture's."""
    old, training = base.basis.screen, base.training
    assert training
    ratio = np.divide(screen.gain, old.gain, where=old.gain > 0, out=np.zeros(base.bands))
    training = replace(training, spectra=(training.spectra - old.black) * ratio + screen.black)
    return replace(base, basis=replace(base.basis, screen=screen), training=training, metadata=metadata)


def share_of_earlier(base: Model, usable_pixels: int) -> float:
    """Each capture counts alike in the statistics, unless it is all cloud."""
    if usable_pixels < FEW_PIXELS:
        return 1.0
    return 0.0 if base.clipped.all() else base.captures / (base.captures + 1)


def with_context_of(base: Model, basis: Basis) -> Basis:
    """Smoothed features cannot be made again without their neighbours, so a model that uses them keeps its MNF."""
    if not base.space.needs_context:
        return basis
    first = UNFILTERED.start - PCA.start
    axes = np.hstack([basis.axes[:, :first], base.basis.axes[:, first:]])
    return replace(basis, axes=axes, coherence=base.basis.coherence)


def examples_of(model: Model, basis: Basis) -> Examples:
    training = model.training
    assert training
    rows = basis.field_rows(training.spectra)
    if model.space.needs_context:
        rows[:, CONTEXT] = training.context
    rows[:, FAULT] = np.where(model.clipped, Fault.CLIPPED, Fault.NONE)
    return Examples(
        rows,
        training.spectra.astype(np.float32),
        model.classes[model.answers],
        training.weights,
        model.small,
    )


def without_repeats(old: Examples, added: Examples, space: Space) -> Examples:
    """Both, but for those that are added again. Each of a pair would predict the other, even in a poor space."""
    x = np.ascontiguousarray(space.embed(old.rows))
    spacing = nearest(x, to_old := kernels.Distances(x), min(2, len(x)))[1][:, -1]
    twin, squared = (each[:, 0] for each in nearest(space.embed(added.rows), to_old))
    is_new = (squared > REPEAT * spacing[twin]) | (added.labels != old.labels[twin])
    return Examples.joined([old, added.picked(is_new)])


def pooled(earlier: np.ndarray, added: np.ndarray, earlier_share: float) -> np.ndarray:
    """SAMPLE_PIXELS rows of both, repeated if they are few."""
    count = round(SAMPLE_PIXELS * earlier_share)
    parts = (earlier, count), (added, SAMPLE_PIXELS - count)
    return np.concatenate([rows[np.arange(wanted) * len(rows) // max(wanted, 1)] for rows, wanted in parts])


def merged(examples: Examples, space: Space, count: int) -> Examples:
    """At most `count` examples, or one of each kind: the closest of the same class become their mean."""
    if len(examples.labels) <= count:
        return examples
    kind = 4 * examples.labels.astype(int) + 2 * examples.small + (examples.rows[:, FAULT] == Fault.CLIPPED)
    return means_of(examples, ward(space.embed(examples.rows), examples.weights, max(count, len(set(kind))), kind))


def means_of(examples: Examples, group: np.ndarray) -> Examples:
    """Of groups that are numbered from 0, and each of one kind."""
    weights = np.bincount(group, examples.weights)
    share = (examples.weights / weights[group]).astype(np.float32)[:, None]
    rows, spectra = (kernels.group_sums(x * share, group, len(weights)) for x in (examples.rows, examples.spectra))
    first = np.unique(group, return_index=True)[1]
    rows[:, FAULT] = examples.rows[first, FAULT]
    return Examples(rows, spectra, examples.labels[first], weights, examples.small[first])


def scores_at_its_anchors(model: Model, classes: np.ndarray) -> np.ndarray:
    """(m, classes). A trained model's boundaries lie in these, and not in its anchors' labels."""
    if model.coefficients is None or not model.is_trained:
        return model.classes[model.answers][:, None] == classes
    kernel = kernels.decay(squared_distances(model.anchors), model.rate)
    return kernel @ model.coefficients @ (model.classes[:, None] == classes)


def refitted(model: Model, base: Model, examples: Examples) -> Model:
    """With coefficients for all the `examples`, which begin with the anchors of the `base`, and not only for the
    anchors into which those were merged."""
    if model.coefficients is None:
        return model
    targets = (examples.labels[:, None] == model.classes).astype(float)
    targets[: len(base.anchors)] = scores_at_its_anchors(base, model.classes)
    x = np.ascontiguousarray(model.space.embed(examples.rows))
    weights = np.where(silent_among(examples.small, model.space), NO_SAY, examples.weights)
    ridge = best_ridge(*(thinned(each, MAX_REGRESSION) for each in (x, targets, weights)))
    coefficients = fit_to_all(model.anchors, model.rate, x, targets, weights, ridge)
    return replace(model, coefficients=coefficients, is_trained=base.is_trained)

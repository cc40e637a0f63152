"""A model of few anchors from many examples.

The anchors are centres of k-means within each class. Stage one's coefficients are then fitted to every example, and
not to the anchors alone, so the boundaries between classes lie where all the labels put them.
"""

from dataclasses import replace

import numpy as np
from sklearn.cluster import KMeans

from flight_app.classifier.anchors.first import CLIPPED_ANCHORS
from flight_app.classifier.common.regression import fit_to_all
from flight_app.classifier.features.basis import FAULT, Basis
from flight_app.classifier.features.spaces import Space
from flight_app.classifier.light.reference import Reference
from flight_app.classifier.model.extension import means_of
from flight_app.classifier.model.model import Examples, Model, anchor_links, fit_model, labels_of_each
from flight_app.classifier.propagation.stage_one import StageOne
from flight_app.classifier.sensor.sampling import thinned
from flight_app.classifier.sensor.screening import Fault
from flight_app.classifier.settings import TUNED

MOST_WEIGHT = 20.0  # labels that an anchor stands for, at most, so that a few more can still move it
_PIXELS_TO_GROUP = 4000  # of a class


def _groups(x: np.ndarray, count: int, seed: int) -> np.ndarray:
    some = thinned(x, _PIXELS_TO_GROUP)
    return KMeans(min(count, len(np.unique(some, axis=0))), n_init=1, random_state=seed).fit(some).predict(x)


def _anchors(examples: Examples, x: np.ndarray, count: int, seed: int) -> Examples:
    """A class's share of them goes by the root of its size. Saturated regions get a few, of their commonest classes."""
    is_clipped, group = examples.rows[:, FAULT] == Fault.CLIPPED, np.full(len(x), -1)
    if is_clipped.any():
        parts = _groups(x[is_clipped], CLIPPED_ANCHORS, seed)
        commonest = np.array(
            [np.bincount(examples.labels[is_clipped][parts == n], minlength=1).argmax() for n in range(parts.max() + 1)]
        )
        group[is_clipped] = np.where(examples.labels[is_clipped] == commonest[parts], parts, -1)
    classes, sizes = np.unique(examples.labels[~is_clipped], return_counts=True)
    spare = max(count - len(classes) - group.max() - 1, 0)
    for number, share in zip(classes, np.sqrt(sizes) / np.sqrt(sizes).sum(), strict=True):
        members = ~is_clipped & (examples.labels == number)
        group[members] = group.max() + 1 + _groups(x[members], 1 + int(spare * share), seed)
    return means_of(examples.picked(group >= 0), np.unique(group[group >= 0], return_inverse=True)[1])


def fit(
    basis: Basis, reference: Reference, fills: bool, space: Space, examples: Examples, count: int, seed: int
) -> Model:
    x = np.ascontiguousarray(space.embed(examples.rows))
    anchors = _anchors(examples, x, count, seed)
    model = fit_model(basis, reference, fills, space, replace(anchors, weights=anchors.weights.clip(1, MOST_WEIGHT)))
    is_used = (examples.rows[:, FAULT] != Fault.CLIPPED) | model.clipped.all()
    targets = examples.labels[is_used, None] == model.classes
    model = replace(
        model,
        is_trained=True,
        examples=labels_of_each(examples.labels, examples.weights),
        coefficients=fit_to_all(model.anchors, model.rate, x[is_used], targets, examples.weights[is_used]),
    )
    return _with_true_answers(model)


def _with_true_answers(model: Model) -> Model:
    """Triage gives a pixel the class of an anchor that it is very near. So an anchor in the midst of another class
    takes that class; but each class keeps its surest anchor."""
    scores = StageOne(model, TUNED.sharpness)(model.anchors).scores[:, : len(model.classes)]
    answers = np.where(model.clipped, model.answers, scores.argmax(axis=1))
    for answer in range(len(model.classes)):
        answers[np.where(model.answers == answer, scores[:, answer], -1).argmax()] = answer
    targets, weights = anchor_links(model.anchors, answers)
    return replace(model, answers=answers, link_targets=targets, link_weights=weights)


def classes_given(model: Model, rows: np.ndarray) -> np.ndarray:
    """By stage one alone."""
    scores = StageOne(model, TUNED.sharpness)(np.ascontiguousarray(model.space.embed(rows))).scores
    return model.classes[scores[:, : len(model.classes)].argmax(axis=1)]

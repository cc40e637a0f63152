"""Models of earlier releases, as the rest of the code expects them. Only the loader calls this."""

from dataclasses import replace

import numpy as np

from flight_app import kernels
from flight_app.base.errors import InputError
from flight_app.classifier.common.grouping import nearest
from flight_app.classifier.features.basis import CONTEXT, PCA, WIDTH, Basis
from flight_app.classifier.features.spaces import Space
from flight_app.classifier.light.reference import CENTRES, Reference
from flight_app.classifier.model.model import Model, Training, anchor_links
from flight_app.classifier.sensor.sampling import thinned

ROUGH_TOLERANCE = 4.0  # a reference made of anchors favours other light by up to about 2.5, even on its own capture


def without_anchors(model: Model, doubted: np.ndarray) -> Model:
    """1.1 kept the labels that it doubted, but gave them no say. The coefficients were fitted without them."""
    if doubted.all() or not model.training or model.spectra is None:
        raise InputError("its doubted labels make no sense")
    kept = ~doubted
    anchors, answers = model.anchors[kept], model.answers[kept]
    targets, weights = anchor_links(anchors, answers)
    return replace(
        model,
        anchors=anchors,
        answers=answers,
        link_targets=targets,
        link_weights=weights,
        clipped=model.clipped[kept],
        small=model.small[kept],
        coefficients=None if model.coefficients is None else model.coefficients[kept],
        spectra=model.spectra[kept],
        training=Training(*(column[kept] for column in vars(model.training).values())),
    )


def as_in_1_0(model: Model) -> Model:
    """1.0 had no triage, and no saturated regions."""
    screen = replace(model.basis.screen, seeks_saturation=False)
    return replace(model, basis=replace(model.basis, screen=screen), needs_whole_solve=True)


def worked_back(
    basis: Basis, space: Space, anchors: np.ndarray, spectra: np.ndarray | None
) -> tuple[Reference, Training | None]:
    """What 1.0 did not store, from the anchors.

    `spectra` (m, 13) are the anchors' SPECTRUM columns, which clusters do not have.
    """
    axes = basis.axes[:, : PCA.stop - PCA.start]
    part = space.parts[0]
    rows = np.zeros((len(anchors), WIDTH))
    columns = slice(part.first_column, part.first_column + len(part.matrix))
    rows[:, columns] = (anchors[:, : len(part.bias)] - part.bias) @ np.linalg.pinv(part.matrix, 1e-6)
    if spectra is None:
        components = rows[:, columns] @ np.linalg.pinv(basis.field_rows(axes.T)[:, columns], 1e-3)
    else:
        components = spectra[:, 1:]
    training = None if spectra is None else Training(components @ axes.T, rows[:, CONTEXT], np.ones(len(anchors)))
    return _reference(basis, axes, components), training


def _reference(basis: Basis, axes: np.ndarray, components: np.ndarray) -> Reference:
    """Each anchor is a centre, and the steps between neighbouring anchors stand in for the scatter around them."""
    centres, bands = thinned(components, 2 * CENTRES).astype(np.float32), len(axes)
    rank = max(int(np.count_nonzero(axes.any(axis=0))), 1)
    centres, axes = np.ascontiguousarray(centres[:, :rank]), axes[:, :rank]
    neighbours = nearest(centres, kernels.Distances(centres), min(2, len(centres)))[0][:, -1]
    steps = centres - centres[neighbours]
    squared = np.square(steps).sum(axis=1)
    spreads = (squared + np.median(squared) + 1e-12) / (2 * np.median(squared) + 1e-12)
    noise = basis.typical_residual**2 / bands
    within = (steps.T / spreads) @ steps / len(steps) + noise * np.eye(rank)
    within += 0.7 * np.diag(np.diag(within))  # so few steps show too few directions
    middle = centres.mean(axis=0)
    found = axes @ middle, axes, centres - middle, np.full(len(centres), 1 / len(centres)), spreads, within
    return replace(Reference.of(*found, np.full(bands, noise)), tolerance=ROUGH_TOLERANCE)

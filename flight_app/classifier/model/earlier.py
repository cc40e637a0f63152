"""What a model of 1.0 lacks, worked back from its anchors."""

from dataclasses import replace

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.grouping import nearest
from flight_app.classifier.features.basis import CONTEXT, PCA, WIDTH, Basis
from flight_app.classifier.features.spaces import Space
from flight_app.classifier.light.reference import CENTRES, Reference
from flight_app.classifier.model.model import Lessons
from flight_app.classifier.sensor.sampling import thinned

ROUGH_TOLERANCE = 4.0  # a reference made of anchors favours other light by up to about 2.5, even on its own capture


def worked_back(
    basis: Basis, space: Space, anchors: np.ndarray, spectra: np.ndarray | None
) -> tuple[Reference, Lessons | None]:
    """`spectra` (m, 13) are the anchors' SPECTRUM columns, which clusters do not have."""
    axes = basis.axes[:, : PCA.stop - PCA.start]
    part = space.parts[0]
    rows = np.zeros((len(anchors), WIDTH))
    columns = slice(part.first_column, part.first_column + len(part.matrix))
    rows[:, columns] = (anchors[:, : len(part.bias)] - part.bias) @ np.linalg.pinv(part.matrix, 1e-6)
    if spectra is None:
        rows_of_axes = basis.field_rows(axes.T)[:, columns]
        return _reference(basis, axes, rows[:, columns] @ np.linalg.pinv(rows_of_axes, 1e-3)), None
    components = spectra[:, 1:]
    lessons = Lessons(components @ axes.T, rows[:, CONTEXT], np.ones(len(anchors)))
    return _reference(basis, axes, components), lessons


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

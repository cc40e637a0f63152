"""Gives small things their class where the context filter has smoothed them into the ground around."""

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.grouping import nearest
from flight_app.classifier.features.basis import SPECTRUM
from flight_app.classifier.light.reference import Reference
from flight_app.classifier.model.model import Model
from flight_app.classifier.model.reach import scatter_whitener

GROUND_SHARE = 0.005  # a centre of the reference with less of the scene may be the small things themselves


class SmallThings:
    """A pixel is one if its own spectrum is nearer to that of a small thing's anchor than to the scene's."""

    def __init__(self, model: Model, spectra: np.ndarray, reference: Reference) -> None:
        basis = model.basis
        self._whiten = kernels.Projection(scatter_whitener(reference, basis))
        ground = basis.field_rows(reference.spectra[reference.shares >= min(GROUND_SHARE, reference.shares.max())])[
            :, SPECTRUM
        ]
        ground[:, 0] = basis.typical_residual
        self._to_small = kernels.Distances(self._whiten(spectra[model.small]))
        self._to_ground = kernels.Distances(self._whiten(np.vstack([spectra[~model.small], ground])))
        self._classes = model.classes[model.answers[model.small]]
        self._reach = nearest(self._whiten(spectra[model.small]), self._to_ground)[1][:, 0]

    def overrule(self, rows: np.ndarray, usable: np.ndarray, verdicts: np.ndarray) -> None:
        """`verdicts` are as a Propagator gives them."""
        x = self._whiten(rows[:, SPECTRUM])
        anchor, distance = (column[:, 0] for column in nearest(x, self._to_small))
        near = np.flatnonzero(usable & (distance < self._reach[anchor]))
        if len(near):
            to_ground = nearest(kernels.take(x, near), self._to_ground)[1][:, 0]
            share = to_ground / (to_ground + distance[near] + 1e-9)
            near, share = near[share > 0.5], share[share > 0.5]
            verdicts[near] = self._classes[anchor[near]] + 256 * (255 * share).astype(np.uint16)

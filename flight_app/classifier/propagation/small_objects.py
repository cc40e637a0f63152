"""Gives small objects their class where the context filter has smoothed them into the ground around."""

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.grouping import nearest
from flight_app.classifier.features.basis import SPECTRUM
from flight_app.classifier.model.model import Model
from flight_app.classifier.propagation.verdicts import FULL_CONFIDENCE, verdict_of

GROUND_SHARE = 0.005  # a centre of the reference with less of the scene may be the small objects themselves


class SmallObjects:
    """A pixel is one if its own spectrum is nearer to a small object's anchor than to any known ground."""

    def __init__(self, model: Model) -> None:
        assert model.reach
        reference, self._whiten, anchors = model.reference, model.reach.whiten, model.reach.anchors
        is_ground = reference.shares >= min(GROUND_SHARE, reference.shares.max())
        ground = model.basis.field_rows(reference.spectra[is_ground])[:, SPECTRUM]
        ground[:, 0] = model.basis.typical_residual
        self._to_objects = kernels.Distances(anchors[model.small])
        self._to_ground = kernels.Distances(np.vstack([anchors[~model.small], self._whiten(ground)]))
        self._classes = model.classes[model.answers[model.small]]
        self._radius = nearest(anchors[model.small], self._to_ground)[1][:, 0]  # squared

    def overrule(self, rows: np.ndarray, usable: np.ndarray, verdicts: np.ndarray) -> None:
        x = self._whiten(rows[:, SPECTRUM])
        anchor, to_object = (column[:, 0] for column in nearest(x, self._to_objects))
        near = np.flatnonzero(usable & (to_object < self._radius[anchor]))
        if len(near):
            to_ground = nearest(kernels.take(x, near), self._to_ground)[1][:, 0]
            share = to_ground / (to_ground + to_object[near] + 1e-9)
            near, share = near[share > 0.5], share[share > 0.5]
            verdicts[near] = verdict_of(self._classes[anchor[near]], FULL_CONFIDENCE * share)

"""The one test for an unknown pixel: is its whole spectrum out of the reach of every anchor?

Clusters have no such test: every usable pixel belongs to one.
"""

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.grouping import nearest
from flight_app.classifier.features.basis import SPECTRUM
from flight_app.classifier.model.model import Model
from flight_app.classifier.sensor.screening import Fault


def known_pixels(model: Model, rows: np.ndarray, fault: np.ndarray, likely_anchor: np.ndarray) -> np.ndarray:
    """Marks the feature rows that are usable, and no outliers. Saturated regions are neither."""
    known = fault < Fault.CLIPPED
    if (reach := model.reach) is None or not len(suspects := reach.missed(rows, likely_anchor)):
        return known
    # With context, a noisy pixel is classified by its neighbours, so it is as known as the next that is not noisy.
    is_noisy = fault == Fault.NOISY if model.space.needs_context else np.zeros(len(rows), bool)
    if len(suspects := suspects[known[suspects] & ~is_noisy[suspects]]):
        noisy, others = kernels.places(is_noisy), kernels.places(known & ~is_noisy)
        anchor, squared = nearest(reach.whiten(kernels.take(rows[:, SPECTRUM], suspects)), reach.to_anchors)
        known[suspects] = squared[:, 0] <= reach.limits[anchor[:, 0]]
        known[noisy] = known[others.take(others.searchsorted(noisy), mode="clip")]
    return known

"""Labels that look wrong. They are listed for the analyst, and used like any other."""

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.grouping import nearest

REMOTE = 2.0  # times as far from its own class as from two labels of others


def suggested_classes(x: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """For each label at x (m, d) that is remote from its class, the class of the nearest other; 0 for the rest.

    A class's only label has nothing to be remote from.
    """
    suggested = np.zeros(len(x), int)
    for number in np.unique(classes):
        own, others = np.flatnonzero(classes == number), np.flatnonzero(classes != number)
        if len(own) > 1 and len(others) > 1:
            to_own = nearest(x[own], kernels.Distances(x[own]), 2)[1][:, 1]  # the nearest is itself
            other, to_others = nearest(x[own], kernels.Distances(x[others]), 2)
            is_remote = to_own > REMOTE**2 * to_others[:, 1] + 1e-6
            suggested[own[is_remote]] = classes[others[other[is_remote, 0]]]
    return suggested

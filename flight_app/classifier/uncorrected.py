"""Whether a capture suits a model of release 1, which remembers too little of its own light to correct another."""

import numpy as np

from flight_app import kernels
from flight_app.classifier.anchors import nearest
from flight_app.classifier.features import RESIDUAL
from flight_app.classifier.model import Model

# Each of these is as much as can be believed of the same light:
RESIDUAL_RATIO = 1.8  # what PCA leaves, against what it left of the model's capture
SHIFT = 1.8  # of the mean, in deviations of that capture
BETTER = 1.35  # times nearer to the anchors that another exposure would bring the pixels
_EXPOSURES = np.exp([-0.4, -0.2, -0.1, -0.05, -0.02, 0.02, 0.05, 0.1, 0.2, 0.4])


def misfit_without_reference(model: Model, spectra: np.ndarray) -> float:
    """Of screened spectra (n, bands). Past 1, the map would be wrong."""
    basis, to_anchors = model.basis, kernels.Distances(model.anchors)
    rows = basis.field_rows(spectra)
    residual = (np.median(rows[:, RESIDUAL]) + 1e-3) / (basis.typical_residual + 1e-3)
    shift = max(np.linalg.norm(part.project(rows).mean(axis=0)) for part in model.space.parts)
    doubts = [np.log(residual) / np.log(RESIDUAL_RATIO), shift / SHIFT]

    def remoteness(exposure: float) -> float:
        x = model.space.embed(basis.field_rows((spectra - basis.screen.black) * exposure + basis.screen.black))
        return float(np.log(nearest(x, to_anchors)[1] + 1e-6).mean() - 2 * np.log(exposure))

    if not model.space.needs_context:  # that space keeps only directions, and shows any change in its shift
        doubts.append((remoteness(1) - min(map(remoteness, _EXPOSURES))) / np.log(BETTER))
    return max(float(np.max(doubts)), 0.0)

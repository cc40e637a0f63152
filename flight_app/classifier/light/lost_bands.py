"""Bands that a model needs and a capture lacks are predicted from the others."""

import numpy as np

from flight_app import kernels
from flight_app.base.metadata import Metadata
from flight_app.classifier.light.reference import Reference
from flight_app.classifier.sensor.screening import Restoration

RIDGE = 1e-4  # of the bands' mean variance: other ground must not lean on the finest detail of the model's
_NAMED = 8


def restoration(reference: Reference, live: np.ndarray, lost: np.ndarray) -> Restoration:
    """The Gaussian's conditional mean, μ_lost + Σ_lost,live Σ_live,live⁻¹ (x_live − μ_live). Both are masks."""
    covariance = reference.covariance
    known = covariance[np.ix_(live, live)]
    ridge = (RIDGE * np.trace(known) / len(known) + 1e-12) * np.eye(len(known))
    matrix = np.zeros((len(live), np.count_nonzero(lost)))
    matrix[live] = np.linalg.solve(known + ridge, covariance[np.ix_(live, lost)])
    return Restoration(np.flatnonzero(lost), kernels.Projection(matrix, reference.mean[lost] - reference.mean @ matrix))


def name_bands(bands: np.ndarray, metadata: Metadata) -> str:
    """By their number in the model, and what else is known of them."""

    def name(band: int) -> str:
        if metadata.wavelengths:
            return f"{band + 1} ({metadata.wavelengths[band]:g} nm)"
        return f"{band + 1} ({metadata.band_names[band]})" if metadata.band_names else str(band + 1)

    named = ", ".join(map(name, bands[:_NAMED].tolist()))
    more = f" and {len(bands) - _NAMED} more" if len(bands) > _NAMED else ""
    return f"{'band' if len(bands) == 1 else 'bands'} {named}{more}, counted from 1"

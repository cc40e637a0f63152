"""Input that is plainly not what a model is for, whatever the ground and the light. It gets no map.

Spectra here have black at zero. Each function gives the reason, or nothing.
"""

import numpy as np

from flight_app.classifier.light.invariant import DARKEST, Opinion

OTHER_UNITS = 30.0  # times darker than the darkest ground that was seen, or brighter than the brightest
MOST_SHIFT = 3  # bands
FEWEST_TO_REVERSE, FEWEST_TO_SHIFT = 5, 10  # bands; fewer show too little of a spectrum's shape
# Times as rough, for another order of the bands to be the true one. Real captures gave over 1.5 in their own
# order, and under 0.45 in a wrong one.
SMOOTHER = 0.6
# Gaps between classes. Real ground had a tenth of its pixels within 1.5 of what was taught; thick cloud, none in 1.9.
REMOTE, NEAREST_SHARE = 1.8, 0.1


def other_units(mean: np.ndarray, centres: np.ndarray, stated: float | None) -> str:
    """From the capture's mean spectrum (bands,), the reference's (k, bands), and the brightness that is stated."""
    level, levels = np.abs(mean).mean(), np.abs(centres).mean(axis=1)
    if any(levels.min() / OTHER_UNITS <= level / each <= levels.max() * OTHER_UNITS for each in (1, stated or 1)):
        return ""
    return "it is far brighter or darker than the model's; check the units, the exposure and the calibration"


def other_order(mean: np.ndarray, centres: np.ndarray, live: np.ndarray) -> str:
    """Light and ground change a spectrum smoothly, but the sun, the air and the camera leave fine marks on it.

    So the logarithm of the capture's spectrum, less that of some centre, is smoothest in the true order of bands.
    """
    seen, taught = (
        np.log(x.clip(0) + DARKEST * np.abs(x).max(axis=-1, keepdims=True) + 1e-12) for x in (mean, centres)
    )
    bands = np.arange(len(live))

    def is_smoother(order: np.ndarray, fewest: int) -> bool:
        kept = live & (order >= 0) & (order < len(live)) & live[order.clip(0, len(live) - 1)]
        if np.count_nonzero(kept) < fewest:
            return False
        bends = np.diff(taught[:, kept], 2)
        now, then = (np.abs(np.diff(seen[each[kept]], 2) - bends).sum(axis=1).min() for each in (bands, order))
        return bool(then < SMOOTHER * now)

    if is_smoother(bands[::-1], FEWEST_TO_REVERSE):
        return "its bands are in the reverse order; state its wavelengths, and the model's"
    for shift in range(1, MOST_SHIFT + 1):
        if is_smoother(bands + shift, FEWEST_TO_SHIFT) or is_smoother(bands - shift, FEWEST_TO_SHIFT):
            return "its bands are shifted against the model's"
    return ""


def nothing_known(opinion: Opinion, class_gap: float) -> str:
    """By the classifier that ignores the light, so that no correction can explain a cloud away."""
    if np.quantile(opinion.distance, NEAREST_SHARE) < REMOTE * class_gap:
        return ""
    return "it shows nothing like what the model was taught, as under cloud or from another camera"

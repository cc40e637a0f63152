"""Triage, which the paper does not have: most pixels are so near one anchor that neither stage could change them.

With d₁ and d₂ the squared distances to the nearest anchor and to the nearest of another class, a pixel takes the
first one's class if d₁ < ratio × d₂. Only every sixth pixel of a line is measured at first. One between takes the
verdict of such a pixel if its squared distance to it is under FOLLOWING × (d₂ − d₁).
"""

from typing import NamedTuple

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.grouping import DISTANCE_CELLS
from flight_app.classifier.common.streams import joined, spans
from flight_app.classifier.model.model import Model
from flight_app.classifier.propagation.plans import SLICES_AFTER_TRIAGE
from flight_app.classifier.propagation.stage_one import StageOne

FOLLOWING = 0.45  # at 0.25 and 0.3 the maps are no better, and cost more


class Triaged(NamedTuple):
    anchor: np.ndarray  # (n,) a near one
    verdicts: np.ndarray  # (n,) by triage, or else by stage one
    in_doubt: np.ndarray  # the pixels that triage left to stage one


class Triage:
    """It also runs stage one on the pixels in doubt, since it has just measured their distances to the anchors."""

    def __init__(self, model: Model, stage_one: StageOne, ratio: float) -> None:
        classes = np.where(model.silent, 0, model.classes[model.answers])
        self._kernel, self._stage_one = kernels.Triage(model.anchors, classes, ratio, FOLLOWING), stage_one
        self._coefficients = None
        if stage_one.coefficients is not None:  # the kernel has the anchors in an order of its own, and padded
            padding = (0, -len(classes) % kernels.PANEL), (0, 0)
            self._coefficients = kernels.Projection(np.pad(stage_one.coefficients[self._kernel.order], padding))

    def __call__(self, x: np.ndarray) -> Triaged:
        parts, stage_one, coefficients = [], self._stage_one, self._coefficients
        at_once = SLICES_AFTER_TRIAGE * DISTANCE_CELLS // self._kernel.columns
        for start, stop in spans(len(x), at_once if coefficients else len(x)):
            anchor, verdicts, in_doubt, squared = self._kernel.sort(x[start:stop], keeps_distances=bool(coefficients))
            if len(in_doubt) and coefficients:
                verdicts[in_doubt] = stage_one.verdicts(stage_one.regressed(squared, coefficients))
            elif len(in_doubt):
                verdicts[in_doubt] = stage_one.verdicts(stage_one(kernels.take(x, in_doubt)).scores)
            parts.append((anchor, verdicts, in_doubt + start if start else in_doubt))
        return Triaged(*joined(parts))

"""How unlike all that a model was taught a pixel is, once the light is matched:

    score(x) = min ‖W (x − c)‖² / b(x),  over the taught spectra c.

Those are the reference's centres, which stand for all the ground that the model has seen, and the anchors that lie
apart from them. W whitens the scatter around the centres, and what matching leaves of the light, so ordinary ground
scores about one. b is the pixel's brightness against the model's mean: dark ground varies less, so a flood or a bloom
on it should count for more.

A score is kept as its level, 64 + 8 log₂ score, in a byte. Level 0 is a pixel that cannot be judged.
"""

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.grouping import nearest, ward
from flight_app.classifier.features.basis import RESIDUAL
from flight_app.classifier.light.variation import leftover_light
from flight_app.classifier.model.model import Model
from flight_app.classifier.model.reach import scatter_whitener
from flight_app.classifier.sensor.screening import Fault

CENTRES, MOST_SPECTRA = 24, 128  # each costs 6 instructions a pixel; all 64 centres would add about 0.01 to the AUC
APART = 3.0  # a centre or an anchor that would score more is added, so that what was taught is not novel
_DARK = 0.09  # the brightness of black, where that of the mean is 1
# A pixel is novel from FLOOR + TIMES × the score of this capture's most familiar part. That part shows what the
# matching has left of the light, and of the place.
FLOOR, TIMES, FAMILIAR_SHARE = 2.0, 4.0, 0.15
# But always, if it differs by so much of the mean spectrum: a capture may have no familiar part. At 0.2, sea of another
# date is novel.
PLAINLY_OTHER = 0.35
_WIDTH = 12  # the residual and all but the last of the components: the kernels take four at a time
_COLUMNS = slice(RESIDUAL, RESIDUAL + _WIDTH)


def level_of(score: float) -> int:
    return int(np.clip(round(64 + 8 * np.log2(max(score, 1e-9))), 2, 255))


def _taught_spectra(centres: np.ndarray, shares: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """The centres, merged into fewer; then what that leaves out, the farthest first. Rows end in their brightness."""
    x = np.ascontiguousarray(centres[:, :_WIDTH])
    group = ward(x, shares, min(CENTRES, len(x)))
    weights = np.bincount(group, shares)
    taught = list((kernels.group_sums(x, group, len(weights), shares) / weights[:, None]).astype(np.float32))
    both = np.vstack([centres, anchors])
    x, brightness = np.ascontiguousarray(both[:, :_WIDTH]), np.abs(both[:, _WIDTH]) + _DARK
    score = nearest(x, kernels.Distances(np.array(taught)))[1][:, 0] / brightness
    while len(taught) < MOST_SPECTRA and score.max() > APART:
        taught.append(x[score.argmax()])
        score = np.minimum(score, np.square(x - taught[-1]).sum(axis=1) / brightness)
    return np.array(taught)


class Scorer:
    def __init__(self, model: Model) -> None:
        basis, reference, own = model.basis, model.reference, scatter_whitener(model.reference, model.basis)
        axes, mean = np.pad(basis.axes[:, : _WIDTH - 1], ((0, 0), (1, 0))), reference.mean - basis.screen.black
        scatter = np.linalg.inv(own @ own.T)[:_WIDTH, :_WIDTH]
        light, length = leftover_light(mean, model.used_bands) @ axes, float(mean @ mean) + 1e-12
        variances, directions = np.linalg.eigh(_WIDTH * (scatter + light.T @ light))
        whitener = (directions / np.sqrt(variances.clip(1e-30))) @ directions.T  # the residual stays first
        # One product gives the whitened spectrum, and after it the brightness.
        brightness, black = (mean @ each / length * (1 - _DARK) for each in (axes, basis.screen.black))
        self._project = kernels.Projection(np.c_[whitener, brightness], np.r_[np.zeros(_WIDTH), -black])
        centres = self._project(basis.field_rows(reference.spectra)[:, _COLUMNS])
        anchors = centres if model.spectra is None else self._project(model.spectra[:, :_WIDTH])
        self._levels = kernels.Levels(_taught_spectra(centres, reference.shares, anchors), _DARK)
        self._plainly_other = level_of(max(PLAINLY_OTHER**2 * length / np.trace(scatter[1:, 1:]), FLOOR + TIMES))

    def whitened(self, rows: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._project(rows[:, _COLUMNS])[:, :_WIDTH])

    def levels(self, rows: np.ndarray, fault: np.ndarray, verdicts: np.ndarray) -> np.ndarray:
        """Of feature rows (n, WIDTH), with their faults and verdicts. One with data and no class is always novel."""
        x, faulty = self._project(rows[:, _COLUMNS]), kernels.places(fault.view(bool))
        is_noisy = fault[faulty] == Fault.NOISY
        x[faulty[is_noisy], 0] = 0  # its residual is noise. But a small object often passes for noisy
        levels = self._levels.of(x)
        levels[faulty[~is_noisy]] = 0
        if np.count_nonzero(verdicts) < len(verdicts):
            unknown = kernels.places(verdicts == 0)
            unknown = unknown[fault[unknown] <= Fault.CLIPPED]
            levels[unknown] = np.maximum(levels[unknown], self._plainly_other)
        return levels

    def threshold(self, counts: np.ndarray) -> int:
        """The least level that is novel, from the capture's pixels (256,) at each."""
        familiar = 1 + int(np.searchsorted(counts[1:].cumsum(), FAMILIAR_SHARE * counts[1:].sum()))
        return min(level_of(FLOOR + TIMES * 2 ** ((familiar - 64) / 8)), self._plainly_other)

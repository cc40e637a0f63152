"""From raw lines to features: calibration, screening and projection."""

import numpy as np

from flight_app.kernels.checks import dense, indices, padded, require, stride_of_output
from flight_app.kernels.library import call
from flight_app.kernels.products import PANEL, Projection

CHANNELS, COMPONENTS = 20, 12
_BLEND_GROUP, _TOPS = 16, 5


class Scaling:
    """Spectra (n, bands) of uint16 or float32 ↦ (spectra − centre) × gain, the squared length of each, and how many
    of its bands exceed `limit` in size."""

    def __init__(self, centre: np.ndarray, gain: np.ndarray, limit: np.ndarray) -> None:
        self.bands = len(centre)
        constants = np.zeros((3, padded(self.bands, 4)), np.float32)
        constants[0, : self.bands], constants[1, : self.bands], constants[2, : self.bands] = centre, gain, limit
        constants[0] *= -constants[1]
        self.constants = dense(constants.reshape(3, -1, 4).transpose(1, 0, 2))

    def __call__(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        require(raw.shape[1:] == (self.bands,), "one constant a band")
        kernel, dtype = ("screen_counts", np.uint16) if raw.dtype == np.uint16 else ("screen_values", np.float32)
        found = np.empty(raw.shape, np.float32), np.empty(len(raw), np.float32), np.empty(len(raw), np.int32)
        call(kernel, dense(raw, dtype), *raw.shape, self.constants, *found)
        return found


class Description(Projection):
    """`Scaling` and then the projection, in one pass."""

    def __init__(self, scaling: Scaling, matrix: np.ndarray) -> None:
        require(len(matrix) == scaling.bands, "one row a band")
        super().__init__(np.pad(matrix, ((0, -len(matrix) % 4), (0, 0))))
        self._bands, self._constants = scaling.bands, scaling.constants.repeat((4, 1, 1), axis=1)

    def of(self, raw: np.ndarray, out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Projects into `out`, which has whole panels of columns. Gives what else `Scaling` does."""
        require(raw.shape[1:] == (self._bands,), "one constant a band")
        require(out.shape == (len(raw), self._panels * PANEL), "room for whole panels")
        is_counts, work = raw.dtype == np.uint16, np.empty(8 * self.inner, np.float32)
        energy, beyond = np.empty(len(raw) + 3, np.float32), np.empty(len(raw) + 3, np.int32)
        raw, tables = dense(raw, np.uint16 if is_counts else np.float32), (self._constants, self._packed)
        outputs = out, stride_of_output(out), energy, beyond
        call("describe", raw, is_counts, *raw.shape, *tables, self._panels, work, *outputs)
        return energy[: len(raw)], beyond[: len(raw)]


class Suspects:
    """The pixels of (n, bands) whose first probe is at the `floor` or equals the last, or in which one of the first
    few probes reaches its top. A level that is NaN is never met."""

    def __init__(self, probes: np.ndarray, floor: float, tops: np.ndarray) -> None:
        require(0 < len(tops) <= min(len(probes), _TOPS) and probes.min() >= 0, f"tops for 1 to {_TOPS} of the probes")
        self._probes, self._floor, self._tops = probes, floor, tops
        whole_tops = np.ceil(np.fmin(tops, 2**16).clip(0))
        self._tests = [dense(np.resize(each, _TOPS), np.int32) for each in (probes[: len(tops)], whole_tops)]
        self._others, self._bands = (probes[-1], int(floor) if 0 <= floor < 2**16 else -1), probes.max() + 1

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        require(counts.shape[1] >= self._bands, "probes among the bands")
        if counts.dtype == np.uint16 and counts.flags.c_contiguous and counts.flags.aligned:
            found = np.empty(len(counts), np.int32)
            return found[: call("suspects", counts, *counts.shape, *self._tests, *self._others, found)]
        first = counts[:, self._probes[0]]
        suspect = (first == counts[:, self._probes[-1]]) | (first == self._floor)
        for band, top in zip(self._probes, self._tops, strict=False):
            suspect |= counts[:, band] >= top
        return np.flatnonzero(suspect)


def residuals(x: np.ndarray, energy: np.ndarray, length: np.ndarray) -> np.ndarray:
    """What each row of x leaves of its energy. The root goes into `length`, another column of the same array."""
    stride = stride_of_output(x)
    require(energy.shape == length.shape == x.shape[:1] and length.base is x.base, "two slices of one array")
    require(x.shape[1] == COMPONENTS, f"{COMPONENTS} columns")
    squared = np.empty(len(x), np.float32)
    call("residuals", x, stride, len(x), dense(energy), squared, length)
    return squared


def with_bands_reversed(lines: np.ndarray) -> np.ndarray:
    if lines.dtype != np.uint16:
        return np.ascontiguousarray(lines[..., ::-1])
    out = np.empty(lines.shape, np.uint16)
    call("reverse", dense(lines, np.uint16), lines.size // lines.shape[-1], lines.shape[-1], out)
    return out


def radiance(raw: np.ndarray, offset: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """(raw − offset) × gain for uint16 rows (n, length)."""
    require(raw.dtype == np.uint16 and offset.shape == gain.shape == raw.shape[1:], "uint16 and one gain an element")
    out = np.empty(raw.shape, np.float32)
    call("radiance", dense(raw, np.uint16), *raw.shape, dense(offset), dense(gain), out)
    return out


def mend(x: np.ndarray, places: np.ndarray, share: np.ndarray) -> None:
    """In each row, element places[:, 0] becomes `share` of element places[:, 2] and the rest of places[:, 1]."""
    require(x.dtype == np.float32 and x.flags.carray and places.shape == (len(share), 3), "three places a share")
    call("mend", x, *x.shape, indices(places, x.shape[1]), dense(share), len(share))


class Blend:
    """Each element of rows (n, length) as a sum of those around it, by weights (taps, length)."""

    def __init__(self, weights: np.ndarray) -> None:
        taps, length = weights.shape
        require(taps % 2 and taps < 256, "an odd number of weights an element")
        self._weights = dense(weights)
        used = np.logical_or.reduceat(self._weights != 0, np.arange(0, length, _BLEND_GROUP), axis=1)
        self._used = dense(np.column_stack([used.argmax(axis=0), taps - used[::-1].argmax(axis=0)]), np.uint8)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        require(x.shape[1:] == self._weights.shape[1:], "weights for every element")
        out = np.empty(x.shape, np.float32)
        call("blend", dense(x), *x.shape, self._weights, len(self._weights), self._used, out)
        return out


def noisy(residual: np.ndarray, good: np.ndarray, typical: float, ratio: float) -> np.ndarray:
    """Which pixels of (lines, samples) have `ratio` times the typical residual, and that on either side."""
    require(residual.ndim == 2 and residual.shape == good.shape, "lines of residuals")
    marks = np.empty(good.shape, bool)
    call("noisy", dense(residual), dense(good, bool), *good.shape, typical, ratio, marks)
    return marks

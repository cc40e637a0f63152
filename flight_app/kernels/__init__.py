"""Typed entry points of the C kernels. Each checks shapes and owns the buffers; see kernels.h."""

import zlib

import numpy as np
from numpy.typing import DTypeLike

from flight_app.kernels.library import call

PANEL = 8
CHANNELS = 20
MAX_CANDIDATES = 256
CLASS_GROUP = 16
MAX_COLUMNS = 4096
_FOLDED_BYTES = 4800
_ORDER_STEPS = 256

Pairs = tuple[np.ndarray, np.ndarray]


def _padded(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"kernel needs {what}")


def _dense(array: np.ndarray, dtype: DTypeLike = np.float32) -> np.ndarray:
    dense = np.ascontiguousarray(array, dtype)
    return dense if dense.flags.aligned else dense.copy()


def _rows(x: np.ndarray) -> tuple[np.ndarray, int]:
    """A float32 matrix and its row stride; a slice of columns is not copied."""
    if x.dtype != np.float32 or x.strides[1] != 4 or x.strides[0] <= 0 or not x.flags.aligned:
        return _dense(x), x.shape[1]
    return x, x.strides[0] // 4


def _stride_of_output(out: np.ndarray) -> int:
    same, stride = _rows(out)
    _require(out.flags.writeable and same is out, "writable float32 rows")
    return stride


def _indices(index: np.ndarray, bound: int) -> np.ndarray:
    index = _dense(index, np.int32)
    if not call("all_below", index, index.size, bound):  # as unsigned numbers, so no negative one passes
        raise ValueError(f"kernel needs indices below {bound}")
    return index


class Projection:
    """x ↦ x @ matrix + bias, with the matrix (inner, columns) packed once for many products."""

    _kernel = "multiply"

    def __init__(self, matrix: np.ndarray, bias: np.ndarray | float = 0.0) -> None:
        self.inner, self.columns = matrix.shape
        self._panels = _padded(self.columns, PANEL) // PANEL
        whole = np.zeros((1 + self.inner, self._panels * PANEL), np.float32)
        whole[0, : self.columns] = bias
        whole[1:, : self.columns] = matrix
        self._packed = _dense(whole.reshape(1 + self.inner, self._panels, PANEL).transpose(1, 0, 2))

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """`out` has room for whole panels of columns."""
        x, stride = _rows(x)
        shape = len(x), self._panels * PANEL
        out = np.empty(shape, np.float32) if out is None else out
        if x.shape[1] != self.inner or out.shape != shape:
            raise ValueError(f"kernel needs {self.inner} columns in, and {shape} out")
        call(self._kernel, x, stride, len(x), self.inner, self._packed, self._panels, out, _stride_of_output(out))
        return out[:, : self.columns]


class Distances(Projection):
    """x ↦ squared distances from each row of x to each of `points` (m, d)."""

    _kernel = "distances"

    def __init__(self, points: np.ndarray) -> None:
        super().__init__(-2 * points.T, np.square(points, dtype=np.float64).sum(axis=1))


def unit_rows(x: np.ndarray, floor: float) -> np.ndarray:
    """Each row divided by √(its squared length + floor). May overwrite x."""
    x, stride = _rows(x)
    call("unit_rows", x, stride, *x.shape, floor)
    return x


def take(x: np.ndarray, index: np.ndarray | None = None, out: np.ndarray | None = None) -> np.ndarray:
    """x[index] for float32 rows, or a copy of them all."""
    x, stride = _rows(x)
    index = None if index is None else _indices(index, len(x))
    shape = len(x if index is None else index), x.shape[1]
    out = np.empty(shape, np.float32) if out is None else out
    _require(out.shape == shape, "an output of the rows' shape")
    call("take", x, stride, index, *shape, out, _stride_of_output(out))
    return out


def gaps(x: np.ndarray, points: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The squared distance from each row of x to points[index]."""
    x, stride = _rows(x)
    _require(x.shape == (*index.shape, points.shape[1]), "one point a row")
    squared = np.empty(len(x), np.float32)
    call("gaps", x, stride, *x.shape, _dense(points), _indices(index, len(points)), squared)
    return squared


def squared_lengths(x: np.ndarray) -> np.ndarray:
    return gaps(x, np.zeros((1, x.shape[1]), np.float32), np.zeros(len(x), np.int32))


def group_sums(x: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    x, stride = _rows(x)
    _require(group.shape == x.shape[:1], "one group a row")
    sums = np.zeros((count, x.shape[1]), np.float32)
    call("add_rows", x, stride, *x.shape, _indices(group, count), sums)
    return sums


def smallest(values: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Columns and values (n, k) of the least entries in each row of non-negative `values`."""
    values, stride = _rows(values)
    rows, columns = values.shape
    _require(0 < k <= columns <= MAX_COLUMNS, "0 < k ≤ columns ≤ MAX_COLUMNS")
    index, least = np.empty((rows, k), np.int32), np.empty((rows, k), np.float32)
    call("smallest", values, stride, rows, columns, k, index, least)
    return index, least


def score_columns(classes: int) -> int:
    """Scores are kept in whole vectors; the columns past the classes hold zeros."""
    return _padded(classes, 4)


def _require_scores(scores: np.ndarray) -> None:
    _require(scores.shape[1] in range(4, 257, 4), "scores in 4 to 256 columns, a multiple of 4")


def sharpen(scores: np.ndarray) -> None:
    """Rows become max(scores, 0.001)⁴, each scaled to sum to one."""
    _require_scores(scores)
    call("sharpen", scores, _stride_of_output(scores), *scores.shape)


def winners(scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """uint16 (n,): the label of the best column, 0 if no score is positive, plus 256 × its share from 1 to 255."""
    _require_scores(scores)
    _require(labels.shape == scores.shape[1:], "one label a column")
    verdict = np.empty(len(scores), np.uint16)
    call("winners", _dense(scores), *scores.shape, _dense(labels, np.uint8), verdict)
    return verdict


def decay(squared: np.ndarray, rate: float) -> np.ndarray:
    """exp(−rate √squared). May overwrite its input."""
    squared = _dense(squared)
    call("decay", squared, squared.size, rate, 0.0)
    return squared


def fade(x: np.ndarray) -> np.ndarray:
    """exp(−x) for x ≥ 0. May overwrite its input."""
    x = _dense(x)
    call("fade", x, x.size)
    return x


def centre(raw: np.ndarray, middle: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """(raw − middle) × gain for uint16 spectra (n, bands)."""
    _require(raw.dtype == np.uint16 and middle.shape == gain.shape == raw.shape[1:], "uint16 and one gain a band")
    out = np.empty(raw.shape, np.float32)
    call("centre", _dense(raw, np.uint16), *raw.shape, _dense(middle), _dense(gain), out)
    return out


def blend(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each element of rows (n, length) as a sum of those around it, by weights (taps, length)."""
    _require(len(weights) % 2 and weights.shape[1:] == x.shape[1:], "an odd number of weights an element")
    out = np.empty(x.shape, np.float32)
    call("blend", _dense(x), *x.shape, _dense(weights), len(weights), out)
    return out


def inspect(x: np.ndarray, limit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each spectrum's squared length, and how many of its bands exceed `limit` in size."""
    _require(limit.shape == x.shape[1:], "one limit a band")
    energy, beyond = np.empty(len(x), np.float32), np.empty(len(x), np.int32)
    call("inspect", _dense(x), *x.shape, _dense(limit), energy, beyond)
    return energy, beyond


def noisy(residual: np.ndarray, good: np.ndarray, typical: float, ratio: float) -> np.ndarray:
    """Which pixels of (lines, samples) have `ratio` times the typical residual, and that on either side."""
    _require(residual.ndim == 2 and residual.shape == good.shape, "lines of residuals")
    marks = np.empty(good.shape, bool)
    call("noisy", _dense(residual), _dense(good, bool), *good.shape, typical, ratio, marks)
    return marks


def crc32(data: bytes) -> int:
    """zlib.crc32, faster on long data."""
    if len(data) < 4 * _FOLDED_BYTES:
        return zlib.crc32(data)
    work = np.empty(4096, np.uint32)
    call("fold", data, len(data) // 16, work)
    return zlib.crc32(data[len(data) & ~15 :], zlib.crc32(work[: _FOLDED_BYTES // 4].data, 0xFFFFFFFF))


def donors(values: np.ndarray, good: np.ndarray, reach: int) -> np.ndarray:
    """For each pixel of (lines, samples, CHANNELS), the flat index of its stand-in, or −1."""
    _require(values.shape == (*good.shape, CHANNELS), f"{CHANNELS} channels a pixel")
    donor = np.empty(good.size, np.int32)
    call("donors", _dense(values), _dense(good, bool), *good.shape, reach, donor)
    return donor


def smooth(values: np.ndarray, present: np.ndarray, guides: int, rate: float, offset: float) -> None:
    """One pass of the edge-preserving filter over (lines, samples, CHANNELS), in place."""
    _require(values.dtype == np.float32 and values.flags.carray, "a writable, contiguous float32 array")
    _require(values.size and values.shape == (*present.shape, CHANNELS), f"{CHANNELS} channels a pixel")
    lines, samples = present.shape
    work = np.empty((lines + 1) * samples, np.float32)
    call("smooth", values, _dense(present, bool), lines, samples, guides, rate, offset, work)


def order(anchor: np.ndarray, distance: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Row numbers by place[anchor[:, 0]], then by place[anchor[:, 1]], then by the ratio of the two distances."""
    rows, count = len(anchor), len(place)
    _require(anchor.shape == distance.shape == (rows, 2), "two anchors a pixel")
    work, found = np.empty(4 * rows + count + _ORDER_STEPS, np.int32), np.empty(rows, np.int32)
    call("order", _indices(anchor, count), _dense(distance), rows, _indices(place, count), count, work, found)
    return found


def neighbours(x: np.ndarray, k: int, candidates: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows and squared distances (n, k) of each row's nearest among the `candidates` rows around it."""
    x, stride = _rows(x)
    rows, dims = x.shape
    _require(candidates % PANEL == 0 and candidates <= MAX_CANDIDATES, "whole panels of candidates")
    _require(0 <= k < min(rows, candidates - PANEL), "fewer neighbours than candidates")
    packed = np.empty((1 + dims) * (rows + candidates), np.float32)
    index, distance = np.empty((rows, k), np.int32), np.empty((rows, k), np.float32)
    call("neighbours", x, stride, rows, dims, k, candidates // PANEL, packed, index, distance)
    return index, distance


def affinities(distance: np.ndarray, sharpness: float) -> np.ndarray:
    """Rows of Z (n, 2), from the squared distances to each pixel's two nearest anchors."""
    _require(distance.shape[1:] == (2,), "two anchors a pixel")
    z = np.empty(distance.shape, np.float32)
    call("affinities", _dense(distance), len(distance), sharpness, z)
    return z


def edges(near: Pairs, anchors: Pairs, anchor_count: int, anchor_pull: float) -> Pairs:
    """Targets and weights from each pixel's k nearest pixels (index, distance) and two anchors (index, affinity).

    They are (n + anchor_count, k + 2); the anchors' own rows are left as edges of no weight to the first pixel.
    """
    rows, k = near[0].shape
    _require(near[1].shape == (rows, k) and anchors[0].shape == anchors[1].shape == (rows, 2), "like shapes")
    target, weight = (np.empty((rows + anchor_count, k + 2), dtype) for dtype in (np.int32, np.float32))
    target[rows:] = weight[rows:] = 0
    work = np.empty(anchor_count + rows * (1 + k), np.float32)
    pixels = _indices(near[0], rows), _dense(near[1]), k
    links = _indices(anchors[0], anchor_count), _dense(anchors[1])
    call("edges", *pixels, *links, rows, anchor_count, anchor_pull, work, target, weight)
    return target, weight


def solve(target: np.ndarray, weight: np.ndarray, seeds: np.ndarray, alpha: float, steps: int) -> np.ndarray:
    """F ≈ (I − αS)⁻¹ seeds, where S normalises W = A + Aᵀ and A[i, target[i]] = weight[i].

    May overwrite `weight` and `seeds`.
    """
    _require_scores(seeds)
    _require(target.shape == weight.shape and len(target) == len(seeds), "edges for every node")
    graph, scores = (_indices(target, len(seeds)), _dense(weight), *target.shape), _dense(seeds)
    work = np.empty(4 * len(seeds) * CLASS_GROUP, np.float32)
    call("normalise", *graph, alpha, work)
    call("solve", *graph, scores, scores.shape[1], steps, work)
    return scores


def _codec_model() -> np.ndarray:
    return np.empty(call("codec_work") // 4, np.uint32)


def encode(symbols: np.ndarray, count: int, capacity: int) -> bytes | None:
    """Range-code (lines, samples) symbols below `count`; None if that takes over `capacity` bytes."""
    _require(2 <= count <= 256 and symbols.max() < count, "2 to 256 symbols")
    out = np.empty(capacity, np.uint8)
    size = call("encode", _dense(symbols, np.uint8), *symbols.shape, count, _codec_model(), out, capacity)
    return None if size < 0 else out[:size].tobytes()


def decode(data: bytes, lines: int, samples: int, count: int) -> np.ndarray:
    _require(2 <= count <= 256, "2 to 256 symbols")
    symbols = np.empty((lines, samples), np.uint8)
    call("decode", np.frombuffer(data, np.uint8), len(data), lines, samples, count, _codec_model(), symbols)
    return symbols

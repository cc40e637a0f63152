"""Typed entry points of the C kernels. Each checks shapes and owns the buffers; see kernels.h."""

import zlib

import numpy as np
from numpy.typing import DTypeLike

from flight_app.kernels.library import call

PANEL = 8
CHANNELS, COMPONENTS = 20, 12
MAX_CANDIDATES = 256
CLASS_GROUP = 16
MAX_COLUMNS = 4096
_FOLDED_BYTES = 4800
_ORDER_STEPS = 256
_BLEND_GROUP, _TRIAGE_TILE = 16, 32
_FLOAT32 = np.dtype(np.float32)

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
    if x.dtype != _FLOAT32 or x.strides[1] != 4 or x.strides[0] <= 0 or not x.flags.aligned:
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
        self._packed = np.zeros((self._panels, 1 + self.inner, PANEL), np.float32)
        call("pack", *_rows(matrix), *matrix.shape, self._packed)
        self._set_bias(bias)

    def _set_bias(self, bias: np.ndarray | float) -> None:
        biases = np.zeros(self._panels * PANEL, np.float32)
        biases[: self.columns] = bias
        self._packed[:, 0] = biases.reshape(-1, PANEL)

    def shifted(self, bias: np.ndarray) -> "Projection":
        """Itself, with another bias."""
        self._set_bias(bias)
        return self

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


class Triage(Distances):
    """For anchors (m, d) with `labels` (m,); one with the label 0 settles nothing. See al_triage."""

    def __init__(self, anchors: np.ndarray, labels: np.ndarray, ratio: float, reach: float) -> None:
        _require(len(anchors) <= MAX_COLUMNS and labels.shape == anchors.shape[:1], "one label an anchor")
        self.order = order = np.argsort(labels, kind="stable")
        super().__init__(anchors[order])
        ranked, self._limits = labels[order], (ratio, reach)
        self._anchors = np.zeros((self._panels * PANEL, 4), np.int32)
        first, end = (np.searchsorted(ranked, ranked, side) for side in ("left", "right"))
        self._anchors[: len(order)] = np.column_stack([order, first, end, ranked])
        self._packed[-1, 0, (len(order) - 1) % PANEL + 1 :] = 1e30  # the padding is no anchor

    def sort(self, x: np.ndarray, keeps_distances: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each row's near anchor and its verdict as `winners` gives it, or 0 for doubt; the rows in doubt; and, if
        they are kept, the squared distances of those to the anchors in `order`, padded to whole panels."""
        x, stride = _rows(x)
        _require(x.shape[1] == self.inner, "the anchors' dimensions")
        work = np.empty(_TRIAGE_TILE * (self.inner + len(self._anchors)) + len(x), np.float32)
        near, verdict, doubtful = np.empty(len(x), np.int32), np.empty(len(x), np.uint16), np.empty(len(x), np.int32)
        squared = np.empty((len(x) if keeps_distances else 0, len(self._anchors)), np.float32)
        anchors = self._packed, self._panels, self._anchors, *self._limits
        outputs = near, verdict, doubtful, squared if keeps_distances else None
        count = call("triage", x, stride, *x.shape, *anchors, work, *outputs)
        return near, verdict, doubtful[:count], squared[:count]


class Description(Projection):
    """`Scaling` and then the projection, in one pass."""

    def __init__(self, scaling: "Scaling", matrix: np.ndarray) -> None:
        _require(len(matrix) == scaling.bands, "one row a band")
        super().__init__(np.pad(matrix, ((0, -len(matrix) % 4), (0, 0))))
        self._scaling = scaling

    def of(self, raw: np.ndarray, margin: int, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows of `width`, projected from column `margin` on and zero elsewhere; and what else `Scaling` gives."""
        _require(raw.shape[1:] == (self._scaling.bands,), "one constant a band")
        _require(0 <= margin <= width - self._panels * PANEL, "room for whole panels")
        is_counts, room = raw.dtype == np.uint16, _padded(len(raw), 4)
        out = np.zeros((room, width), np.float32)
        energy, beyond, work = (
            np.empty(room, np.float32),
            np.empty(room, np.int32),
            np.empty(8 * self.inner, np.float32),
        )
        raw, tables = _dense(raw, np.uint16 if is_counts else np.float32), (self._scaling.constants, self._packed)
        outputs = out[:, margin:], out.shape[1], energy, beyond
        call("describe", raw, is_counts, *raw.shape, *tables, self._panels, work, *outputs)
        return out[: len(raw)], energy[: len(raw)], beyond[: len(raw)]


def out_of_reach(
    x: np.ndarray, points: np.ndarray, limits: np.ndarray, index: np.ndarray, judged: np.ndarray
) -> np.ndarray:
    """The `judged` rows of x whose squared distance to points[index] exceeds limits[index]."""
    x, stride = _rows(x)
    _require(x.shape == (*index.shape, points.shape[1]) and judged.shape == index.shape, "one point a row")
    _require(len(limits) == len(points), "one limit a point")
    found, given = np.empty(len(x), np.int32), (_dense(points), _dense(limits), _indices(index, len(points)))
    return found[: call("out_of_reach", x, stride, *x.shape, *given, _dense(judged, bool), found)]


def residuals(x: np.ndarray, energy: np.ndarray, length: np.ndarray) -> np.ndarray:
    """What each row of x leaves of its energy. The root goes into `length`, another column of the same array."""
    stride = _stride_of_output(x)
    _require(energy.shape == length.shape == x.shape[:1] and length.base is x.base, "two slices of one array")
    _require(x.shape[1] == COMPONENTS, f"{COMPONENTS} columns")
    squared = np.empty(len(x), np.float32)
    call("residuals", x, stride, len(x), _dense(energy), squared, length)
    return squared


def transpose(x: np.ndarray) -> np.ndarray:
    out = np.empty(x.shape[::-1], np.float32)
    call("transpose", *_rows(x), *x.shape, out)
    return out


def subtract(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    _require(x.shape == y.shape, "like shapes")
    out = np.empty(x.shape, np.float32)
    call("subtract", _dense(x), _dense(y), out.size, out)
    return out


def ranked(x: np.ndarray, ranks: tuple[int, ...]) -> np.ndarray:
    """(len(ranks), columns): np.sort(x, axis=0)[ranks], for finite values that float32 holds."""
    columns, found = transpose(x), np.empty((x.shape[1], len(ranks)), np.float32)
    call("ranked", columns, *columns.shape, _indices(np.array(ranks), len(x)), len(ranks), found)
    return found.T


def histogram(values: np.ndarray) -> np.ndarray:
    """(256,) counts of uint8 values."""
    _require(values.dtype == np.uint8, "bytes")
    counts = np.zeros(256, np.uint32)
    call("histogram", _dense(values, np.uint8), values.size, counts)
    return counts


def round_rows(x: np.ndarray, out: np.ndarray) -> None:
    """A copy with the precision and range of float16, but for its denormals."""
    _require(x.shape == out.shape and x.shape[1] >= 4, "like shapes, of four or more columns")
    call("round_rows", *_rows(x), *x.shape, out, _stride_of_output(out))


def _stride_of_halves(halves: np.ndarray, x: np.ndarray) -> int:
    is_rows = halves.dtype == np.float16 and halves.strides[1] == 2 and halves.strides[0] > 0
    _require(is_rows and halves.shape == x.shape and x.shape[1] >= 4, "float16 rows of four or more columns")
    return halves.strides[0] // 2


def to_halves(x: np.ndarray, out: np.ndarray) -> None:
    """Of rows that `round_rows` gave, which lose nothing."""
    _require(out.flags.writeable, "writable rows")
    call("to_halves", *_rows(x), *x.shape, out, _stride_of_halves(out, x))


def from_halves(halves: np.ndarray, out: np.ndarray) -> None:
    call("from_halves", halves, _stride_of_halves(halves, out), *out.shape, out, _stride_of_output(out))


def ward(cost: np.ndarray, sizes: np.ndarray, merges: int) -> np.ndarray:
    """For each point, one that stands for its group. May overwrite `cost` (m, m)."""
    _require(cost.shape == 2 * sizes.shape, "a cost for every pair")
    partner, group = np.empty((2, len(sizes)), np.int32)
    call("ward", _dense(cost), sizes.astype(np.float32), len(sizes), merges, partner, group)
    return group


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


def group_sums(x: np.ndarray, group: np.ndarray, count: int, weight: np.ndarray | None = None) -> np.ndarray:
    x, stride = _rows(x)
    weight = None if weight is None else _dense(weight)
    _require(group.shape == x.shape[:1] == (group if weight is None else weight).shape, "one group and weight a row")
    sums = np.zeros((count, x.shape[1]), np.float32)
    call("add_rows", x, stride, *x.shape, _indices(group, count), weight, sums)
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


class Scaling:
    """Spectra (n, bands) of uint16 or float32 ↦ (spectra − centre) × gain, the squared length of each, and how many
    of its bands exceed `limit` in size."""

    def __init__(self, centre: np.ndarray, gain: np.ndarray, limit: np.ndarray) -> None:
        self.bands = len(centre)
        constants = np.zeros((3, _padded(self.bands, 4)), np.float32)
        constants[0, : self.bands], constants[1, : self.bands], constants[2, : self.bands] = centre, gain, limit
        self.constants = _dense(constants.reshape(3, -1, 4).transpose(1, 0, 2))

    def __call__(self, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        _require(raw.shape[1:] == (self.bands,), "one constant a band")
        kernel, dtype = ("screen_counts", np.uint16) if raw.dtype == np.uint16 else ("screen_values", np.float32)
        found = np.empty(raw.shape, np.float32), np.empty(len(raw), np.float32), np.empty(len(raw), np.int32)
        call(kernel, _dense(raw, dtype), *raw.shape, self.constants, *found)
        return found


def with_bands_reversed(lines: np.ndarray) -> np.ndarray:
    if lines.dtype != np.uint16:
        return np.ascontiguousarray(lines[..., ::-1])
    out = np.empty(lines.shape, np.uint16)
    call("reverse", _dense(lines, np.uint16), lines.size // lines.shape[-1], lines.shape[-1], out)
    return out


def radiance(raw: np.ndarray, offset: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """(raw − offset) × gain for uint16 rows (n, length)."""
    _require(raw.dtype == np.uint16 and offset.shape == gain.shape == raw.shape[1:], "uint16 and one gain an element")
    out = np.empty(raw.shape, np.float32)
    call("radiance", _dense(raw, np.uint16), *raw.shape, _dense(offset), _dense(gain), out)
    return out


def mend(x: np.ndarray, places: np.ndarray, share: np.ndarray) -> None:
    """In each row, element places[:, 0] becomes `share` of element places[:, 2] and the rest of places[:, 1]."""
    _require(x.dtype == np.float32 and x.flags.carray and places.shape == (len(share), 3), "three places a share")
    call("mend", x, *x.shape, _indices(places, x.shape[1]), _dense(share), len(share))


class Blend:
    """Each element of rows (n, length) as a sum of those around it, by weights (taps, length)."""

    def __init__(self, weights: np.ndarray) -> None:
        taps, length = weights.shape
        _require(taps % 2 and taps < 256, "an odd number of weights an element")
        self._weights = _dense(weights)
        used = np.logical_or.reduceat(self._weights != 0, np.arange(0, length, _BLEND_GROUP), axis=1)
        self._used = _dense(np.column_stack([used.argmax(axis=0), taps - used[::-1].argmax(axis=0)]), np.uint8)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        _require(x.shape[1:] == self._weights.shape[1:], "weights for every element")
        out = np.empty(x.shape, np.float32)
        call("blend", _dense(x), *x.shape, self._weights, len(self._weights), self._used, out)
        return out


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
    work = np.empty(6144, np.uint32)
    call("fold", data, len(data) // 16, work)
    return zlib.crc32(data[len(data) & ~15 :], zlib.crc32(work[: _FOLDED_BYTES // 4].data, 0xFFFFFFFF))


def donors(values: np.ndarray, good: np.ndarray, reach: int) -> np.ndarray:
    """For each pixel of (lines, samples, CHANNELS) that is not good, the flat index of its stand-in, or −1."""
    _require(values.shape == (*good.shape, CHANNELS), f"{CHANNELS} channels a pixel")
    donor = np.empty(good.size - np.count_nonzero(good), np.int32)
    call("donors", _dense(values), _dense(good, bool), *good.shape, reach, donor)
    return donor


def smooth(values: np.ndarray, present: np.ndarray, rate: float, offset: float) -> None:
    """One pass of the edge-preserving filter over (lines, samples, CHANNELS), in place."""
    _require(values.dtype == np.float32 and values.flags.carray, "a writable, contiguous float32 array")
    _require(values.size and values.shape == (*present.shape, CHANNELS), f"{CHANNELS} channels a pixel")
    lines, samples = present.shape
    work = np.empty((lines + 1) * samples, np.float32)
    call("smooth", values, _dense(present, bool), lines, samples, rate, offset, work)


def order(anchor: np.ndarray, distance: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Row numbers by place[anchor[:, 0]], then by place[anchor[:, 1]], then by the ratio of the two distances."""
    rows, count = len(anchor), len(place)
    _require(anchor.shape == distance.shape == (rows, 2), "two anchors a pixel")
    work, found = np.empty(4 * rows + count + _ORDER_STEPS, np.int32), np.empty(rows, np.int32)
    call("order", _indices(anchor, count), _dense(distance), rows, _indices(place, count), count, work, found)
    return found


def neighbours(x: np.ndarray, k: int, candidates: int, every: int = 1) -> Pairs:
    """Rows of x[::every] and squared distances (n, k) of each row's nearest among the `candidates` around it."""
    x, stride = _rows(x)
    rows, dims = x.shape
    _require(candidates % PANEL == 0 and candidates <= MAX_CANDIDATES, "whole panels of candidates")
    _require(every > 0 and 0 <= k < min(-(-rows // every), candidates - PANEL), "fewer neighbours than candidates")
    packed = np.empty((1 + dims) * (rows + candidates), np.float32)
    index, distance = np.empty((rows, k), np.int32), np.empty((rows, k), np.float32)
    call("neighbours", x, stride, rows, dims, every, k, candidates // PANEL, packed, index, distance)
    return index, distance


def borrow(scores: np.ndarray, own: np.ndarray, lent: np.ndarray, lenders: np.ndarray) -> np.ndarray:
    """own[:, None] × scores + lent[lenders].sum(axis=1), for two lenders a row. May overwrite `scores`."""
    _require_scores(scores)
    _require(lent.shape[1:] == scores.shape[1:] and lenders.shape == (*own.shape, 2) == (len(scores), 2), "like shapes")
    call("borrow", scores := _dense(scores), *scores.shape, _dense(own), _dense(lent), _indices(lenders, len(lent)))
    return scores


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

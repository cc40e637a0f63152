"""Typed entry points of the C kernels. Each checks shapes and owns the buffers; see kernels.h."""

import numpy as np
from numpy.typing import DTypeLike

from flight_app.kernels.library import call

PANEL = 8
CHANNELS = 20
MAX_CANDIDATES = 256
CLASS_GROUP = 16
MAX_COLUMNS = 4096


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


def _writable(x: np.ndarray) -> None:
    _require(x.dtype == np.float32 and x.flags.carray, "a writable, contiguous float32 array")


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

    def __call__(self, x: np.ndarray) -> np.ndarray:
        x, stride = _rows(x)
        _require(x.shape[1] == self.inner, f"{self.inner} columns, not {x.shape[1]}")
        out = np.empty((len(x), self._panels * PANEL), np.float32)
        call(self._kernel, x, stride, len(x), self.inner, self._packed, self._panels, out)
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


def smallest(values: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Columns and values (n, k) of the least entries in each row of non-negative `values`."""
    values, stride = _rows(values)
    rows, columns = values.shape
    _require(0 < k <= columns <= MAX_COLUMNS, f"0 < k ≤ columns ≤ {MAX_COLUMNS}")
    index, least = np.empty((rows, k), np.int32), np.empty((rows, k), np.float32)
    keys = np.empty(_padded(columns, 8), np.uint32)
    call("smallest", values, stride, rows, columns, k, keys, index, least)
    return index, least


def _in_fours(scores: np.ndarray) -> np.ndarray:
    """A copy, with zeros up to a multiple of four columns."""
    wide = np.zeros((len(scores), _padded(scores.shape[1], 4)), np.float32)
    wide[:, : scores.shape[1]] = scores
    return wide


def sharpen(scores: np.ndarray) -> np.ndarray:
    """Rows of max(scores, 0.001)⁴, each scaled to sum to one."""
    wide = _in_fours(scores)
    call("sharpen", wide, *wide.shape)
    return wide[:, : scores.shape[1]]


def winners(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's best column, and its share of the positive scores: 0 where there are none."""
    scores, stride = _rows(scores)
    winner, share = np.empty(len(scores), np.int32), np.empty(len(scores), np.float32)
    call("winners", scores, stride, *scores.shape, winner, share)
    return winner, share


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


def inspect(x: np.ndarray, limit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each spectrum's squared length, and how many of its bands exceed `limit` in size."""
    _require(limit.shape == x.shape[1:], "one limit a band")
    energy, beyond = np.empty(len(x), np.float32), np.empty(len(x), np.int32)
    call("inspect", _dense(x), *x.shape, _dense(limit), energy, beyond)
    return energy, beyond


def donors(values: np.ndarray, good: np.ndarray, reach: int) -> np.ndarray:
    """For each pixel of (lines, samples, CHANNELS), the flat index of its stand-in, or −1."""
    _require(values.shape == (*good.shape, CHANNELS), f"{CHANNELS} channels a pixel")
    donor = np.empty(good.size, np.int32)
    call("donors", _dense(values), _dense(good, bool), *good.shape, reach, donor)
    return donor


def smooth(values: np.ndarray, present: np.ndarray, guides: int, rate: float, offset: float) -> None:
    """One pass of the edge-preserving filter over (lines, samples, CHANNELS), in place."""
    _writable(values)
    _require(values.size and values.shape == (*present.shape, CHANNELS), f"{CHANNELS} channels a pixel")
    lines, samples = present.shape
    work = np.empty((lines + 1) * samples, np.float32)
    call("smooth", values, _dense(present, bool), lines, samples, guides, rate, offset, work)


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


def _indices(index: np.ndarray, bound: int) -> np.ndarray:
    index = _dense(index, np.int32)
    _require(not index.size or index.view(np.uint32).max() < bound, f"indices below {bound}")
    return index


def edges(
    near: tuple[np.ndarray, np.ndarray],
    anchors: tuple[np.ndarray, np.ndarray],
    anchor_count: int,
    sharpness: float,
    anchor_pull: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Targets and weights (n, k + s) from each pixel's nearest pixels and anchors (index, distance)."""
    (rows, k), s = near[0].shape, anchors[0].shape[1]
    _require(s and near[1].shape == (rows, k) and anchors[0].shape == anchors[1].shape == (rows, s), "like shapes")
    target, weight = np.empty((rows, k + s), np.int32), np.empty((rows, k + s), np.float32)
    work = np.empty(anchor_count + rows * (1 + k + s), np.float32)
    pixels = _indices(near[0], rows), _dense(near[1]), k
    links = _indices(anchors[0], anchor_count), _dense(anchors[1]), s
    call("edges", *pixels, *links, rows, anchor_count, sharpness, anchor_pull, work, target, weight)
    return target, weight


def solve(target: np.ndarray, weight: np.ndarray, seeds: np.ndarray, alpha: float, steps: int) -> np.ndarray:
    """F ≈ (I − αS)⁻¹ seeds, where S normalises W = A + Aᵀ and A[i, target[i]] = weight[i]."""
    nodes, classes = seeds.shape
    _require(target.shape == weight.shape and len(target) == nodes, "edges for every node")
    graph = _indices(target, nodes), np.array(weight, np.float32, order="C"), *target.shape
    scores = _in_fours(seeds)
    work = np.empty(4 * nodes * CLASS_GROUP, np.float32)
    call("normalise", *graph, alpha, work)
    call("solve", *graph, scores, scores.shape[1], steps, work)
    return scores[:, :classes]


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

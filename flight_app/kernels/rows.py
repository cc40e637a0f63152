"""Moving, summing and selecting rows of float32."""

import numpy as np

from flight_app.kernels.checks import dense, indices, require, stride_of_output, strided
from flight_app.kernels.library import call
from flight_app.kernels.products import MAX_COLUMNS

REACH_COLUMNS = 16


def out_of_reach(
    x: np.ndarray, scales: np.ndarray, points: np.ndarray, limits: np.ndarray, index: np.ndarray
) -> np.ndarray:
    """The rows of x × scales whose squared distance to points[index] exceeds limits[index]."""
    x, stride = strided(x)
    require(x.shape == (*index.shape, REACH_COLUMNS) and scales.shape == x.shape[1:], "one point a row")
    require(points.shape == (len(limits), REACH_COLUMNS), "one limit a point")
    found, given = np.empty(len(x), np.int32), (dense(points), dense(limits), indices(index, len(points)))
    return found[: call("out_of_reach", x, stride, len(x), dense(scales), *given, found)]


def places(vector: np.ndarray) -> np.ndarray:
    """np.flatnonzero, whose wrappers take five times as long as a short search."""
    (found,) = vector.nonzero()
    return found


def transpose(x: np.ndarray) -> np.ndarray:
    out = np.empty(x.shape[::-1], np.float32)
    call("transpose", *strided(x), *x.shape, out)
    return out


def subtract(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    require(x.shape == y.shape, "like shapes")
    out = np.empty(x.shape, np.float32)
    call("subtract", dense(x), dense(y), out.size, out)
    return out


def ranked(x: np.ndarray, ranks: tuple[int, ...]) -> np.ndarray:
    """(len(ranks), columns): np.sort(x, axis=0)[ranks], for finite values that float32 holds."""
    columns, found = transpose(x), np.empty((x.shape[1], len(ranks)), np.float32)
    call("ranked", columns, *columns.shape, indices(np.array(ranks), len(x)), len(ranks), found)
    return found.T


def histogram(values: np.ndarray) -> np.ndarray:
    """(256,) counts of uint8 values."""
    require(values.dtype == np.uint8, "bytes")
    counts = np.zeros(256, np.uint32)
    call("histogram", dense(values, np.uint8), values.size, counts)
    return counts


def round_rows(x: np.ndarray, out: np.ndarray) -> None:
    """A copy with the precision and range of float16, but for its denormals."""
    require(x.shape == out.shape and x.shape[1] >= 4, "like shapes, of four or more columns")
    call("round_rows", *strided(x), *x.shape, out, stride_of_output(out))


def _stride_of_halves(halves: np.ndarray, x: np.ndarray) -> int:
    is_rows = halves.dtype == np.float16 and halves.strides[1] == 2 and halves.strides[0] > 0
    require(is_rows and halves.shape == x.shape and x.shape[1] >= 4, "float16 rows of four or more columns")
    return halves.strides[0] // 2


def to_halves(x: np.ndarray, out: np.ndarray) -> None:
    """Of rows that `round_rows` gave, which lose nothing."""
    require(out.flags.writeable, "writable rows")
    call("to_halves", *strided(x), *x.shape, out, _stride_of_halves(out, x))


def from_halves(halves: np.ndarray, out: np.ndarray) -> None:
    call("from_halves", halves, _stride_of_halves(halves, out), *out.shape, out, stride_of_output(out))


def ward(cost: np.ndarray, sizes: np.ndarray, merges: int) -> np.ndarray:
    """For each point, one that stands for its group. May overwrite `cost` (m, m)."""
    require(cost.shape == 2 * sizes.shape, "a cost for every pair")
    partner, group = np.empty((2, len(sizes)), np.int32)
    call("ward", dense(cost), sizes.astype(np.float32), len(sizes), merges, partner, group)
    return group


def unit_rows(x: np.ndarray, floor: float) -> np.ndarray:
    """Each row divided by √(its squared length + floor). May overwrite x."""
    x, stride = strided(x)
    call("unit_rows", x, stride, *x.shape, floor)
    return x


def take(x: np.ndarray, index: np.ndarray | None = None, out: np.ndarray | None = None) -> np.ndarray:
    """x[index] for float32 rows, or a copy of them all."""
    x, stride = strided(x)
    index = None if index is None else indices(index, len(x))
    shape = len(x if index is None else index), x.shape[1]
    out = np.empty(shape, np.float32) if out is None else out
    require(out.shape == shape, "an output of the rows' shape")
    call("take", x, stride, index, *shape, out, stride_of_output(out))
    return out


def gaps(x: np.ndarray, points: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The squared distance from each row of x to points[index]."""
    x, stride = strided(x)
    require(x.shape == (*index.shape, points.shape[1]), "one point a row")
    squared = np.empty(len(x), np.float32)
    call("gaps", x, stride, *x.shape, dense(points), indices(index, len(points)), squared)
    return squared


def squared_lengths(x: np.ndarray) -> np.ndarray:
    return gaps(x, np.zeros((1, x.shape[1]), np.float32), np.zeros(len(x), np.int32))


def group_sums(x: np.ndarray, group: np.ndarray, count: int, weight: np.ndarray | None = None) -> np.ndarray:
    x, stride = strided(x)
    weight = None if weight is None else dense(weight)
    require(group.shape == x.shape[:1] == (group if weight is None else weight).shape, "one group and weight a row")
    sums = np.zeros((count, x.shape[1]), np.float32)
    call("add_rows", x, stride, *x.shape, indices(group, count), weight, sums)
    return sums


def smallest(values: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Columns and values (n, k) of the least entries in each row of non-negative `values`."""
    values, stride = strided(values)
    rows, columns = values.shape
    require(0 < k <= columns <= MAX_COLUMNS, "0 < k ≤ columns ≤ MAX_COLUMNS")
    index, least = np.empty((rows, k), np.int32), np.empty((rows, k), np.float32)
    call("smallest", values, stride, rows, columns, k, index, least)
    return index, least


def decay(squared: np.ndarray, rate: float) -> np.ndarray:
    """exp(−rate √squared). May overwrite its input."""
    squared = dense(squared)
    call("decay", squared, squared.size, rate, 0.0)
    return squared


def fade(x: np.ndarray) -> np.ndarray:
    """exp(−x) for x ≥ 0. May overwrite its input."""
    x = dense(x)
    call("fade", x, x.size)
    return x

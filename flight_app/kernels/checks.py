"""What every entry point does to an array before C sees it."""

import numpy as np
from numpy.typing import DTypeLike

from flight_app.base.arithmetic import ceil_div
from flight_app.kernels.library import call

_FLOAT32 = np.dtype(np.float32)


def padded(count: int, unit: int) -> int:
    return ceil_div(count, unit) * unit


def require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"kernel needs {what}")


def dense(array: np.ndarray, dtype: DTypeLike = _FLOAT32) -> np.ndarray:
    found = np.ascontiguousarray(array, dtype)
    return found if found.flags.aligned else found.copy()


def strided(x: np.ndarray) -> tuple[np.ndarray, int]:
    """A float32 matrix and its row stride; a slice of columns is not copied."""
    down, across = x.strides
    if across == 4 and down > 0 and (x.dtype is _FLOAT32 or x.dtype == _FLOAT32) and x.flags.aligned:
        return x, down // 4
    return dense(x), x.shape[1]


def stride_of_output(out: np.ndarray) -> int:
    same, stride = strided(out)
    if same is not out or not out.flags.writeable:
        raise ValueError("kernel needs writable float32 rows")
    return stride


def indices(index: np.ndarray, bound: int) -> np.ndarray:
    index = dense(index, np.int32)
    if not call("all_below", index, index.size, bound):  # as unsigned numbers, so no negative one passes
        raise ValueError(f"kernel needs indices below {bound}")
    return index

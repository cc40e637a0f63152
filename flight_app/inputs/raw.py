"""Uncompressed samples in a file, in any order of axes."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.inputs.cube import Cube

# Axes as stored, slowest first: line, sample, band.
INTERLEAVES = {"bip": "lsb", "bil": "lbs", "bsq": "bls"}


def read_slab(
    path: Path, offset: int, shape: Sequence[int], dtype: np.dtype, axis: int, start: int, stop: int
) -> np.ndarray:
    """From `start` to `stop` along one axis of the array that lies at `offset`."""
    planes, step = math.prod(shape[:axis]), math.prod(shape[axis + 1 :]) * dtype.itemsize
    block = np.empty((planes, (stop - start) * step), np.uint8)
    with path.open("rb", buffering=0) as file:
        for plane in range(planes):
            file.seek(offset + (plane * shape[axis] + start) * step)
            if file.readinto(block[plane].data) != block.shape[1]:
                raise InputError(f"{path} became shorter while it was being read")
    return block.view(dtype).reshape(*shape[:axis], stop - start, *shape[axis + 1 :])


def open_raw(
    path: Path,
    format: str,
    shape: tuple[int, int, int],
    dtype: np.dtype,
    axes: str,
    offset: int = 0,
    may_be_cut: bool = False,
) -> Cube:
    if min(shape) < 1:
        raise InputError(f"{path} is empty: its shape is {' × '.join(map(str, shape))}")
    expected, found = offset + math.prod(shape) * dtype.itemsize, path.stat().st_size
    whole_lines = (found - offset) // (math.prod(shape[1:]) * dtype.itemsize) if axes[0] == "l" else 0
    is_cut = may_be_cut and 0 < whole_lines < shape[0]
    if found != expected and not is_cut:
        raise InputError(
            f"{path} has {found} bytes, but {' × '.join(map(str, shape))} samples of {dtype.name}"
            f"{f' after a header of {offset}' if offset else ''} take {expected}"
        )
    stored, to_bip = [shape["lsb".index(axis)] for axis in axes], [axes.index(axis) for axis in "lsb"]

    def read(start: int, stop: int) -> np.ndarray:
        return read_slab(path, offset, stored, dtype, axes.index("l"), start, stop).transpose(to_bip)

    if not is_cut:
        return Cube(format, shape, dtype, read, axes=axes)
    note = f"{path.name} is cut short: it has {whole_lines} of its {shape[0]} lines, and the rest of the map is unknown"
    return Cube(format, shape, dtype, read, notes=(note,), whole_lines=whole_lines, axes=axes)

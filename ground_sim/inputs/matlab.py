"""MATLAB files: lines × samples × bands, or bands × pixels in column order with `nRow` and `nCol`."""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from flight_app.errors import InputError
from flight_app.inputs.cube import Cube
from flight_app.limits import check_geometry
from ground_sim.inputs.arrays import Listing, Wanted, as_three_axes, choose, that_fit
from ground_sim.inputs.staging import staged

_NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


class _Transposed:
    """Version 7.3 is HDF5, which lists the axes in the other order."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.dtype = dataset, dataset.dtype

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        return self._dataset[(..., *reversed(key))].T


def _grid(arrays: Listing, load: Callable[[str], Any]) -> tuple[int, int] | None:
    scalars = {name.lower(): name for name, shape in arrays.items() if math.prod(shape) == 1}
    if not {"nrow", "ncol"} <= set(scalars):
        return None
    lines, samples = (int(load(scalars[name])[slice(None),].item()) for name in ("nrow", "ncol"))
    return lines, samples


def _open(path: Path, format: str, arrays: Listing, load: Callable[[str], Any], wanted: Wanted) -> Cube:
    grid = _grid(arrays, load)
    pixels = math.prod(grid) if grid else -1
    tables = {
        n: s for n, s in arrays.items() if len(s) == 2 and pixels in s and (min(s) == 1) == bool(wanted.map_shape)
    }
    name = choose(path, arrays, that_fit(arrays, wanted) | tables, wanted)
    shape = arrays[name]
    is_table = grid and name in tables and shape != wanted.map_shape
    shape = (*grid, math.prod(shape) // pixels) if grid and is_table else shape
    check_geometry(*as_three_axes(path, shape, np.dtype(float), wanted))
    array = load(name)
    lines, samples, bands = as_three_axes(path, shape, array.dtype, wanted)

    def read(start: int, stop: int) -> np.ndarray:
        if not is_table:
            return array[slice(start, stop),].reshape(stop - start, samples, bands)
        columns = (slice(sample * lines + start, sample * lines + stop) for sample in range(samples))
        return np.stack([array[:, c].T if arrays[name][1] == pixels else array[c, :] for c in columns], axis=1)

    return staged(Cube(f"{format}, variable {name}", (lines, samples, bands), array.dtype, read))


def open_version_5(path: Path, wanted: Wanted) -> Cube:
    """A variable is compressed as a whole, so it is read as a whole; the format holds it to 2 GiB."""
    import scipy.io

    @cache
    def load(name: str) -> np.ndarray:
        return scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]

    try:
        arrays = {name: shape for name, shape, kind in scipy.io.whosmat(path, appendmat=False) if kind in _NUMERIC}
        return _open(path, "MATLAB", arrays, load, wanted)
    except (scipy.io.matlab.MatReadError, TypeError, IndexError) as error:
        raise InputError(f"{path} is a damaged MATLAB file: {error}") from error


def open_version_7_3(path: Path, wanted: Wanted) -> Cube:
    import h5py

    file = h5py.File(path, "r")
    numeric = {
        n: d
        for n, d in file.items()
        if isinstance(d, h5py.Dataset) and d.shape and d.attrs.get("MATLAB_class") != b"char"
    }
    return _open(
        path, "MATLAB 7.3", {n: d.shape[::-1] for n, d in numeric.items()}, lambda n: _Transposed(numeric[n]), wanted
    )

"""MATLAB files. A field of a struct is named as in MATLAB: hsi.Data."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from flight_app.base.errors import InputError
from ground_sim.inputs.containers.tree import Tree, Variable, slabs_of

_NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_MOST_ELEMENTS = 16  # of an array of structs, or of cells


def _lazily(name: str, shape: tuple[int, ...], array: Callable[[], Any]) -> Variable:
    return Variable(name, shape, slabs_of(array), lambda: array().dtype)


def _within(name: str, value: Any) -> Iterator[Variable]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.kind in "uifb":
        yield _lazily(name, value.shape, lambda: value)
    elif value.dtype.names or value.dtype.hasobject:
        for number, element in enumerate(value.ravel(order="F")[:_MOST_ELEMENTS], 1):
            own = name if value.size == 1 else f"{name}({number})"
            parts = {f"{own}.{field}": element[field] for field in value.dtype.names or ()} or {own: element}
            for part in parts.items():
                yield from _within(*part)


def list_version_5(path: Path) -> Tree:
    """A variable is compressed as a whole, so it is read as a whole; the format holds it to 2 GiB."""
    import scipy.io

    def guarded(read: Callable[..., Any], **options: Any) -> Any:
        try:
            return read(path, appendmat=False, **options)
        except (scipy.io.matlab.MatReadError, TypeError, IndexError) as error:
            raise InputError(f"{path} is a damaged MATLAB file: {error}") from error

    @cache
    def load(name: str) -> np.ndarray:
        return guarded(scipy.io.loadmat, variable_names=[name])[name]

    variables: list[Variable] = []
    for name, shape, kind in guarded(scipy.io.whosmat):
        if kind in _NUMERIC:
            variables.append(_lazily(name, shape, partial(load, name)))
        elif kind in ("struct", "cell"):
            variables += _within(name, load(name))
    return _tree(path, "MATLAB", variables)


def list_version_7_3(path: Path) -> Tree:
    """It is HDF5, which lists the axes in the other order."""
    import h5py

    variables = []

    def visit(name: str, item: Any) -> None:
        is_array = isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "uifb"
        if is_array and not name.startswith("#") and item.attrs.get("MATLAB_class") not in (b"char", "char"):
            slab = slabs_of(lambda: item)
            variables.append(
                Variable(
                    name.replace("/", "."),
                    item.shape[::-1],
                    lambda axis, start, stop: slab(item.ndim - 1 - axis, start, stop).T,
                    lambda: item.dtype,
                )
            )

    h5py.File(path, "r").visititems(visit)
    return _tree(path, "MATLAB 7.3", variables)


def _tree(path: Path, format: str, variables: list[Variable]) -> Tree:
    sizes = {each.own_name: each for each in variables if math.prod(each.shape) == 1}
    if {"nrow", "ncol"} <= set(sizes):
        lines, samples = (int(sizes[name].whole().item()) for name in ("nrow", "ncol"))
        variables = [_unfolded(path, each, lines, samples) for each in variables]
    return Tree(path, format, {each.name: each for each in variables})


def _unfolded(path: Path, table: Variable, lines: int, samples: int) -> Variable:
    """Bands × pixels in column order, or its transpose, as an image; anything else as it is."""
    if len(table.shape) != 2 or lines * samples not in table.shape or table.shape == (lines, samples):
        return table
    along = int(table.shape[1] == lines * samples)

    def read(axis: int, start: int, stop: int) -> np.ndarray:
        if axis:
            raise InputError(f"{path} gives its axes by nRow and nCol, so --axes does not apply")
        columns = (table.read(along, sample * lines + start, sample * lines + stop) for sample in range(samples))
        return np.stack([column.T if along else column for column in columns], axis=1)

    shape = lines, samples, table.shape[1 - along]
    return Variable(table.name, shape, read, table.find_type, {}, lambda: ("nRow", "nCol", "band"))

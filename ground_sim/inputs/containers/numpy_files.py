"""`.npy` and `.npz`. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import IO

import numpy as np

from flight_app.base.errors import InputError
from flight_app.inputs.raw import read_slab
from flight_app.inputs.unpacking import unpacked
from ground_sim.inputs.containers.tree import Tree, Variable
from ground_sim.inputs.wanted import describe_shape


def _variable(name: str, source: Path, file: IO[bytes], size: int, find_file: Callable[[], Path]) -> Variable:
    is_short = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if is_short else np.lib.format.read_array_header_2_0
    shape, column_major, dtype = read_header(file)
    offset = file.tell()
    if not dtype.hasobject and size != (expected := offset + math.prod(shape) * dtype.itemsize):
        raise InputError(
            f"{source} has {size} bytes, but {describe_shape(shape)} samples of {dtype.name} take {expected}"
        )

    def read(axis: int, start: int, stop: int) -> np.ndarray:
        if column_major:
            return read_slab(find_file(), offset, shape[::-1], dtype, len(shape) - 1 - axis, start, stop).T
        return read_slab(find_file(), offset, shape or (1,), dtype, axis, start, stop)

    slowest = (len(shape) - 1, len(shape) - 2) if column_major else (0, 1)
    return Variable(name, shape, read, lambda: dtype, quick_axes=slowest)


def list_npy(path: Path) -> Tree:
    with path.open("rb") as file:
        return Tree(path, "NumPy", {"": _variable("", path, file, path.stat().st_size, lambda: path)})


def list_npz(path: Path) -> Tree | None:
    """None for any other zip."""

    def unpack(entry: zipfile.ZipInfo) -> Path:
        with zipfile.ZipFile(path) as archive, archive.open(entry) as member:
            return unpacked(member, path, entry.file_size)

    variables = {}
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            if (name := entry.filename.removesuffix(".npy")) != entry.filename:
                with archive.open(entry) as member:
                    variables[name] = _variable(name, path, member, entry.file_size, cache(partial(unpack, entry)))
    numeric = {name: each for name, each in variables.items() if each.find_type().kind in "uifb"}
    return Tree(path, "NumPy archive", numeric or variables) if variables else None

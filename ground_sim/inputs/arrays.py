"""Choosing the one array that is meant, from a file that holds several."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flight_app.errors import InputError

Listing = Mapping[str, tuple[int, ...]]


@dataclass(frozen=True)
class Wanted:
    """What the user said of a file."""

    map_shape: tuple[int, int] | None = None  # of the scene, where a map of it is wanted
    variable: str | None = None
    flag: str = "--variable"
    is_map: bool = False


def describe_shape(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) or "scalar"


def choose(path: Path, arrays: Listing, fitting: Listing, wanted: Wanted) -> str:
    def listed(some: Listing) -> str:
        return ", ".join(f"{name} ({describe_shape(shape)})" for name, shape in list(some.items())[:20]) or "nothing"

    if wanted.variable is not None:
        if wanted.variable not in arrays:
            raise InputError(f"{path} has no array {wanted.variable!r}: it holds {listed(arrays)}")
        return wanted.variable
    if len(fitting) > 1:
        raise InputError(
            f"{path} holds several arrays that could be meant: {listed(fitting)}; choose with {wanted.flag}"
        )
    if not fitting and len(arrays) != 1:
        kind = f"map of {describe_shape(wanted.map_shape)}" if wanted.map_shape else "cube of lines × samples × bands"
        raise InputError(f"{path} has no {kind}: it holds {listed(arrays)}")
    return next(iter(fitting or arrays))


def that_fit(arrays: Listing, wanted: Wanted) -> dict[str, tuple[int, ...]]:
    if wanted.is_map and not wanted.map_shape:
        return {name: shape for name, shape in arrays.items() if len(shape) == 2}
    if wanted.map_shape:
        return {name: shape for name, shape in arrays.items() if shape in (wanted.map_shape, (*wanted.map_shape, 1))}
    return {name: shape for name, shape in arrays.items() if len(shape) == 3}


def as_three_axes(path: Path, shape: tuple[int, ...], dtype: np.dtype, wanted: Wanted) -> tuple[int, int, int]:
    if dtype.kind not in ("uifb" if wanted.is_map else "uif"):
        raise InputError(f"{path} holds {dtype}, not real numbers")
    if len(shape) == 3:
        return shape[0], shape[1], shape[2]
    if len(shape) == 2 and wanted.is_map:
        return shape[0], shape[1], 1
    kind = "a label map, one band or a table of spectra" if len(shape) == 2 else f"an array of {len(shape)} axes"
    expected = "a map of lines × samples" if wanted.is_map else "a cube of lines × samples × bands"
    raise InputError(f"{path} is {kind} ({describe_shape(shape)}), not {expected}")

"""What is asked of a file, and choosing the one array that is meant."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class

Listing = Mapping[str, tuple[int, ...]]


@value_class
class Wanted:
    variable: str | None = None
    flag: str = "--variable"  # that names it
    axes: str | None = None  # such as "bls"
    is_map: bool = False  # a truth or a mask, and not a cube
    map_shape: tuple[int, int] | None = None  # the scene's
    has_classes: bool = False  # a truth, whose classes' names are read
    class_field: str | None = None  # the column of a map's attribute table that has its classes' names

    def require_numbers(self, path: Path, dtype: np.dtype) -> None:
        if dtype.kind not in ("uifb" if self.is_map else "uif"):
            raise InputError(f"{path} holds {dtype}, not real numbers")

    def choose(self, path: Path, arrays: Listing, fitting: Listing) -> str:
        if self.variable is not None:
            if (name := self.variable.lstrip("/")) not in arrays:
                raise InputError(f"{path} has no array {self.variable!r}: it holds {_listed(arrays)}")
            return name
        if len(fitting) > 1:
            raise InputError(
                f"{path} holds several arrays that could be meant: {_listed(fitting)}; choose with {self.flag}"
            )
        if not fitting and len(arrays) != 1:
            kind = f"map of {describe_shape(self.map_shape)}" if self.map_shape else "map" if self.is_map else "cube"
            raise InputError(f"{path} has no {kind}: it holds {_listed(arrays)}")
        return next(iter(fitting or arrays))


def describe_shape(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) or "scalar"


def _listed(arrays: Listing) -> str:
    return ", ".join(f"{name} ({describe_shape(shape)})" for name, shape in list(arrays.items())[:20]) or "nothing"

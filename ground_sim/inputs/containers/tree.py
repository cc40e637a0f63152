"""A file's arrays and attributes, whatever its format."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import field
from pathlib import Path
from typing import Any

import numpy as np

from flight_app.base.value_class import value_class

Slab = Callable[[int, int, int], np.ndarray]  # along an axis, from start to stop


@value_class
class Variable:
    """An array of numbers. Nothing of it is read until it is needed."""

    name: str  # with its groups, parted by / or in MATLAB by .
    shape: tuple[int, ...]
    read: Slab
    find_type: Callable[[], np.dtype]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    find_dimensions: Callable[[], tuple[str, ...]] = tuple  # their names, if it has any
    quick_axes: tuple[int, ...] = ()  # along which a slab costs no more than its size

    @property
    def own_name(self) -> str:
        return re.split(r"[/.]", self.name)[-1].lower()

    @property
    def length(self) -> int | None:
        """If it is a list, which MATLAB keeps as a row or a column."""
        return size if (size := math.prod(self.shape)) in self.shape else None

    def whole(self) -> np.ndarray:
        return self.read(0, 0, self.shape[0] if self.shape else 1)

    def number(self, *names: str) -> float | None:
        return first_number(attribute(self.attributes, *names))

    def text(self, *names: str) -> str:
        return as_words(attribute(self.attributes, *names))


def slabs_of(array: Callable[[], Any]) -> Slab:
    """For anything that slices as numpy does."""
    return lambda axis, start, stop: np.asarray(
        array()[(*[slice(None)] * axis, slice(start, stop))] if array().shape else array()[...]
    )


@value_class
class Tree:
    path: Path
    format: str
    variables: dict[str, Variable]
    groups: dict[str, Mapping[str, Any]] = field(default_factory=dict)  # their attributes; the root is ""
    texts: dict[str, Callable[[], Any]] = field(default_factory=dict)  # variables that hold text
    has_default_fill: bool = False  # as NetCDF has

    def near(self, variable: Variable, pattern: str) -> Iterator[Variable]:
        """The variables whose own names match, those in its group first."""
        found = (each for each in self.variables.values() if re.fullmatch(pattern, each.own_name))
        return iter(sorted(found, key=lambda each: -_shared_groups(each.name, variable.name)))

    def inherited(self, variable: Variable, *names: str) -> Any:
        """An attribute of the variable, or else of the nearest group around it that has one."""
        groups = variable.name.split("/")
        around = (self.groups.get("/".join(groups[:depth]), {}) for depth in reversed(range(len(groups))))
        found = (attribute(attributes, *names) for attributes in (variable.attributes, *around))
        return next((value for value in found if value is not None), None)

    def text(self, own_name: str) -> str:
        return next((as_words(read()) for name, read in self.texts.items() if name.lower().endswith(own_name)), "")


def _shared_groups(one: str, other: str) -> int:
    pairs = list(zip(re.split(r"[/.]", one)[:-1], re.split(r"[/.]", other)[:-1], strict=False))
    return next((depth for depth, (ours, theirs) in enumerate(pairs) if ours != theirs), len(pairs))


def attribute(attributes: Mapping[str, Any], *names: str) -> Any:
    """The first of those, in any letter case; None if there is none."""
    spelled = {key.lower(): key for key in attributes}
    return next((attributes[spelled[name.lower()]] for name in names if name.lower() in spelled), None)


def as_numbers(value: Any) -> np.ndarray:
    """Also from text. Empty if it is not numbers."""
    if value is None:
        return np.zeros(0)
    if (values := np.ravel(value)).dtype.kind in "uifb":
        return values
    try:
        return np.array(re.findall(r"[^\s,;{}\[\]]+", as_words(value)), float)
    except ValueError:
        return np.zeros(0)


def first_number(value: Any) -> float | None:
    return numbers[0].item() if len(numbers := as_numbers(value)) else None


def as_words(value: Any) -> str:
    items = [] if value is None else np.ravel(value).tolist()
    return ",".join(item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items).strip(
        "\0 "
    )

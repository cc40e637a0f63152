"""Frozen dataclasses that are quick to define.

`dataclass(frozen=True)` compiles six methods for every class. On the board that was a fifth of the program's start.
"""

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def value_class(cls: type[T]) -> type[T]:
    """A dataclass that is compared and hashed by its fields. Only the type checker forbids changing them."""
    cls.__doc__ = cls.__doc__ or cls.__name__  # or one would be made from its signature
    made: Any = dataclass(cls, repr=False, eq=False)
    key = attrgetter("__class__", *(each.name for each in fields(made) if each.compare))
    made.__eq__ = lambda self, other: self is other or (type(other) is type(self) and key(self) == key(other))
    made.__hash__ = lambda self: hash(key(self))
    made.__repr__ = vars(cls).get("__repr__", _shown)
    return cls


def _shown(value: Any) -> str:
    named = (f"{each.name}={getattr(value, each.name)!r}" for each in fields(value) if each.repr)
    return f"{type(value).__name__}({', '.join(named)})"

"""The terms in which the dictionary is written, and the encoding that follows from them."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class

_CODES = {"u8": "B", "u16": "H", "u32": "I", "u64": "Q"}
Values = dict[str, Any]


def pack_numbers(numbers: Sequence[int]) -> bytes:
    """A u32 each, for a field of bytes."""
    return struct.pack(f">{len(numbers)}I", *numbers)


def unpack_numbers(data: bytes) -> tuple[int, ...]:
    if len(data) % 4:
        raise InputError(f"{len(data)} bytes are not a list of u32")
    return struct.unpack(f">{len(data) // 4}I", data)


class Apid(IntEnum):
    COMMANDS = 0x10
    # In the order in which the downlink serves them:
    REPLIES = 0x11
    EVENTS = 0x12
    HOUSEKEEPING = 0x13
    PRODUCTS = 0x14
    EXTRACTS = 0x15


@value_class
class Field:
    """A big-endian unsigned number; or, last in its message, `text` (UTF-8) or `bytes` to the end."""

    name: str
    type: str
    meaning: str
    unit: str = ""
    limits: tuple[int, int] | None = None
    choices: tuple[str, ...] = ()  # the names of the values from 0 up
    default: int | str | None = None

    @cached_property
    def bits(self) -> int:
        return int(self.type[1:]) if self.type in _CODES else 0

    @cached_property
    def range(self) -> tuple[int, int]:
        return (0, len(self.choices) - 1) if self.choices else self.limits or (0, 2**self.bits - 1)

    def number(self, value: Any) -> int:
        """The number that stands for `value`, which is checked."""
        least, most = self.range
        if type(value) is int and least <= value <= most:
            return value
        if value in self.choices:
            return self.choices.index(value)
        allowed = f"one of {', '.join(self.choices)}" if self.choices else f"a whole number from {least} to {most}"
        raise InputError(f"{self.name} is {value!r}: it must be {allowed}")

    def value(self, number: int) -> int | str:
        number = self.number(number)
        return self.choices[number] if self.choices else number

    def parse(self, typed: Any) -> int | str:
        """The value of what a person typed: `Live`, `"3000"` and `3000.0` mean what they seem to."""
        if isinstance(typed, str):
            typed = typed.strip().lower()
            typed = int(typed) if typed.isascii() and typed.isdigit() and len(typed) < 25 else typed
        if isinstance(typed, float) and typed.is_integer():
            typed = int(typed)
        return self.value(self.number(typed))


@dataclass(frozen=True, eq=False)
class Message:
    name: str
    apid: Apid
    service: int
    subtype: int
    meaning: str
    fields: tuple[Field, ...] = ()
    ident: int | None = None  # a leading u16 that tells apart the messages of one subtype
    repeats: bool = False  # then that u16 is a count, and the fields come so many times

    def groups(self, values: Mapping[str, Any]) -> list[tuple[Any, ...]]:
        """The fields of a message that repeats, each time. All but the first are under the key `more`."""
        return [tuple(values[field.name] for field in self.fields), *values.get("more", ())]

    def of_groups(self, groups: Sequence[tuple[Any, ...]]) -> Values:
        first = {field.name: value for field, value in zip(self.fields, groups[0], strict=True)}
        return first | {"more": tuple(groups[1:])} if len(groups) > 1 else first

    @cached_property
    def numbers(self) -> tuple[Field, ...]:
        return tuple(field for field in self.fields if field.bits)

    @cached_property
    def tail(self) -> Field | None:
        return self.fields[-1] if len(self.fields) > len(self.numbers) else None

    @cached_property
    def _layout(self) -> struct.Struct:
        return struct.Struct(">" + "H" * (self.ident is not None) + "".join(_CODES[f.type] for f in self.numbers))

    @property
    def fixed_size(self) -> int:
        return self._layout.size

    def encode(self, values: Mapping[str, Any], room: int) -> bytes:
        """Text is cut to fit in `room` bytes."""
        numbers = [field.number(values.get(field.name, field.default)) for field in self.numbers]
        data = self._layout.pack(*([] if self.ident is None else [self.ident]), *numbers)
        if more := values.get("more"):
            rest = b"".join(self.encode(self.of_groups([group]), room)[2:] for group in more)
            data = (1 + len(more)).to_bytes(2) + data[2:] + rest
        if self.tail and self.tail.type == "text":
            cut = values[self.tail.name].encode(errors="replace")[: room - len(data)]
            data += cut.decode(errors="ignore").encode() or b"-"
        elif self.tail:
            data += values[self.tail.name]
        if len(data) > room:
            raise InputError(f"{self.name} takes {len(data)} bytes, and a packet has room for {room}")
        return data

    def decode(self, data: bytes) -> Values:
        if self.repeats and (count := int.from_bytes(data[:2])) != 1:
            size = self.fixed_size - 2
            if not count or len(data) != 2 + count * size:
                raise InputError(f"{self.name} does not have the {count} entries that it states")
            each = (self.decode(b"\0\1" + data[at : at + size]) for at in range(2, len(data), size))
            return self.of_groups([tuple(values.values()) for values in each])
        if len(data) < self.fixed_size or (len(data) > self.fixed_size and not self.tail):
            raise InputError(f"{self.name} takes {self.fixed_size} bytes, not {len(data)}")
        numbers = self._layout.unpack_from(data)[self.ident is not None :]
        values: Values = {f.name: f.value(number) for f, number in zip(self.numbers, numbers, strict=True)}
        if self.tail:
            rest = data[self.fixed_size :]
            values[self.tail.name] = rest.decode(errors="replace") if self.tail.type == "text" else rest
        return values

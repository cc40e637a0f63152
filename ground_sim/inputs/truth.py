"""A truth, and how to tell a class's name from its code."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flight_app.base.limits import MAX_CLASS
from flight_app.base.names import name_key

NO_CODE = -1  # of a class that its file gives only by name
COLOURS = 2**60  # a colour's code is this plus 0xRRGGBB, so that it equals no number in any file


class Truth(NamedTuple):
    classes: np.ndarray  # (lines, samples) uint8; 0 where it is not known
    names: dict[int, str]  # only real names: a code, "Class 3" or a colour is none
    notes: tuple[str, ...]
    codes: dict[int, int] = {}  # noqa: RUF012  # each class's value in the file, if that is not its number

    @property
    def model_names(self) -> dict[int, str]:
        return names_for_a_model(self.names, self.codes)


def code_in(name: str) -> int | None:
    """The code that stands in for a name, as in "311", "Class 3" or "colour ff0000". None for a real name."""
    if colour := re.fullmatch(r"colour ([0-9a-f]{6})", key := name_key(name)):
        return COLOURS + int(colour[1], 16)
    number = re.fullmatch(r"(?:(?:class|cluster|category|value|label|code|region|roi)[ _#:-]*)?([0-9]{1,16})", key)
    return int(number[1]) if number else None


def code_as_text(code: int) -> str:
    return f"colour {code - COLOURS:06x}" if code >= COLOURS else str(code)


def names_for_a_model(names: Mapping[int, str], codes: Mapping[int, int]) -> dict[int, str]:
    """A model has no codes, so if any differs from its class's number, they are kept as names."""
    bare = {number: code for number, code in codes.items() if number not in names}
    if all(number == code for number, code in bare.items()):
        return dict(names)
    word = "class " * (max(bare.values()) < MAX_CLASS)
    return dict(sorted(({number: word + code_as_text(code) for number, code in bare.items()} | dict(names)).items()))


def truth_of(
    classes: np.ndarray, titles: Mapping[int, str], notes: tuple[str, ...], codes: Mapping[int, int] | None = None
) -> Truth:
    """`titles` are what a file calls its classes. Those that are no names give the codes; equal names are one class."""
    stated = {number: code_in(title) for number, title in titles.items()}
    names, first, table = dict[int, str](), dict[str, int](), np.arange(256, dtype=np.uint8)
    for number, title in titles.items():
        if stated[number] is None:
            table[number] = kept = first.setdefault(name_key(title), number)
            if names.setdefault(kept, title) != title:
                notes += (f"these names are alike, and are one class: {names[kept]!r} and {title!r}",)
    classes = table[classes]
    codes = dict(codes or {})
    restated = codes | {number: code for number, code in stated.items() if code is not None}
    bare = [restated.get(n, n) for n in np.flatnonzero(np.bincount(classes.ravel())).tolist() if n and n not in names]
    return Truth(classes, names, notes, restated if len(set(bare)) == len(bare) else codes)

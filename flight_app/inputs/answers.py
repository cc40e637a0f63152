"""Pixels and their classes, from whatever file, gathered into labels."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from decimal import Decimal

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_CLASS, MAX_LABELS, MAX_NAME_LENGTH
from flight_app.base.names import name_key
from flight_app.base.value_class import value_class

_MISSING = {"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"}  # as R, pandas and databases write nothing
_LARGEST_CODE = 10**15
_FORMULA_START = ("=", "+", "-", "@")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?")


@value_class
class Labels:
    rows: np.ndarray  # (n, 3) line, sample, class; class 0 is no answer
    names: dict[int, str]
    notes: tuple[str, ...] = ()
    made_for: frozenset[str] = frozenset()  # the captures on board that its column of that name gives


def as_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula; reading undoes this."""
    return f"'{text}" if text.lstrip("'").startswith(_FORMULA_START) else text


def clean(cell: str) -> str:
    if cell.isascii() and cell.isprintable():  # nearly every cell, and a table may have millions
        return " ".join(cell.split())
    cell = "".join(
        c for c in " ".join(cell.split()) if unicodedata.category(c) != "Cc" and c not in "\u200b\u200e\u200f"
    )
    return unicodedata.normalize("NFC", cell.strip())


def as_decimal(cell: str, most: int) -> Decimal | None:
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").removeprefix("'")
    cell = re.sub(r'^="(.*)"$', r"\1", cell)
    if re.fullmatch(r"\d{1,3}([ ']\d{3})+", cell):
        cell = re.sub(r"\D", "", cell)
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) and (grouped := int(re.sub(r"\D", "", cell))) <= most:
        raise InputError(f"{cell} may be a decimal or {grouped}: write it without a separator")
    return Decimal(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def class_in(cell: str) -> int | str:
    """A number or a name; 0 for no answer. A code that cannot be a class's number, such as 0 or 311, is a name."""
    if not cell or cell in _MISSING:
        return 0
    if (number := as_decimal(cell, MAX_CLASS)) is not None:
        if not 0 <= number <= _LARGEST_CODE or number != number.to_integral_value():
            raise InputError(f"class {cell} is not a name, or a whole number from 0; leave it empty for no answer")
        return int(number) if 1 <= number <= MAX_CLASS else str(int(number))
    if re.fullmatch(r"#[A-Z/0]+[!?]", cell):
        raise InputError(f"class {cell} is a spreadsheet's error")
    if len(cell) > MAX_NAME_LENGTH:
        raise InputError(f"a class name of {len(cell)} characters is past the limit of {MAX_NAME_LENGTH}")
    return cell[1:] if cell.startswith("'") and cell.lstrip("'").startswith(_FORMULA_START) else cell


def numbers_for_codes(codes: Collection[int]) -> dict[int, int]:
    """A code keeps its own number if it can. The others count down from the last, which a later code seldom has."""
    if len(codes) > MAX_CLASS:
        raise InputError(f"there are {len(codes):,} classes: the limit is {MAX_CLASS}")
    free = (number for number in range(MAX_CLASS, 0, -1) if number not in codes)
    return {code: code if 1 <= code <= MAX_CLASS else next(free) for code in sorted(codes, reverse=True)}


def note_on_codes(codes: Collection[int]) -> str:
    zero = "; 0 is a class too, so leave it out where it means no answer" if 0 in codes else ""
    return f"classes are numbered from 1 to {MAX_CLASS}, so these codes are kept as the classes' names{zero}"


def number_classes(answers: Iterable[int | str]) -> tuple[dict[int | str, int], dict[int, str], tuple[str, ...]]:
    """Each answer's number, the numbers' names, and notes.

    Numbers are kept. Names take the free numbers in alphabetical order.
    """
    distinct = list(dict.fromkeys(answers))
    spellings: dict[str, dict[str, str]] = {}
    for name in distinct:
        if isinstance(name, str):
            spellings.setdefault(name_key(name), {}).setdefault(name.casefold(), name)
    names = {key: alike.get(key, next(iter(alike.values()))) for key, alike in spellings.items()}
    bare = {answer for answer in distinct if isinstance(answer, int)} - {0}
    if len(names) + len(bare) > MAX_CLASS:
        raise InputError(f"there are more than {MAX_CLASS} classes, which is the limit")
    numbers: dict[str, int] = {}
    notes = []
    if codes := {int(key) for key in names if re.fullmatch(r"0|[1-9][0-9]*", key)}:
        numbers = {str(code): number for code, number in numbers_for_codes(codes | bare).items()}
        names |= {str(number): str(number) for number in bare}
        notes.append(note_on_codes(codes))
    free = sorted(set(range(1, MAX_CLASS + 1)) - bare - set(numbers.values()))
    numbers |= zip(sorted(names.keys() - numbers, key=lambda key: names[key].casefold()), free, strict=False)
    notes += (
        f"these names are alike, and are one class: {' and '.join(map(repr, alike.values()))}"
        for alike in spellings.values()
        if len(alike) > 1
    )
    by_answer = {answer: numbers[name_key(answer)] if isinstance(answer, str) else answer for answer in distinct}
    return by_answer, {number: names[key] for key, number in numbers.items()}, tuple(notes)


class Answers:
    def __init__(self, most: int = MAX_LABELS) -> None:
        self.given: dict[tuple[int, int], tuple[int | str, str]] = {}
        self._most = most

    def add(self, pixel: tuple[int, int], answer: int | str, where: str) -> None:
        """`where` is its place in the file, such as "row 3"."""
        earlier, earlier_place = self.given.get(pixel, (0, ""))
        if answer and earlier and name_key(str(answer)) != name_key(str(earlier)):
            raise InputError(f"line {pixel[0]}, sample {pixel[1]} is {answer} here, and {earlier} in {earlier_place}")
        if not earlier:
            self.given[pixel] = answer, where
        if len(self.given) > self._most:
            raise InputError(f"there are more than {self._most:,} labels, which is the limit")

    def as_labels(self, *notes: str) -> Labels:
        answers = {pixel: answer for pixel, (answer, _) in self.given.items()}
        if not any(answers.values()):
            raise InputError("no row has a class")
        numbers, names, more = number_classes(answers.values())
        rows = [(*pixel, numbers[answer]) for pixel, answer in sorted(answers.items())]
        return Labels(np.array(rows, np.int64), names, (*filter(None, notes), *more))

"""Label files, as people and spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from flight_app.errors import InputError
from flight_app.limits import MAX_CLASS, MAX_LABELS, MAX_NAME_LENGTH
from flight_app.text import decode_unicode, read_small, tidy

MAX_FILE_BYTES = 8 * 2**20
_COLUMNS = ("line", "sample", "class")
_SEPARATORS = ",;\t| "
_HEADER_WITHIN = 100  # rows
_MISSING = {"NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"}  # as R, pandas and databases write nothing
_FORMULA_START = ("=", "+", "-", "@")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,3})?")


@dataclass(frozen=True)
class Labels:
    rows: np.ndarray  # (n, 3) line, sample, class; class 0 is no answer
    names: dict[int, str]
    notes: tuple[str, ...] = ()
    made_for: frozenset[str] = frozenset()  # the captures on board that its column of that name gives


Guess = Callable[[bytes], str]  # names the code page of text that is not Unicode


def _western(data: bytes) -> str:
    return "cp1252"


def as_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula; reading undoes this."""
    return f"'{text}" if text.lstrip("'").startswith(_FORMULA_START) else text


def read_labels(path: Path, shape: tuple[int, int], encoding: str | None = None, guess: Guess = _western) -> Labels:
    text, notes = _decode(path, encoding, guess)
    try:
        answers = _answers(text, shape)
        return Labels(*_number_classes(answers), notes, frozenset(re.findall(r"capture \d+ of store \d+", text)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _decode(path: Path, encoding: str | None, guess: Guess) -> tuple[str, tuple[str, ...]]:
    data = read_small(path, MAX_FILE_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook: save it as CSV")
    if encoding:
        try:
            return tidy(data.decode(encoding)), ()
        except (LookupError, UnicodeError) as error:
            raise InputError(f"{path} cannot be read as {encoding}: {error}") from error
    if (text := decode_unicode(data)) is not None:
        return text, ()
    valid = [decode_unicode(row) is not None for row in data.splitlines()]
    if any(whole and not row.isascii() for whole, row in zip(valid, data.splitlines(), strict=True)):
        raise InputError(
            f"{path}: row {valid.index(False) + 1} is not UTF-8, as other rows are: retype it, or give --encoding"
        )
    # A code page changes how names are spelled, never which pixels share one; the guess is reported.
    encoding = guess(data)
    note = f"{path.name} is not Unicode, and was read as {encoding}: if the class names look wrong, give --encoding"
    return tidy(data.decode(encoding, errors="backslashreplace")), (note,)


def _clean(cell: str) -> str:
    cell = "".join(
        c for c in " ".join(cell.split()) if unicodedata.category(c) != "Cc" and c not in "\u200b\u200e\u200f"
    )
    return unicodedata.normalize("NFC", cell.strip())


def _rows(text: str, separator: str, first_row: int = 1) -> Iterator[tuple[int, list[str]]]:
    # Strict parsing catches a quote that is never closed, but also objects to spaces after a closed one.
    if separator != " ":
        text = re.sub(f'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    row = first_row
    try:
        for cells in reader:
            yield row, [_clean(cell) for cell in cells]
            row = first_row + reader.line_num
    except csv.Error as error:
        raise InputError(f"row {row}: {error}; look for a stray quotation mark") from error


def _heading(cell: str) -> str:
    return cell.casefold().strip("#'\" ")


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        for separator in _SEPARATORS:
            header = [
                _heading(_clean(cell))
                for cell in next(csv.reader([line[:4096]], delimiter=separator, skipinitialspace=True), [])
            ]
            # A title may well mention all three words, so with spaces there is room for little else.
            if set(_COLUMNS) <= set(header) and (separator != " " or set(header) <= {*_COLUMNS, "anchor", ""}):
                if twice := [name for name in _COLUMNS if header.count(name) > 1]:
                    raise InputError(f"row {number + 1} has two columns named {twice[0]}")
                return number, separator, header
    raise InputError("no row names the columns line, sample and class")


def _as_number(cell: str, most: int) -> Decimal | None:
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").removeprefix("'")
    cell = re.sub(r'^="(.*)"$', r"\1", cell)
    if re.fullmatch(r"\d{1,3}([ ']\d{3})+", cell):
        cell = re.sub(r"\D", "", cell)
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) and (grouped := int(re.sub(r"\D", "", cell))) <= most:
        raise InputError(f"{cell} may be a decimal or {grouped}: write it without a separator")
    return Decimal(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def _position(name: str, cell: str, size: int) -> int:
    number = _as_number(cell, size - 1)
    if number is None or number != number.to_integral_value():
        raise InputError(f"{name} is {cell!r}, not a whole number")
    if not 0 <= number < size:
        raise InputError(f"{name} {cell} is outside the scene, whose {name}s run from 0 to {size - 1}")
    return int(number)


def _class(cell: str) -> int | str:
    if not cell or cell in _MISSING:
        return 0
    if (number := _as_number(cell, MAX_CLASS)) is not None:
        if not 1 <= number <= MAX_CLASS or number != number.to_integral_value():
            raise InputError(f"class {cell} is not a whole number from 1 to {MAX_CLASS}; leave it empty for no answer")
        return int(number)
    if re.fullmatch(r"#[A-Z/0]+[!?]", cell):
        raise InputError(f"class {cell} is a spreadsheet's error")
    if len(cell) > MAX_NAME_LENGTH:
        raise InputError(f"a class name of {len(cell)} characters is past the limit of {MAX_NAME_LENGTH}")
    return cell[1:] if cell.startswith("'") and cell.lstrip("'").startswith(_FORMULA_START) else cell


def _answers(text: str, shape: tuple[int, int]) -> dict[tuple[int, int], int | str]:
    lines = text.split("\n")
    at, separator, header = _find_header(lines)
    columns = [header.index(name) for name in _COLUMNS]
    width = max(index for index, name in enumerate(header) if name) + 1
    answers: dict[tuple[int, int], tuple[int | str, int]] = {}
    for row, cells in _rows("\n".join(lines[at + 1 :]), separator, at + 2):
        line, sample, answer = found = [cells[column] if column < len(cells) else "" for column in columns]
        is_comment = bool(cells) and re.match(r"#($|[^A-Z]|[A-Z][a-z])", cells[0]) and not sample.isdigit()
        if not any(found) or is_comment or tuple(map(_heading, found)) == _COLUMNS:
            continue
        try:
            if any(cells[width:]):
                raise InputError(f"there are more cells than headings; put a name that holds {separator!r} in quotes")
            pixel = _position("line", line, shape[0]), _position("sample", sample, shape[1])
            given, (earlier, earlier_row) = _class(answer), answers.get(pixel, (0, 0))
            if given and earlier and str(given).casefold() != str(earlier).casefold():
                raise InputError(
                    f"line {pixel[0]}, sample {pixel[1]} is {given} here, and {earlier} in row {earlier_row}"
                )
        except InputError as error:
            raise InputError(f"row {row}: {error}") from error
        if not earlier:
            answers[pixel] = given, row
        if len(answers) > MAX_LABELS:
            raise InputError(f"there are more than {MAX_LABELS:,} labels, which is the limit")
    if not any(answer for answer, _ in answers.values()):
        raise InputError("no row has a class")
    return {pixel: answer for pixel, (answer, _) in answers.items()}


def _number_classes(answers: dict[tuple[int, int], int | str]) -> tuple[np.ndarray, dict[int, str]]:
    """Numbers are kept. Names, whatever their case, take the free numbers in alphabetical order."""
    spellings: dict[str, str] = {}
    for answer in answers.values():
        if isinstance(answer, str):
            spellings.setdefault(answer.casefold(), answer)
    free = sorted(set(range(1, MAX_CLASS + 1)) - set(answers.values()))
    if len(spellings) > len(free):
        raise InputError(f"there are more than {MAX_CLASS} classes, which is the limit")
    numbers = dict(zip(sorted(spellings), free, strict=False))
    rows = [(*pixel, numbers[a.casefold()] if isinstance(a, str) else a) for pixel, a in sorted(answers.items())]
    return np.array(rows, np.int64), {number: spellings[name] for name, number in numbers.items()}

"""Tables of labels, as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from flight_app.errors import InputError
from flight_app.inputs.answers import Answers, Labels, as_decimal, class_in, clean
from flight_app.inputs.kinds import kind_of
from flight_app.text import decode_unicode, read_small, tidy

MAX_FILE_BYTES = 8 * 2**20
# Of several headings in one table, the first here is meant.
PIXELS = ("line", "row"), ("sample", "col", "column")
CLASS_HEADINGS = "class", "label", "class_name", "classname", "category", "landcover", "class_id", "classid", "name"
_SEPARATORS = ",;\t| "
_HEADER_WITHIN = 100  # rows

Guess = Callable[[bytes], str]  # names the code page of text that is not Unicode
Positions = tuple[tuple[str, ...], tuple[str, ...]]  # the headings that two columns may have


@dataclass(frozen=True)
class Table:
    positions: Positions
    rows: Iterator[tuple[str, list[str]]]  # where each is, and its two positions and its class


def _western(data: bytes) -> str:
    return "cp1252"


@contextmanager
def errors_in(place: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def read_labels(path: Path, shape: tuple[int, int], encoding: str | None = None, guess: Guess = _western) -> Labels:
    """From a table of lines and samples."""
    data = read_small(path, MAX_FILE_BYTES)
    require_table(path, data)
    text, note = decode(path, data, encoding, guess)
    with errors_in(path):
        return from_pixels(find_table(text, [PIXELS]), text, shape, note)


def require_table(path: Path, data: bytes) -> None:
    if kind := kind_of(data[:4096]):
        raise InputError(f"{path} is {kind}, and not a table of labels: save it as CSV, with line, sample and class")


def from_pixels(table: Table, text: str, shape: tuple[int, int], note: str) -> Labels:
    answers = Answers()
    for where, (line, sample, answer) in table.rows:
        with errors_in(where):
            answers.add(
                (_position("line", line, shape[0]), _position("sample", sample, shape[1])), class_in(answer), where
            )
    return replace(answers.as_labels(note), made_for=frozenset(re.findall(r"capture \d+ of store \d+", text)))


def decode(path: Path, data: bytes, encoding: str | None, guess: Guess) -> tuple[str, str]:
    """The text, and a note if its encoding had to be guessed."""
    if encoding:
        try:
            return tidy(data.decode(encoding)), ""
        except (LookupError, UnicodeError) as error:
            raise InputError(f"{path} cannot be read as {encoding}: {error}") from error
    if (text := decode_unicode(data)) is not None:
        return text, ""
    if data[:4096].count(0) > 8 and not data.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise InputError(f"{path} is binary data of no known kind, and not a table of labels")
    valid = [decode_unicode(row) is not None for row in data.splitlines()]
    if any(whole and not row.isascii() for whole, row in zip(valid, data.splitlines(), strict=True)):
        raise InputError(
            f"{path}: row {valid.index(False) + 1} is not UTF-8, as other rows are: retype it, or give --encoding"
        )
    # A code page changes how names are spelled, never which pixels share one; the guess is reported.
    encoding = guess(data)
    note = f"{path.name} is not Unicode, and was read as {encoding}: if the class names look wrong, give --encoding"
    return tidy(data.decode(encoding, errors="backslashreplace")), note


def _rows(text: str, separator: str, first_row: int = 1) -> Iterator[tuple[int, list[str]]]:
    # Strict parsing catches a quote that is never closed, but also objects to spaces after a closed one.
    if separator != " ":
        text = re.sub(f'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    row = first_row
    try:
        for cells in reader:
            yield row, [clean(cell) for cell in cells]
            row = first_row + reader.line_num
    except csv.Error as error:
        raise InputError(f"row {row}: {error}; look for a stray quotation mark") from error


def heading(cell: str) -> str:
    """Without a unit in brackets."""
    return re.sub(r"\s*[(\[].*", "", cell).casefold().strip("#'\" ").replace(" ", "_")


def find_table(text: str, kinds: Sequence[Positions]) -> Table:
    """By the first row that has headings for a class and for one of those `kinds` of position."""
    lines = text.split("\n")
    for number, line in enumerate(lines[:_HEADER_WITHIN]):
        for separator in _SEPARATORS:
            cells = next(csv.reader([line[:4096]], delimiter=separator, skipinitialspace=True), [])
            header = [heading(clean(cell)) for cell in cells]
            for positions in kinds:
                names = [next((name for name in each if name in header), "") for each in (*positions, CLASS_HEADINGS)]
                # A title may well mention all three words, so with spaces there is room for little else.
                if all(names) and (separator != " " or set(header) <= {*names, "anchor", "id", ""}):
                    if twice := [name for name in names if header.count(name) > 1]:
                        raise InputError(f"row {number + 1} has two columns named {twice[0]}")
                    rows = _rows("\n".join(lines[number + 1 :]), separator, number + 2)
                    width = max(index for index, cell in enumerate(cells) if clean(cell)) + 1
                    return Table(positions, _entries(rows, separator, {n: header.index(n) for n in names}, width))
    others = f"; or {' or '.join(f'{one[0]}, {other[0]}' for one, other in kinds[1:])}, and class" if kinds[1:] else ""
    raise InputError(f"no row names the columns line, sample and class{others}")


def _entries(
    rows: Iterator[tuple[int, list[str]]], separator: str, columns: dict[str, int], width: int
) -> Iterator[tuple[str, list[str]]]:
    for row, cells in rows:
        found = [cells[column] if column < len(cells) else "" for column in columns.values()]
        is_number = re.fullmatch(r"[-+\d.,]+", found[1])
        is_comment = bool(cells) and re.match(r"#($|[^A-Z]|[A-Z][a-z])", cells[0]) and not is_number
        if not any(found) or is_comment or list(map(heading, found)) == list(columns):
            continue
        if any(cells[width:]):
            raise InputError(
                f"row {row}: there are more cells than headings; put a name that holds {separator!r} in quotes"
            )
        yield f"row {row}", found


def _position(name: str, cell: str, size: int) -> int:
    number = as_decimal(cell, size - 1)
    if number is None or number != number.to_integral_value():
        raise InputError(f"{name} is {cell!r}, not a whole number")
    if not 0 <= number < size:
        raise InputError(f"{name} {cell} is outside the scene, whose {name}s run from 0 to {size - 1}")
    return int(number)

"""A table of numbers as spreadsheets, pandas and numpy save it: among titles, headings, row numbers and notes."""

import csv
import re
import unicodedata
from collections import Counter
from functools import cached_property
from itertools import groupby

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class

_SEPARATORS = ",;\t| "
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*|,\d+)?|[.,]\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE)
_SUMMARY = re.compile(r"total|sum|mean|average|median|min|max|std", re.IGNORECASE)
_SAMPLED_ROWS = 40
_HEADING_RATIO = 50  # times as large as the values below it, for a row of wavelengths to be no row of values


@value_class
class _Row:
    number: int
    cells: list[str]

    @cached_property
    def is_number(self) -> list[bool]:
        return [bool(_NUMBER.fullmatch(cell)) for cell in self.cells]

    @cached_property
    def span(self) -> range:
        """Its longest run of numbers."""
        runs = [[n for n, _ in run] for yes, run in groupby(enumerate(self.is_number), lambda pair: pair[1]) if yes]
        return max((range(run[0], run[-1] + 1) for run in runs), key=len, default=range(0))


def _split(number: int, line: str, separator: str) -> _Row:
    try:
        cells = (
            line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        )
    except csv.Error as error:
        raise InputError(f"row {number}: {error}") from error
    return _Row(number, [cell.strip().lstrip("'=").strip('"') for cell in cells])


def _rows(text: str) -> list[_Row]:
    numbered = enumerate(unicodedata.normalize("NFKC", text).replace("−", "-").split("\n"), 1)
    lines = [(n, re.sub(r"(^|\s)#(?![A-Z/0]+[!?]|N/A).*", "", line)) for n, line in numbered]
    lines = [(n, line) for n, line in lines if re.search(r"\w", line)]
    sample = lines[:: max(len(lines) // _SAMPLED_ROWS, 1)]

    def score(separator: str) -> int:
        """The characters that it makes into rows of numbers."""
        rows = (_split(n, line[:4096], separator) for n, line in sample)
        return sum(len(row.cells[n]) for row in rows if len(row.span) > 1 for n in row.span)

    separator = max(_SEPARATORS, key=score)
    return [_split(n, line, separator) for n, line in lines]


def _counts(values: np.ndarray) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _fault(row: _Row, columns: range) -> InputError:
    for column in columns:
        if column < len(row.cells) and not row.is_number[column]:
            return InputError(f"row {row.number}, column {column + 1} is {row.cells[column][:40]!r}, not a number")
    return InputError(f"row {row.number} has {len(row.span)} numbers, and the others have {len(columns)}")


def read_table(text: str, most_values: int) -> np.ndarray:
    """Raises InputError, naming the row at fault."""
    if sum(map(text.count, _SEPARATORS.strip() + "\n")) > 4 * most_values or text.count(".") > 2 * most_values:
        raise InputError(f"it has more than {most_values:,} values, which is the limit")
    rows = _rows(text)
    spans = Counter(row.span for row in rows if row.span)
    if not spans:
        raise InputError("it holds no numbers")
    columns = max(spans, key=lambda span: (spans[span] * len(span), len(span)))
    body = [row for row in rows if row.span == columns]
    if not all(_SUMMARY.match(row.cells[0]) for row in body):
        body = [row for row in body if not _SUMMARY.match(row.cells[0])]
    full = set.intersection(*({n for n, yes in enumerate(row.is_number) if yes} for row in body))
    for column in sorted(full.difference(columns)):
        if len(body) > 1 and not all(row.cells[column].isdigit() for row in body):
            raise InputError(f"column {column + 1} has values too, apart from the table: join it, or remove it")
    values = np.array([[float(row.cells[n].replace(",", ".")) for n in columns] for row in body])

    has_row_numbers = len(columns) > 1 and (_counts(values[:, 0]) or _counts(values[1:, 0]))
    above, taken = [row.cells for row in rows if row.number < body[0].number], {row.number for row in body}
    for row in (row for row in rows if row.number not in taken and not _SUMMARY.match(row.cells[0])):
        is_within = body[0].number < row.number < body[-1].number
        if is_within and row.cells not in above and (any(row.is_number) or sum(map(bool, row.cells)) > 1):
            raise _fault(row, columns)
        is_heading = has_row_numbers and row.number < body[0].number and row.span == columns[1:]
        # A row at the edge with many numbers, or with nothing else, is a damaged row and no title.
        is_like_values = 2 * sum(row.is_number) > len(columns) or sum(row.is_number) == sum(map(bool, row.cells))
        if not is_within and not is_heading and is_like_values:
            raise _fault(row, columns)

    first, rest = values[0, has_row_numbers:], values[1:, has_row_numbers:]
    is_apart = has_row_numbers and not _counts(values[:, 0])
    are_wavelengths = len(rest) and np.abs(first).min() > _HEADING_RATIO * np.nanmax(np.abs(rest), initial=0) > 0
    return rest if len(rest) and (is_apart or _counts(first) or are_wavelengths) else values[:, has_row_numbers:]

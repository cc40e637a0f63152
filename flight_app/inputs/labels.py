"""Tables of labels, as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.inputs.answers import Answers, Labels, as_decimal, class_in, clean
from flight_app.inputs.kinds import kind_of
from flight_app.inputs.text import decode_unicode, read_small, tidy

MAX_FILE_BYTES = 8 * 2**20
# Of several headings in one table, the first here is meant.
PIXELS = ("line", "row"), ("sample", "col", "column")
CLASS_HEADINGS = "class", "label", "class_name", "classname", "category", "landcover", "class_id", "classid", "name"
IN_DEGREES = ("lon", "longitude", "long", "lng"), ("lat", "latitude")
ON_THE_MAP = ("easting", "east", "map_x", "utm_x", "utm_e"), ("northing", "north", "map_y", "utm_y", "utm_n")
ON_THE_GROUND = IN_DEGREES, ON_THE_MAP, (("x",), ("y",))
MAX_ROWS = 100_000
SEPARATORS = ",;\t| "
HEADER_WITHIN = 100  # rows
_PERHAPS_NO_CLASSES, _PLAINLY_NO_CLASSES = 5, 20  # labels that all differ

# For a file that is no table, by what `kind_of` calls it.
_ADVICE = (
    (
        "KML|GeoJSON|shapefile|GeoPackage|ROI text",
        "`anchorline classify` reads it, and writes its pixels to anchors.csv",
    ),
    ("ROI XML", "export its regions from ENVI as a shapefile, or as text"),
    ("^an XML", "save it from a GIS as a GeoPackage, GeoJSON or KML"),
    ("archive$", "unpack it"),
    ("zip archive", "unpack it, or save the sheet as CSV"),
    ("workbook|Parquet", "save it as CSV"),
    ("TIFF|PNG|NumPy|MATLAB|HDF|NetCDF|VRT", "give a map of classes to `anchorline classify` as --truth"),
    ("", "a table is CSV, with line, sample and class"),
)

Guess = Callable[[bytes], str]  # names the code page of text that is not Unicode
Positions = tuple[tuple[str, ...], ...]  # the headings that each of two columns may have, or one column of shapes


@value_class
class Table:
    positions: Positions
    rows: Iterator[tuple[str, list[str]]]  # where each is, and its position's cells and its class
    headings: tuple[str, ...]  # of those columns
    has_also: tuple[Positions, ...]  # other kinds of position
    has_more_columns: bool  # that might hold the class

    def note_on_unchecked_positions(self) -> str:
        if self.positions is not PIXELS or not self.has_also:
            return ""
        return (
            f"{self.headings[0]} and {self.headings[1]} are taken as pixels, counted from 0. The file's"
            " coordinates cannot be compared with them here: if they are a plot's row and column, remove them, and"
            " use `anchorline classify` on a cube that has a place"
        )


def _western(data: bytes) -> str:
    return "cp1252"


@contextmanager
def errors_in(place: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def read_labels(
    path: Path,
    shape: tuple[int, int],
    encoding: str | None = None,
    guess: Guess = _western,
    class_field: str | None = None,
) -> Labels:
    """From a table of lines and samples."""
    data = read_small(path, MAX_FILE_BYTES)
    require_table(path, data)
    text, note = decode(path, data, encoding, guess)
    with errors_in(path):
        table = find_table(text, [PIXELS], class_field)
        on_field = add_pixels(answers := Answers(), table, shape, class_field)
        labels = answers.as_labels(note, table.note_on_unchecked_positions(), on_field)
        return replace(labels, made_for=captures_in(text))


def require_table(path: Path, data: bytes) -> None:
    if kind := kind_of(data[:4096]):
        advice = next(advice for kinds, advice in _ADVICE if re.search(kinds, kind))
        raise InputError(f"{path} is {kind}, and not a table of labels: {advice}")


def add_pixels(answers: Answers, table: Table, shape: tuple[int, int], class_field: str | None) -> str:
    """Gives a note on the column that held the classes."""
    for where, (line, sample, answer) in table.rows:
        with errors_in(where):
            answers.add(
                (_position("line", line, shape[0]), _position("sample", sample, shape[1])), class_in(answer), where
            )
    found = [answer for answer, _ in answers.given.values()]
    return "" if class_field else note_on_class_field(table.headings[2], found, True, table.has_more_columns)


def captures_in(text: str) -> frozenset[str]:
    return frozenset(re.findall(r"capture \d+ of store \d+", text))


def note_on_class_field(field: str, answers: Sequence[int | str], are_points: bool, has_others: bool) -> str:
    """For a column or attribute that we chose. Raises InputError if it plainly names each point, and not its class."""
    given = [answer for answer in answers if answer]
    all_differ = len(set(given)) == len(given)
    advice = "if another holds the classes, give its name as --class-field"
    if all_differ and len(given) >= _PLAINLY_NO_CLASSES and are_points and field != "class":
        raise InputError(f"all {len(given)} values of {field!r} differ, so they seem to be no classes; {advice}")
    if all_differ and len(given) >= (_PLAINLY_NO_CLASSES if field == "class" else _PERHAPS_NO_CLASSES):
        return f"the classes are taken from {field!r}, in which all {len(given)} values differ; {advice}"
    return f"the classes are taken from {field!r}" if has_others and field != "class" else ""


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
    valid = ["\ufffd" not in row.decode(errors="replace") for row in data.splitlines()]
    if not all(valid) and any(whole and not row.isascii() for whole, row in zip(valid, data.splitlines(), strict=True)):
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
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # one cell may hold a whole coastline
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    row = first_row
    try:
        for cells in reader:
            if any(cells):
                yield row, [clean(cell) for cell in cells]
            row = first_row + reader.line_num
    except csv.Error as error:
        raise InputError(f"row {row}: {error}; look for a stray quotation mark") from error


def heading(cell: str) -> str:
    """Without a unit in brackets."""
    return re.sub(r"\s*[(\[].*", "", cell).casefold().strip("#'\" ").replace(" ", "_")


def find_table(
    text: str, kinds: Sequence[Positions], class_field: str | None = None, most_rows: int = MAX_ROWS
) -> Table:
    """By the first row that has headings for a class and for one of those `kinds` of position."""
    lines = text.split("\n", HEADER_WITHIN)
    class_headings = (heading(clean(class_field)),) if class_field else CLASS_HEADINGS
    without_class, has_class = "", False
    for number, line in enumerate(lines[:HEADER_WITHIN]):
        for separator in SEPARATORS:
            cells = next(csv.reader([line[:4096]], delimiter=separator, skipinitialspace=True), [])
            header = [heading(clean(cell)) for cell in cells]
            for positions in kinds:
                names = [next((name for name in each if name in header), "") for each in (*positions, class_headings)]
                # A title may well mention all three words, so with spaces there is room for little else.
                others = tuple(k for k in ON_THE_GROUND if k is not positions and all(set(n) & set(header) for n in k))
                expected = {*names, "anchor", "id", "", *(name for kind in others for each in kind for name in each)}
                has_class |= bool(names[-1])
                if all(names[:-1]) and not names[-1] and separator != " " and not without_class:
                    without_class = f"row {number + 1} has {', '.join(filter(None, map(clean, cells[:20])))}"
                if all(names) and (separator != " " or set(header) <= expected):
                    if twice := [name for name in names if header.count(name) > 1]:
                        raise InputError(f"row {number + 1} has two columns named {twice[0]}")
                    rows = _rows("\n".join(lines[number + 1 :]), separator, number + 2)
                    width = max(index for index, cell in enumerate(cells) if clean(cell)) + 1
                    if len(set(names)) < len(names):
                        raise InputError(f"{names[-1]} gives the position, so it cannot give the class too")
                    entries = _entries(rows, separator, {n: header.index(n) for n in names}, width, most_rows)
                    return Table(positions, entries, tuple(names), others, not set(header) <= {*expected, "made_for"})
    if without_class:
        raise InputError(
            f"no column is named {class_field or 'class'}; {without_class}. Choose the class's with --class-field"
        )
    instead = "".join(f", or {kind[0][0]} and {kind[1][0]}" for kind in kinds[1:] if len(kind) == 2)
    raise InputError(
        f"no row names the columns line, sample and {class_field or 'class'}"
        + (f"; the position may also be{instead.removeprefix(', or')}, or WKT" if instead else "")
        + ("" if class_field or has_class else ". If the class has another heading, give it as --class-field")
    )


def _entries(
    rows: Iterator[tuple[int, list[str]]], separator: str, columns: dict[str, int], width: int, most: int
) -> Iterator[tuple[str, list[str]]]:
    for count, (row, cells) in enumerate(rows):
        if count >= most:
            raise InputError(f"it has more than {most:,} rows, which is the limit")
        found = [cells[column] if column < len(cells) else "" for column in columns.values()]
        has_position = re.fullmatch(r"[-+\d.,]+" if len(found) > 2 else r".*\)|[0-9A-Fa-f]+", found[-2])
        is_comment = bool(cells) and re.match(r"#($|[^A-Z]|[A-Z][a-z])", cells[0]) and not has_position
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

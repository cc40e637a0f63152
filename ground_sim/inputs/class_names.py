"""The names of a raster's values, from its categories or its attribute table."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_NAME_LENGTH
from flight_app.inputs.text import read_small

Columns = Mapping[str, Sequence[Any]]

_MAX_XML_BYTES = 2**24
_NAME, _VALUE = ("2",), ("3", "5")  # GDAL's usages of a column: Name; Min and MinMax
_STRING = "2"  # and its type
_HEADINGS = r"class_?names?", r"class(es)?", r"names?|label", r".*(class|cover|categ|name|label|descr|legend).*"


def in_dataset(dataset: Any, field: str | None) -> dict[int, str]:
    """rasterio reads neither categories nor tables, but GDAL copies both into a VRT, wherever a format keeps them."""
    import rasterio.shutil

    if own := {int(key[6:]): name for key, name in dataset.tags(1).items() if re.fullmatch(r"CLASS_\d{1,9}", key)}:
        return tidied(own)
    with rasterio.MemoryFile(ext=".vrt") as copy:
        rasterio.shutil.copy(dataset, copy.name, driver="VRT")
        return _in_xml(copy.read(), Path(dataset.name), field)


def beside(data: Path, field: str | None) -> dict[int, str]:
    """From the files that GDAL and ArcGIS put beside a raster."""
    if (xml := data.with_name(f"{data.name}.aux.xml")).is_file() and (
        names := _in_xml(read_small(xml, _MAX_XML_BYTES), xml, field)
    ):
        return names
    if not (table := data.with_name(f"{data.name}.vat.dbf")).is_file():
        return {}
    import fiona

    try:
        with fiona.open(table) as file:
            rows, kinds = [dict(row.properties) for row in file], file.schema["properties"]
    except (fiona.errors.FionaError, ValueError) as error:
        raise InputError(f"cannot read {table}, which holds the classes' names: {error}") from error
    columns = {heading: [row[heading] for row in rows] for heading in kinds}
    texts = [heading for heading, kind in kinds.items() if kind.startswith("str")]
    values = next((columns[heading] for heading in columns if heading.casefold() == "value"), ())
    return _by_value(values, columns.get(_name_column(table, columns, texts, field), ()))


def tidied(names: Mapping[int, str]) -> dict[int, str]:
    return {value: " ".join(name.split())[:MAX_NAME_LENGTH] for value, name in names.items() if name.strip()}


def _in_xml(data: bytes, path: Path, field: str | None) -> dict[int, str]:
    try:
        root = ElementTree.fromstring(data.rstrip(b"\0"))
    except ElementTree.ParseError:
        try:  # GDAL passes on the bytes that a file has, in whatever code page
            root = ElementTree.fromstring(data.rstrip(b"\0").decode("cp1252", errors="replace"))
        except ElementTree.ParseError:
            return {}
    categories = tidied({value: each.text or "" for value, each in enumerate(root.iter("Category"))})
    if (table := root.find(".//GDALRasterAttributeTable")) is None or (categories and not field):
        return categories
    fields = {each.findtext("Name", ""): each for each in table.findall("FieldDefn")}
    rows = [[cell.text or "" for cell in row.findall("F")] for row in table.findall("Row")]
    columns = {heading: [row[n] if n < len(row) else "" for row in rows] for n, heading in enumerate(fields)}

    def used_as(usages: tuple[str, ...]) -> list[str]:
        return [heading for heading, each in fields.items() if each.findtext("Usage") in usages]

    texts = used_as(_NAME) or [heading for heading, each in fields.items() if each.findtext("Type") == _STRING]
    values: Sequence[Any]
    if keys := used_as(_VALUE) or [heading for heading in columns if heading.casefold() in ("value", "code")]:
        values = columns[keys[0]]
    else:  # a row for each value, as ERDAS has it
        first, step = (_whole(table.get(key, default)) for key, default in (("Row0Min", 0), ("BinSize", 1)))
        values = range(first, first + len(rows)) if first is not None and step == 1 else ()
    return _by_value(values, columns.get(_name_column(path, columns, texts, field), ()))


def _name_column(path: Path, columns: Columns, texts: list[str], field: str | None) -> str:
    """Empty if the table has no names."""
    if field:
        if not (found := [heading for heading in columns if heading.casefold() == field.casefold()]):
            raise InputError(f"the attribute table of {path} has no {field!r}: it has {', '.join(columns)}")
        return found[0]
    texts = [each for each in texts if not re.fullmatch(r"(?i)colou?r|hex|rgba?|red|green|blue", each)]
    for pattern in (*_HEADINGS, ".*"):
        if len(found := [each for each in texts if re.fullmatch(pattern, each, re.IGNORECASE)]) > 1:
            raise InputError(f"the attribute table of {path} has {' and '.join(found)}: choose with --class-field")
        if found:
            return found[0]
    return ""


def _whole(cell: Any) -> int | None:
    try:
        return int(number) if (number := float(cell)).is_integer() else None
    except (TypeError, ValueError):
        return None


def _by_value(values: Sequence[Any], names: Sequence[Any]) -> dict[int, str]:
    rows = zip(map(_whole, values), names, strict=False)
    return tidied({value: str(name) for value, name in rows if value is not None and name is not None})

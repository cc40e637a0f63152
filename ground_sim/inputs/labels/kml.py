"""KML and KMZ, whose folders are their layers.

GDAL's own KML driver drops extended data, where QGIS puts the class, and fiona's wheels lack the other one.
"""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.inputs.answers import clean
from flight_app.inputs.kinds import first_bytes
from flight_app.inputs.labels import Guess, decode, errors_in, heading
from flight_app.inputs.text import decode_unicode, read_small
from ground_sim.inputs.labels import containers
from ground_sim.inputs.labels.layers import Count, Layer
from ground_sim.inputs.labels.limits import Limits
from ground_sim.inputs.places import DEGREES

_TOP = "(top level)"  # the layer of what is in no folder
_DEEPEST = 100  # elements within elements
# What Google Earth calls a shape that was given no name, in its commoner languages.
_UNTITLED = re.compile(r"(?i)^untitled\b|^unbenannte|\b(ohne namen|sans titre|s[ie][nm] título|senza (titolo|nome))\b")


@value_class
class _Placemark:
    folders: tuple[str, ...]
    name: str
    description: str
    data: dict[str, str]
    geometry: dict[str, Any] | None


def is_kml(path: Path) -> bool:
    """Or KMZ."""
    if (start := first_bytes(path)).startswith(b"PK"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            return bool(_members(archive))
        return False
    text = decode_unicode(start) or start.decode("latin-1").removeprefix("\xef\xbb\xbf")
    return bool(re.match(r"\s*<(\w+:)?kml\b", re.sub(r"(?s)<!--.*?-->|<\?[^>]*>", "", text).replace("!DOCTYPE ", "")))


def read_layer(
    path: Path, encoding: str | None, guess: Guess, class_field: str | None, layer: str | None, limits: Limits
) -> Layer:
    marks: list[_Placemark] = []
    notes, links, count = [], 0, Count(limits)
    documents = _documents(path, limits)
    for name, data in documents.items():
        declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!(?i:utf))([\w-]+)", data)
        text, note = decode(Path(name), data, encoding or (declared[1].decode() if declared else None), guess)
        root = _parsed(text)
        for mark in _placemarks(root, (name.rpartition(".")[0],) if len(documents) > 1 else ()):
            count.add(mark.geometry)
            marks.append(mark)
        links += sum(link.findtext("*/href") not in documents for link in root.iter("NetworkLink"))
        notes.append(note)
    if links and not marks:
        raise InputError("it only links to other files, which are not fetched: save the places themselves")
    notes.append(f"links to other files are not followed: {links}" if links else "")
    taken = set(containers.named(dict.fromkeys(map(_layer_of, marks)), layer))
    marks = [mark for mark in marks if _layer_of(mark) in taken]
    if others := sum(not mark.geometry for mark in marks):
        notes.append(f"placemarks that are no point, line or polygon are left out: {others}")
    marks = [mark for mark in marks if mark.geometry]
    if not class_field and _are_folders_the_classes(marks):
        class_field = "folder"
        notes.append("the classes are taken from the folders' names")
    elif not class_field and not any(mark.data for mark in marks):
        if marks and not any(mark.name for mark in marks):
            raise InputError("its placemarks have no names: name each for its class, or put them in a folder a class")
        if len({mark.folders for mark in marks}) > 1:
            notes.append("the classes are taken from the placemarks' names; --class-field folder takes the folders'")
        if unnamed := sum(not mark.name for mark in marks):
            notes.append(f"placemarks that have no name give no class: {unnamed}")
    return containers.as_layer(_by_layer(marks, heading(class_field or "")), class_field, layer, notes)


def _layer_of(mark: _Placemark) -> str:
    return "/".join(mark.folders) or _TOP


def _by_layer(marks: list[_Placemark], field: str) -> containers.Found:
    """The folder and the description are attributes only if they are asked for."""
    found: containers.Found = {}
    for mark in marks:
        own = {"folder": "".join(mark.folders[-1:]), "description": mark.description}
        properties = ({field: own[field]} if field in own else {}) | ({"name": mark.name} if mark.name else {})
        # A folder that is a class is no layer.
        name = "/".join(mark.folders[:-1]) or _TOP if field == "folder" else _layer_of(mark)
        found.setdefault(name, ([], DEGREES))[0].append((mark.geometry, properties | mark.data))
    return found


def _are_folders_the_classes(marks: list[_Placemark]) -> bool:
    """They are where the names add nothing to them. Raises InputError if it could be either."""
    folders = {mark.folders for mark in marks}
    if not marks or any(mark.data for mark in marks) or () in folders:
        return False
    if all(re.sub(r"[\W\d_]+$", "", m.name).casefold() in ("", m.folders[-1].casefold()) for m in marks) and not any(
        mark.name.isdigit() for mark in marks
    ):
        return True
    if 1 < len(folders) <= len(marks) / 2 and len({mark.name for mark in marks}) in (1, len(marks)):
        raise InputError(
            f"its classes may be its folders, {containers.listed(dict.fromkeys(map(_layer_of, marks)))}, or its"
            " placemarks' names: give --class-field folder, --class-field name, or one --layer"
        )
    return False


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    named = ((member, PurePosixPath(member.filename)) for member in archive.infolist())
    return [member for member, name in named if name.suffix.lower() == ".kml" and not name.name.startswith(".")]


def _documents(path: Path, limits: Limits) -> dict[str, bytes]:
    if not first_bytes(path).startswith(b"PK"):
        return {path.name: read_small(path, limits.layer_bytes)}
    try:
        with zipfile.ZipFile(path) as archive:
            members = _members(archive)
            if (size := sum(member.file_size for member in members)) > limits.layer_bytes:
                raise InputError(f"its KML takes {size:,} bytes: the limit is {limits.layer_bytes:,}")
            documents = {}
            for member in members:
                with archive.open(member) as file:
                    documents[member.filename] = file.read(member.file_size)  # no more, even if the size is false
            return documents
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError) as error:
        raise InputError(f"it cannot be unpacked: {error}") from error


def _parsed(text: str) -> Element:
    """Without prefixes, which writers often fail to declare. Entities need a DOCTYPE, so that is refused."""
    builder, parser, depth = TreeBuilder(), expat.ParserCreate(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > _DEEPEST:
            raise InputError(f"its elements are nested more than {_DEEPEST} deep, which is the limit")
        builder.start(tag.rpartition(":")[2], attributes)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse(*declaration: object) -> None:
        raise InputError("it has a DOCTYPE, which KML does not use: remove it")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"it is damaged XML: {error}") from error
    return builder.close()


def _placemarks(parent: Element, folders: tuple[str, ...]) -> Iterator[_Placemark]:
    for each in parent:
        name = clean(each.findtext("name", ""))
        if each.tag == "Document" and parent.tag == "kml":
            yield from _placemarks(each, folders)
        elif each.tag in ("Folder", "Document"):
            yield from _placemarks(each, (*folders, name) if name else folders)
        elif each.tag == "Placemark":
            data = {one.get("name", ""): one.findtext("value", "") for one in each.iterfind("ExtendedData/Data")}
            data |= {one.get("name", ""): one.text or "" for one in each.iterfind("ExtendedData/*/SimpleData")}
            with errors_in(f"the placemark {name or 'with no name'}"):
                geometry = _geometry(each)
            yield _Placemark(
                folders, "" if _UNTITLED.search(name) else name, each.findtext("description", ""), data, geometry
            )


def _geometry(parent: Element) -> dict[str, Any] | None:
    """As in GeoJSON."""
    members: list[dict[str, Any]] = []
    for each in parent:
        if each.tag == "MultiGeometry":
            members += filter(None, [_geometry(each)])
        elif each.tag == "Point":
            if len(points := _coordinates(each)) != 1:
                raise InputError(f"its point has {len(points)} places")
            members.append({"type": "Point", "coordinates": points[0]})
        elif each.tag == "LineString":
            members.append({"type": "LineString", "coordinates": _coordinates(each)})
        elif each.tag in ("Polygon", "LinearRing"):
            outer = each.findall("outerBoundaryIs/LinearRing") or [each]
            rings = map(_coordinates, [*outer, *each.iterfind("innerBoundaryIs/LinearRing")])
            members.append({"type": "Polygon", "coordinates": [ring + ring[:1] for ring in rings]})
    if len(members) > 1:
        return {"type": "GeometryCollection", "geometries": members}
    return members[0] if members else None


def _coordinates(element: Element) -> list[list[float]]:
    points = []
    text = " ".join(element.findtext("coordinates", "").split())
    for place in text.replace(" ,", ",").replace(", ", ",").split() or [""]:
        try:
            longitude, latitude, *height = map(float, place.split(","))
            if len(height) > 1:
                raise ValueError
        except ValueError as error:
            raise InputError(f"{place[:60]!r} is not a longitude, a latitude and perhaps a height") from error
        points.append([longitude, latitude])
    return points

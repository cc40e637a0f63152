"""Label files on the ground, where there are libraries to read more of them."""

import re
from pathlib import Path

import numpy as np

from flight_app.inputs import labels as tables
from flight_app.inputs.answers import Answers, Labels
from flight_app.inputs.cube import Georeference
from flight_app.inputs.kinds import first_bytes, kind_of
from flight_app.inputs.labels import ON_THE_GROUND, PIXELS, errors_in
from flight_app.inputs.text import decode_unicode, read_small
from ground_sim.inputs.labels import envi_roi, gis_files, kml, layers, marks, positions, shapes, wkt
from ground_sim.inputs.labels.limits import FOR_ANCHORS, FOR_EVERY_PIXEL, Limits
from ground_sim.inputs.labels.marks import HasData, Marks, data_mask

__all__ = ["data_mask", "is_label_file", "read_every_pixel", "read_labels"]

_CODE_PAGES = "cp1252 cp1251 cp932 gbk cp949 cp950 cp1253 cp1255 cp1256 cp874".split()  # Windows' own
_SHAPEFILE_PARTS = ".dbf", ".shx", ".prj"


def _guess_code_page(data: bytes) -> str:
    from charset_normalizer import from_bytes

    guess = from_bytes(data, cp_isolation=_CODE_PAGES).best() if re.search(rb"[\x80-\xff]{3}", data) else None
    return guess.encoding if guess else "cp1252"


def read_labels(
    path: Path,
    shape: tuple[int, int],
    encoding: str | None = None,
    placement: Georeference | None = None,
    class_field: str | None = None,
    layer: str | None = None,
    has_data: HasData | None = None,
) -> Labels:
    """Every point, and a few pixels of each polygon or region: among those with data, if `has_data` is given.

    Points and polygons on the ground need the scene's `placement`. Raises InputError.
    """
    found = _read(path := _main_file(path), shape, encoding, placement, class_field, layer, FOR_ANCHORS)
    with errors_in(path):
        return marks.as_labels(found, shape, has_data)


def read_every_pixel(
    path: Path,
    shape: tuple[int, int],
    encoding: str | None = None,
    placement: Georeference | None = None,
    class_field: str | None = None,
    layer: str | None = None,
) -> tuple[np.ndarray, dict[int, str], tuple[str, ...]]:
    """A uint8 map of all that the file labels, with 0 elsewhere; the classes' names; and notes. Raises InputError."""
    found = _read(path := _main_file(path), shape, encoding, placement, class_field, layer, FOR_EVERY_PIXEL)
    with errors_in(path):
        return marks.as_map(found, shape)


def is_label_file(path: Path) -> bool:
    """Whether it holds a table, points, polygons or ROI text, and not a raster or an array."""
    try:
        start = first_bytes(path := _main_file(path))
    except OSError:
        return False
    if kml.is_kml(path):
        return True
    if gis_files.is_layer_file(path, kind := kind_of(start)):
        return not gis_files.has_only_rasters(path)
    if kind:
        return bool(re.search("GeoJSON|ROI", kind))
    text = decode_unicode(start) or start.decode("latin-1")
    is_binary = len(re.findall(r"[\0-\x08\x0e-\x1f]", text)) > 1 + len(text) // 100  # an export may leave a few
    return not is_binary and _is_table(text)


def _is_table(text: str) -> bool:
    """By a row of headings. GDAL reads columns of x, y and z as a raster."""
    for line in text.split("\n") if not text.startswith("ENVI") else ():
        cells = {tables.heading(cell) for each in (r"[,;\t|]", r"[,;\s|]") for cell in re.split(each, line)}
        is_grid = re.sub(r"\W", "", line).casefold() == "xyz"
        if not is_grid and any(all(cells & set(each) for each in kind) for kind in (PIXELS, *ON_THE_GROUND)):
            return True
    return wkt.column_in(text) is not None


def _main_file(path: Path) -> Path:
    if path.suffix.lower() in _SHAPEFILE_PARTS:
        return path.with_suffix(".SHP" if path.suffix.isupper() else ".shp")
    return path


def _read(
    path: Path,
    shape: tuple[int, int],
    encoding: str | None,
    placement: Georeference | None,
    class_field: str | None,
    layer: str | None,
    limits: Limits,
) -> Marks:
    is_layer_file = path.is_file() and gis_files.is_layer_file(path, kind_of(first_bytes(path)))
    if is_layer_file or (path.is_file() and kml.is_kml(path)):
        read_layer = gis_files.read_layer if is_layer_file else kml.read_layer
        with errors_in(path):
            found = read_layer(path, encoding, _guess_code_page, class_field, layer, limits)
            return shapes.as_marks(found, shape, placement, limits)
    data = read_small(path, limits.text_bytes)
    kind = kind_of(data[:4096]) or ""
    if not re.search("JSON|ROI text", kind):
        tables.require_table(path, data)
    text, note = tables.decode(path, data, encoding, _guess_code_page)
    notes = note, f"{path.name} has no layers, so all of it is taken" if layer else ""
    with errors_in(path):
        if "JSON" in kind:
            return shapes.as_marks(layers.from_geojson(text, class_field, limits), shape, placement, limits, *notes)
        if kind:
            return envi_roi.as_marks(text, shape, limits, *notes)
        return _from_table(path, text, shape, placement, class_field, limits, *notes)


def _from_table(
    path: Path,
    text: str,
    shape: tuple[int, int],
    placement: Georeference | None,
    class_field: str | None,
    limits: Limits,
    *notes: str,
) -> Marks:
    kinds: list[tables.Positions] = [PIXELS, *ON_THE_GROUND]
    if column := wkt.column_in(text):  # coordinates beside a polygon give only its middle
        kinds.insert(1 if wkt.has_more_than_points(text) else len(kinds), column)
    table = tables.find_table(text, kinds, class_field, limits.shapes)
    if table.positions is column:
        return shapes.as_marks(wkt.from_table(table, path, class_field, limits), shape, placement, limits, *notes)
    if column and table.positions is PIXELS:
        notes += (
            f"{' and '.join(table.headings[:2])} are taken as pixels, and its shapes are not used:"
            " remove those two columns if they are a plot's",
        )
    notes += (positions.compare(text, class_field, shape, placement, limits.shapes) if table.has_also else "",)
    if table.positions is not PIXELS:
        return shapes.as_marks(layers.from_table(table, class_field), shape, placement, limits, *notes)
    on_field = tables.add_pixels(answers := Answers(limits.points), table, shape, class_field)
    return Marks(answers, (*notes, on_field), made_for=tables.captures_in(text))

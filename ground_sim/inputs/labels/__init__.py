"""Label files on the ground, where there are libraries to read more of them."""

import re
from pathlib import Path

from flight_app.inputs import labels as tables
from flight_app.inputs.answers import Labels
from flight_app.inputs.cube import Georeference
from flight_app.inputs.kinds import first_bytes, kind_of
from flight_app.inputs.labels import MAX_FILE_BYTES, ON_THE_GROUND, PIXELS, errors_in
from flight_app.inputs.text import read_small
from ground_sim.inputs.labels import envi_roi, gis_files, layers, positions, shapes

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
) -> Labels:
    """Points and polygons on the ground need the scene's `placement`. Raises InputError."""
    if path.suffix.lower() in _SHAPEFILE_PARTS:
        path = path.with_suffix(".SHP" if path.suffix.isupper() else ".shp")
    if path.is_file() and gis_files.is_layer_file(path, kind_of(first_bytes(path))):
        with errors_in(path):
            return shapes.as_labels(
                gis_files.read_layer(path, encoding, _guess_code_page, class_field), shape, placement
            )
    data = read_small(path, MAX_FILE_BYTES)
    kind = kind_of(data[:4096]) or ""
    if not re.search("JSON|ROI text", kind):
        tables.require_table(path, data)
    text, note = tables.decode(path, data, encoding, _guess_code_page)
    with errors_in(path):
        if "JSON" in kind:
            return shapes.as_labels(layers.from_geojson(text, class_field), shape, placement, note)
        if kind:
            return envi_roi.as_labels(text, shape, note)
        table = tables.find_table(text, [PIXELS, *ON_THE_GROUND], class_field)
        unchecked = positions.compare(text, class_field, shape, placement) if table.has_also else ""
        if table.positions is PIXELS:
            return tables.from_pixels(table, text, shape, class_field, note, unchecked)
        return shapes.as_labels(layers.from_table(table, class_field), shape, placement, note, unchecked)

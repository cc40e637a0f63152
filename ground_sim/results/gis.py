"""The map for QGIS and ENVI: an ENVI classification and a GeoTIFF, placed where the source was."""

import json
import xml.etree.ElementTree as ET
import zlib
from collections.abc import Mapping
from html import escape
from pathlib import Path

import numpy as np
from PIL import TiffImagePlugin as tiff_tags

from flight_app.inputs.cube import Georeference
from ground_sim.inputs import placing
from ground_sim.inputs.aux_xml import write_beside, write_control_points
from ground_sim.inputs.envi_writing import header, listed
from ground_sim.inputs.gdal import open_dataset
from ground_sim.inputs.places import DEGREES, Locator
from ground_sim.results.colours import rgb

_GDAL_METADATA, _GDAL_NODATA = 42112, 42113  # TIFF tags
_PALETTE = 3


def write_envi(
    path: Path, labels: np.ndarray, names: list[str], colours: Mapping[int, str], placement: Georeference | None
) -> str:
    """`names` has one entry for every number from 0 up. Gives a note if the header cannot hold the placement."""
    place_fields, points = placing.for_envi(placement, labels.shape) if placement else ({}, None)
    lookup = (", ".join(map(str, rgb(colours.get(number, colours[0])))) for number in range(len(names)))
    fields = {
        "file type": "ENVI Classification",
        "data ignore value": 0,
        "classes": len(names),
        "class names": listed(names, ",\n "),
        "class lookup": "{\n " + ",\n ".join(lookup) + "}",
        **{key: f"{{{value}}}" for key, value in place_fields.items()},
    }
    labels.tofile(path)
    path.with_suffix(".hdr").write_bytes(header((*labels.shape, 1), labels.dtype, "Anchorline class map", fields))
    if points:
        write_control_points(path, points)
    if points and placement and placement.transform:
        return f"an ENVI header cannot hold this placing, so {path.name} has control points; labels.tif has it as it is"
    return ""


def write_geotiff(
    path: Path, labels: np.ndarray, names: list[str], colours: Mapping[int, str], placement: Georeference | None
) -> None:
    if placement:
        options = placing.creation_options(labels.shape, placement)
        with open_dataset(path, "w", driver="GTiff", compress="deflate", nodata=0, **options) as tiff:
            tiff.write_colormap(1, {number: rgb(colour) for number, colour in colours.items()})
            tiff.update_tags(1, **{f"CLASS_{number}": names[number] for number in colours})
            tiff.write(labels, 1)
    else:  # GDAL would take a tenth of a run to load
        _write_plain_tiff(path, labels, names, colours)
    root = ET.Element("PAMDataset")
    categories = ET.SubElement(ET.SubElement(root, "PAMRasterBand", band="1"), "CategoryNames")
    for name in names:
        ET.SubElement(categories, "Category").text = name
    write_beside(path, root)


def _write_plain_tiff(path: Path, labels: np.ndarray, names: list[str], colours: Mapping[int, str]) -> None:
    """By its tags, since Pillow's own way rounds a palette's colours down."""
    root = ET.Element("GDALMetadata")
    for number in colours:  # GDAL unescapes twice
        ET.SubElement(root, "Item", name=f"CLASS_{number}", sample="0").text = escape(names[number], quote=False)
    palette = np.array([rgb(colours.get(number, colours[0])) for number in range(256)])
    strip, tags = zlib.compress(labels.tobytes(), 3), tiff_tags.ImageFileDirectory_v2()
    tags.update(
        {
            tiff_tags.IMAGEWIDTH: labels.shape[1],
            tiff_tags.IMAGELENGTH: labels.shape[0],
            tiff_tags.BITSPERSAMPLE: 8,
            tiff_tags.COMPRESSION: tiff_tags.COMPRESSION_INFO_REV["tiff_adobe_deflate"],
            tiff_tags.PHOTOMETRIC_INTERPRETATION: _PALETTE,
            tiff_tags.STRIPOFFSETS: 0,  # after the tags
            tiff_tags.STRIPBYTECOUNTS: len(strip),
            tiff_tags.COLORMAP: tuple((257 * palette.T).ravel().tolist()),
            _GDAL_METADATA: ET.tostring(root, encoding="us-ascii").decode(),
            _GDAL_NODATA: "0",
        }
    )
    with path.open("wb") as file:
        tags.save(file)
        file.write(strip)


def write_points(path: Path, rows: list[dict[str, int | str]], placement: Georeference, shape: tuple[int, ...]) -> None:
    """GeoJSON, with one point a line. Each row has a line and a sample."""
    line, sample = np.array([(row["line"], row["sample"]) for row in rows], float).reshape(-1, 2).T + 0.5
    longitude, latitude = Locator(placement, shape).to_ground(line, sample, DEGREES)
    points = np.column_stack([(longitude + 180) % 360 - 180, latitude]).round(11)
    features = [
        {
            "type": "Feature",
            "properties": row,
            "geometry": {"type": "Point", "coordinates": point.tolist()} if np.isfinite(point).all() else None,
        }
        for row, point in zip(rows, points, strict=True)
    ]
    lines = ",\n".join(json.dumps(feature, ensure_ascii=False) for feature in features)
    path.write_text(f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n', encoding="utf-8")

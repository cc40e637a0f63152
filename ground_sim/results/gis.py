"""The map for QGIS and ENVI: an ENVI classification and a GeoTIFF, placed where the source was."""

import tempfile
import warnings
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from flight_app.inputs.cube import Georeference
from flight_app.inputs.envi import GEOREFERENCE_KEYS
from flight_app.inputs.envi_header import Header
from ground_sim.results.colours import rgb

# ENVI's lists have no escapes, so the three characters that would end a name give way to their wide forms.
_LIST_SAFE = str.maketrans(",{}", "，｛｝")


@contextmanager
def _dataset(path: Path, mode: str = "r", **options: Any) -> Iterator[Any]:
    import rasterio

    with (
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.open(path.absolute(), mode, **options) as dataset,
    ):
        yield dataset


def _creation_options(shape: tuple[int, ...], placement: Georeference | None) -> dict[str, Any]:
    from rasterio import Affine
    from rasterio.control import GroundControlPoint
    from rasterio.crs import CRS

    options: dict[str, Any] = {"height": shape[0], "width": shape[1], "count": 1, "dtype": "uint8"}
    if placement:
        options["crs"] = placement.crs or CRS()
        if placement.control_points:
            options["gcps"] = [GroundControlPoint(*point) for point in placement.control_points]
        else:
            options["transform"] = Affine(*placement.transform)
    return options


def _as_envi_fields(placement: Georeference) -> dict[str, str]:
    """GDAL knows ENVI's names for projections, so it writes a one-pixel file for us to read them from."""
    if placement.envi:
        return placement.envi
    if placement.control_points and placement.crs == "EPSG:4326":  # GDAL would keep only the first four
        points = (f"{sample + 1}, {line + 1}, {y}, {x}" for line, sample, x, y in placement.control_points)
        return {"geo points": ",\n ".join(points)}
    with tempfile.TemporaryDirectory() as folder:
        with _dataset(Path(folder, "place.img"), "w", driver="ENVI", **_creation_options((1, 1), placement)):
            pass
        return {
            key: value for key, value in Header(Path(folder, "place.hdr")).fields.items() if key in GEOREFERENCE_KEYS
        }


def write_envi(
    path: Path, labels: np.ndarray, names: list[str], colours: Mapping[int, str], placement: Georeference | None
) -> None:
    """`names` has one entry for every number from 0 up."""
    lookup = (", ".join(map(str, rgb(colours.get(number, colours[0])))) for number in range(len(names)))
    fields = {
        "description": "{Anchorline class map}",
        "samples": labels.shape[1],
        "lines": labels.shape[0],
        "bands": 1,
        "header offset": 0,
        "file type": "ENVI Classification",
        "data type": 1,
        "interleave": "bsq",
        "byte order": 0,
        "classes": len(names),
        "class names": "{\n " + ",\n ".join(name.translate(_LIST_SAFE) for name in names) + "}",
        "class lookup": "{\n " + ",\n ".join(lookup) + "}",
        **{key: f"{{{value}}}" for key, value in (_as_envi_fields(placement) if placement else {}).items()},
    }
    labels.tofile(path)
    path.with_suffix(".hdr").write_text("ENVI\n" + "".join(f"{k} = {v}\n" for k, v in fields.items()), encoding="utf-8")


def write_geotiff(
    path: Path, labels: np.ndarray, names: list[str], colours: Mapping[int, str], placement: Georeference | None
) -> None:
    from ground_sim.inputs.geotiff import placement_of_envi_fields

    placement = placement_of_envi_fields(placement.envi) if placement and placement.envi else placement
    with _dataset(
        path, "w", driver="GTiff", compress="deflate", nodata=0, **_creation_options(labels.shape, placement)
    ) as tiff:
        tiff.write_colormap(1, {number: rgb(colour) for number, colour in colours.items()})
        tiff.update_tags(1, **{f"CLASS_{number}": names[number] for number in colours})
        tiff.write(labels, 1)
    # TIFF has no place of its own for class names; GDAL and QGIS read them from this file.
    root = ET.Element("PAMDataset")
    categories = ET.SubElement(ET.SubElement(root, "PAMRasterBand", band="1"), "CategoryNames")
    for name in names:
        ET.SubElement(categories, "Category").text = name
    path.with_name(f"{path.name}.aux.xml").write_text(ET.tostring(root, encoding="unicode") + "\n", encoding="utf-8")

"""The .aux.xml beside a raster, from which GDAL and QGIS read what the format has no place for."""

import xml.etree.ElementTree as ET
from pathlib import Path

from flight_app.inputs.cube import Georeference
from ground_sim.inputs import placing
from ground_sim.inputs.places import has_gdal


def write_beside(path: Path, root: ET.Element) -> None:
    path.with_name(f"{path.name}.aux.xml").write_text(ET.tostring(root, encoding="unicode") + "\n", encoding="utf-8")


def write_control_points(path: Path, points: Georeference) -> None:
    root = ET.Element("PAMDataset")
    system = placing.as_wkt(points.crs) if points.crs and has_gdal() else points.crs
    table = ET.SubElement(root, "GCPList", {"Projection": system} if system else {})
    for number, point in enumerate(points.control_points, 1):
        ET.SubElement(
            table, "GCP", dict(zip(("Line", "Pixel", "X", "Y"), map(repr, point), strict=True)), Id=str(number)
        )
    write_beside(path, root)

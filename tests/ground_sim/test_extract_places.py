"""An extract's window lies where it lay in its capture."""

import numpy as np
import pytest

from flight_app.inputs.cube import Georeference
from ground_sim.inputs import aux_xml
from ground_sim.inputs.envi_writing import header
from ground_sim.inputs.places import DEGREES, Locator
from ground_sim.station.extracts import cube
from ground_sim.station.extracts.cube import place_extract

pytest.importorskip("rasterio")
from ground_sim.inputs.gdal import open_dataset, placement_of

GRID = Georeference(transform=(30, 0, 500_000, 0, -30, 7_000_000), crs="EPSG:32632")
SHEARED = Georeference(transform=(30, 7, 500_000, 2, -20, 7_000_000), crs="EPSG:32632")
CORNERS = [(line, sample) for line in (0.5, 99.5) for sample in (0.5, 79.5)]
POINTS = Georeference(control_points=tuple((a, b, 9 + b / 100, 63 - a / 100) for a, b in CORNERS), crs=DEGREES)
FIELDS = Georeference(envi={"map info": "UTM, 1, 1, 500000, 7000000, 30, 30, 32, North, WGS-84"})


@pytest.fixture
def extract(tmp_path):
    (tmp_path / "extract.img").write_bytes(bytes(20))
    fields = {"x start": 31, "y start": 41}
    (tmp_path / "extract.hdr").write_bytes(header((4, 5, 1), np.dtype("uint8"), "map info = {mine}", fields))
    return tmp_path / "extract.hdr"


def assert_lies_in(extract, whole):
    with open_dataset(extract.with_suffix(".img")) as dataset:
        found = placement_of(dataset)
    line, sample = np.array([[0.5, 3.5], [0.5, 4.5]])
    true = Locator(whole, (100, 80)).to_ground(line + 40, sample + 30, DEGREES)
    assert np.allclose(Locator(found, (4, 5)).to_ground(line, sample, DEGREES), true, rtol=0, atol=1e-7)


def test_each_place_replaces_the_last(extract):
    for placement in GRID, POINTS, SHEARED, GRID:
        place_extract(extract, placement)
        assert_lies_in(extract, placement)
    assert "geo points" not in extract.read_text() and "mine" in extract.read_text()
    assert not list(extract.parent.glob("*.xml"))


@pytest.mark.parametrize(("given", "true"), [(POINTS, POINTS), (FIELDS, GRID), (SHEARED, SHEARED)])
def test_without_gdal_what_can_be_written_is_and_nothing_is_lost(extract, monkeypatch, given, true):
    monkeypatch.setattr(cube, "has_gdal", lambda: False)
    monkeypatch.setattr(aux_xml, "has_gdal", lambda: False)
    place_extract(extract, given)
    place_extract(extract, Georeference(envi={"map info": FIELDS.envi["map info"] + ", rotation=30"}))
    assert_lies_in(extract, true)

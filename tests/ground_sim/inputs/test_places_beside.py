"""Places that are given twice, in other degrees than the Earth's, or in another file."""

import json

import h5py
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose
from rasterio.crs import CRS

from ground_sim.inputs import open_cube
from ground_sim.inputs.places import DEGREES, Locator, centre_of, describe_system
from tests.support import formats
from tests.support.commandline import report, succeed
from tests.support.scenes import fields

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
CUBE, _ = fields(lines=40, samples=30, bands=8)
MAP_INFO = "map info = {UTM, 1, 1, 500000, 5600000, 30, 30, 32, North, WGS-84}\n"


def envi_with(folder, text):
    formats.as_envi(folder / "scene", CUBE)
    header = next(folder.glob("*.hdr"))
    header.write_text(f"{header.read_text()}\n{text}")
    return header


def bare_tiff(path, values, **geolocation):
    with rasterio.open(path, "w", "GTiff", *values.shape[1::-1], values.shape[2], dtype=values.dtype) as file:
        file.write(values.transpose(2, 0, 1))
        file.update_tags(ns="GEOLOCATION", **geolocation)
    return path


def corners(path):
    return Locator(open_cube(path).georeference, CUBE.shape).to_ground(np.r_[0.5, 39.5], np.r_[0.5, 29.5], DEGREES)


def test_the_last_of_two_systems_counts(tmp_path):
    systems = (f"coordinate system string = {{{CRS.from_epsg(code).to_wkt()}}}\n" for code in (32633, 32632))
    assert describe_system(open_cube(envi_with(tmp_path, MAP_INFO + "".join(systems))).georeference.crs) == "EPSG:32632"


def test_rpc_info(tmp_path):
    one, longitude, latitude = np.eye(20)[:3]
    terms = [19.5, 14.5, 50, 10, 0, 19.5, 14.5, 0.1, 0.2, 500, *-latitude, *one, *longitude, *one, 0, 0, 1]
    path = envi_with(tmp_path, f"rpc info = {{{', '.join(map(str, terms))}}}\n")
    assert_allclose(corners(path), [[9.8, 10.2], [50.1, 49.9]], atol=1e-4)


def test_a_world_file_s_system(tmp_path):
    (tmp_path / "scene.tfw").write_text("30\n0\n0\n-30\n500015\n5599985\n")
    (tmp_path / "scene.prj").write_text(CRS.from_epsg(32632).to_wkt(version="WKT1_ESRI"))
    assert describe_system(open_cube(bare_tiff(tmp_path / "scene.tif", CUBE)).georeference.crs) == "EPSG:32632"
    (tmp_path / "scene.prj").write_text("nonsense")
    assert not open_cube(tmp_path / "scene.tif").georeference.crs


@pytest.mark.parametrize(("step", "convention"), [(1, "PIXEL_CENTER"), (5, "TOP_LEFT_CORNER")])
def test_geolocation_arrays(step, convention, tmp_path):
    line, sample = np.mgrid[:40:step, :30:step] + 0.5 * (step == 1)
    bare_tiff(tmp_path / "lonlat.tif", np.dstack([(359.99 + 0.001 * sample) % 360 - 180, 5 - 0.001 * line]))
    tags = {"X_DATASET": "lonlat.tif", "Y_DATASET": "lonlat.tif", "X_BAND": 1, "Y_BAND": 2, "LINE_STEP": step}
    path = bare_tiff(tmp_path / "scene.tif", CUBE, **tags, PIXEL_STEP=step, GEOREFERENCING_CONVENTION=convention)
    assert_allclose(np.mod(corners(path), 360), [[179.9905, 180.0195], [4.9995, 4.9605]], rtol=0, atol=1e-5)
    (tmp_path / "lonlat.tif").unlink()
    assert open_cube(path).georeference is None


def test_a_rotated_pole(tmp_path):
    with h5py.File(tmp_path / "scene.nc", "w") as file:
        file["radiance"], file["pole"] = CUBE, 0
        for axis, (name, values) in enumerate({"rlat": np.linspace(2, -2, 40), "rlon": np.linspace(-1, 1, 30)}.items()):
            file[name] = values
            file[name].make_scale(name)
            file[name].attrs["units"] = "degrees"
            file["radiance"].dims[axis].attach_scale(file[name])
        file["radiance"].attrs["grid_mapping"] = "pole"
        file["pole"].attrs.update(grid_north_pole_latitude=40.0, grid_north_pole_longitude=-170.0)
    assert centre_of(open_cube(tmp_path / "scene.nc").georeference, CUBE.shape) == pytest.approx((50, 10), abs=1e-4)


def test_a_placed_run_has_areas_and_finds(tmp_path):
    succeed("classify", path := envi_with(tmp_path, MAP_INFO), "--out", tmp_path / "survey")
    classes = report(tmp_path / "survey")["classes"]
    assert [each["area_km2"] for each in classes] == pytest.approx(
        [each["pixels"] * 9e-4 for each in classes], rel=1e-3
    )
    strange = CUBE.copy()
    strange[10:15, 10:15] = strange[10:15, 10:15, ::-1] * np.tile([1, 0], 4) + 1
    (tmp_path / "next").mkdir()
    formats.as_geotiff(
        path := tmp_path / "next/scene.tif",
        strange,
        transform=rasterio.Affine(30, 0, 5e5, 0, -30, 56e5),
        crs="EPSG:32632",
    )
    succeed("classify", path, "--model", tmp_path / "survey/model.bin", "--out", out := tmp_path / "out")
    finds = json.loads((out / "finds.geojson").read_text())["features"]
    assert len(finds) == len((out / "finds.csv").read_text().splitlines()) - 1 > 0
    assert finds[0]["geometry"]["coordinates"] == pytest.approx([9.005, 50.549], abs=0.005)

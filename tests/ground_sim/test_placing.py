"""GDAL must put each raster that we write where it puts the source."""

import subprocess

import h5py
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine
from rasterio.control import GroundControlPoint

from ground_sim.inputs import open_cube
from ground_sim.inputs.places import Locator
from tests.support import formats, missions
from tests.support.commandline import report, succeed
from tests.support.gis import corners, gdalinfo
from tests.support.missions import CRS, GRID
from tests.support.scenes import fields
from tests.support.tools import need

CUBE, _ = fields(lines=40, samples=30, bands=8)
SOME = [(line, sample) for line in (0, 15, 40) for sample in (0, 12, 30)]
IN_DEGREES = Affine(0.001, 0.0002, 9, 0.0001, -0.0005, 63)


def by_transform(transform, crs=CRS):
    return lambda path: formats.as_geotiff(path, CUBE, transform=transform, crs=crs)


def by_points(transform, crs):
    points = [GroundControlPoint(line, sample, *transform * (sample, line)) for line, sample in SOME]
    return lambda path: formats.as_geotiff(path, CUBE, gcps=points, crs=crs)


def as_envi(write):
    def converted(path):
        subprocess.run([need("gdal_translate"), "-q", "-of", "ENVI", write(path.with_name("first")), path], check=True)
        return path

    return converted


SOURCES = {
    "turned, square": by_transform(GRID * Affine.rotation(25)),
    "turned, 60 × 600 m": by_transform(Affine.translation(5e5, 7e6) * Affine.rotation(25) * Affine.scale(60, -600)),
    "sheared": by_transform(GRID * Affine.shear(20, 0)),
    "south row first": by_transform(GRID * Affine.scale(1, -1)),
    "mirrored": by_transform(GRID * Affine.scale(-1, 1)),
    "polar": by_transform(Affine(30, 0, 1e6, 0, -30, -2e6), "EPSG:3413"),
    "in degrees": by_transform(IN_DEGREES, "EPSG:4326"),
    "control points in metres": by_points(GRID * Affine.rotation(25), CRS),
    "control points in degrees": by_points(IN_DEGREES, "EPSG:4326"),
    "ENVI with control points in metres": as_envi(by_points(GRID * Affine.rotation(25), CRS)),
    "ENVI, turned": as_envi(by_transform(GRID * Affine.rotation(25))),
}


@pytest.mark.parametrize("source", SOURCES)
def test_the_corners_agree(source, tmp_path):
    succeed("classify", path := SOURCES[source](tmp_path / "scene"), "--out", out := tmp_path / "out")
    for name in ("labels.tif", "labels.img"):
        assert_allclose(corners(out / name, CUBE.shape, CRS), corners(path, CUBE.shape, CRS), rtol=0, atol=1)
    has_points = "gcps" in gdalinfo(out / "labels.img") and "gcps" not in gdalinfo(path)
    assert has_points == any("an ENVI header cannot hold this placing" in note for note in report(out)["notes"])


def test_envi_s_geo_points_are_degrees(tmp_path):
    rows = [(sample + 1, line + 1, *(IN_DEGREES * (sample, line))[::-1]) for line, sample in SOME]
    path = formats.as_envi(tmp_path / "scene", CUBE, **{"geo points": np.ravel(rows).tolist()})
    succeed("classify", path, "--out", tmp_path / "out")
    for name in ("labels.tif", "labels.img"):
        assert_allclose(corners(tmp_path / "out" / name, CUBE.shape, "EPSG:4326")[3], IN_DEGREES * (30, 40))


def swath(path, longitude, latitude):
    with h5py.File(missions.emit(path, CUBE), "r+") as file:
        file["location/lon"][:], file["location/lat"][:] = (longitude + 180) % 360 - 180, latitude
    return path


def test_a_scene_across_180_degrees_warps(tmp_path):
    line, sample = np.indices(CUBE.shape[:2])
    succeed("classify", swath(tmp_path / "scene", 179.9 + 0.01 * sample, -17 - 0.01 * line), "--out", tmp_path)
    assert report(tmp_path)["capture"]["place"] == pytest.approx([-17.195, -179.955])
    for name in ("labels.tif", "labels.img"):
        subprocess.run([need("gdalwarp"), "-q", "-overwrite", tmp_path / name, tmp_path / "warped.tif"], check=True)
        with rasterio.open(tmp_path / "warped.tif") as warped:
            assert_array_equal(warped.read(1), np.load(tmp_path / "labels.npy"))


def test_a_bent_swath_gets_a_note_and_its_pixels_are_found_again(tmp_path):
    line, sample = np.indices(CUBE.shape[:2])
    longitude, latitude = 10 + 0.1 * np.tan((sample - 15) / 14) + 0.004 * np.sin(line / 3), 60 - 0.01 * line
    succeed("classify", path := swath(tmp_path / "scene", longitude, latitude), "--out", tmp_path)
    assert "cannot hold a place for every pixel" in report(tmp_path)["notes"][0]
    found = Locator(open_cube(path).georeference, CUBE.shape).to_pixels(
        longitude.ravel() + 1e-4, latitude.ravel() - 2e-3
    )
    assert_array_equal(np.floor(found), [line.ravel(), sample.ravel()])

import json

import h5py
import numpy as np
import pytest
import rasterio
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from flight_app import classify
from ground_sim.inputs import open_cube
from ground_sim.inputs.places import Locator
from tests.support import formats, missions
from tests.support.commandline import map_in, refused, report, succeed
from tests.support.gis import corners, corners_by
from tests.support.scenes import fields, some_labels, write_labels

CUBE, TRUTH = fields(lines=23, samples=17, bands=12, noise=300)
LABELS = some_labels(TRUTH)


@pytest.mark.parametrize("mission", missions.WRITERS)
def test_it_opens_with_no_flag_and_its_map_lies_on_the_ground(mission, tmp_path):
    path, out = missions.WRITERS[mission](tmp_path / "scene", CUBE), tmp_path / "out"
    cube = open_cube(path)
    assert_array_equal(cube[:], CUBE)
    assert_array_equal(cube[5:9], CUBE[5:9])
    assert_allclose(cube.wavelengths, missions.wavelengths(CUBE))
    succeed("classify", path, "--labels", write_labels(tmp_path / "labels.csv", LABELS), "--out", out)
    assert_array_equal(map_in(out), classify(CUBE, labels=LABELS).labels)
    for name in ("labels.tif", "labels.img"):
        assert_allclose(corners(out / name, CUBE.shape, missions.CRS), corners_by(missions.GRID, CUBE.shape), atol=3)
    assert report(out)["capture"]["place"] == pytest.approx([63.126, 9.005], abs=0.01)


def test_bad_bands(tmp_path):
    with h5py.File(missions.neon(tmp_path / "neon", CUBE), "r+") as file:
        file["SJER/Reflectance"].attrs["Band_Window_1_Nanometers"] = [500, 560]
    with h5py.File(missions.emit(tmp_path / "emit", CUBE), "r+") as file:
        file["sensor_band_parameters/good_wavelengths"] = (np.arange(12) // 2 != 1).astype("u1")
    with h5py.File(missions.tanager(tmp_path / "tanager", CUBE), "r+") as file:
        file["HDFEOS/GRIDS/HYP/Data Fields/surface_reflectance"].attrs["good_wavelengths"] = np.arange(12) // 2 != 1
    assert [open_cube(tmp_path / name).bad_bands for name in ("neon", "emit", "tanager")] == [(2, 3)] * 3


def test_one_of_prisma_s_cubes_can_be_asked_for(tmp_path):
    cube = open_cube(missions.prisma(tmp_path / "scene", CUBE), "HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/VNIR_Cube")
    assert_array_equal(cube[:], CUBE[..., :6])


@pytest.mark.parametrize("version", [5, 7.3])
def test_a_matlab_struct_with_its_bands_first(version, tmp_path):
    data, wavelengths = CUBE.transpose(2, 0, 1), missions.wavelengths(CUBE)
    if version == 5:
        scipy.io.savemat(
            tmp_path / "scene.mat", {"hsi": {"Data": data, "info": {"wavelength": wavelengths, "by": "x"}}}
        )
    else:
        formats.as_matlab(tmp_path / "scene.mat", 7.3, **{"hsi/Data": data, "hsi/info/wavelength": wavelengths})
    for variable in (None, "hsi.Data"):
        cube = open_cube(tmp_path / "scene.mat", variable)
        assert_array_equal(cube[:], CUBE)
        assert_allclose(cube.wavelengths, wavelengths)


def test_a_hypso_capture_that_keeps_every_second_row(tmp_path):
    config = formats.as_hypso_raw(tmp_path / "capture", CUBE) / "capture_config.ini"
    config.write_text(config.read_text().replace("row_count = 17", "row_count = 34\nsample_divisor = 2"))
    assert_array_equal(open_cube(config.parent)[:], CUBE)


def test_one_band_of_a_set_says_how_to_stack_them(tmp_path):
    folder = missions.one_file_a_band(tmp_path / "scene", CUBE)
    assert "only one band: to stack several, give their folder" in succeed("info", folder / "LC09_20240101_B3.TIF")
    assert "not taken as bands: LC09_20240101_QA_PIXEL.TIF" in succeed("info", folder)
    formats.as_geotiff(folder / "LC09_20240101_B8.TIF", CUBE[::2, ::2, :1], **missions.PLACED)
    assert "B8.TIF is on another grid" in refused("info", folder)


def test_info_says_what_was_understood_and_why(tmp_path):
    path = missions.pace_level_2(tmp_path / "scene", CUBE)
    printed = succeed("info", path)
    for words in (
        "line,sample,band (its dimensions number_of_lines, pixels_per_line, wavelength_3d)",
        "× 0.5 + 9000 (scale_factor and add_offset)",
        "0 samples, as -32767 (_FillValue)",
        "EPSG:4326, 81 control points (navigation_data/latitude and navigation_data/longitude)",
    ):
        assert words in printed
    found = json.loads(succeed("info", path, "--json"))
    assert (found["axes"], found["scaling"]["gain"][0], found["ignore_value"]) == ("line,sample,band", 0.5, -32767)


def test_desis_has_a_fill_of_its_own_and_no_file_beside_a_geotiff_blocks_it(tmp_path):
    folder = missions.desis(tmp_path / "scene", CUBE)
    with rasterio.open(image := next(folder.glob("*.tif")), "r+") as tiff:
        tiff.write(np.full((12, 2, 17), -32768, "i2"), window=((0, 2), (0, 17)))
    assert (classify(open_cube(folder), classes=2).labels == 0).all(axis=1).tolist() == [True] * 2 + [False] * 21
    assert open_cube(folder).metadata.sun_zenith == 41.5
    for content in ("<cut", "<other/>"):
        next(folder.glob("*.xml")).write_text(content)
        assert "METADATA.xml is not used" in succeed("info", image)


def test_a_square_prisma_scene_is_not_turned_by_the_names_of_its_axes(tmp_path):
    with h5py.File(path := missions.prisma(tmp_path / "scene", CUBE[:17]), "r+") as file:
        del file.attrs["Epsg_Code"]  # so that its latitudes place it
    cube = open_cube(path)
    assert_array_equal(cube[:], CUBE[:17])
    top_right = Locator(cube.georeference, cube.shape).to_ground(np.array([0.5]), np.array([16.5]), missions.CRS)
    assert_allclose(np.ravel(top_right), missions.GRID * (16.5, 0.5), atol=1)


def test_hyperions_bands_get_their_scales_wavelengths_and_fill(tmp_path):
    counts, numbers = CUBE[..., :5].astype("i2"), (7, 8, 40, 77, 200)
    counts[:3], counts[..., 0] = 0, 0
    for place, band in enumerate(numbers):
        formats.as_geotiff(
            tmp_path / f"EO1H0230342004245110PY_B{band:03}_L1T.TIF", counts[..., place, None], **missions.PLACED
        )
    (tmp_path / "EO1H0230342004245110PY_MTL_L1T.TXT").write_text("  SCALING_FACTOR_SWIR = 50\n  SUN_ELEVATION = 58\n")
    cube = open_cube(tmp_path)
    assert_allclose(cube.wavelengths[1:], [426.82, 752.43, 912.45, 2153.34], atol=0.15)
    assert_allclose(cube[3:], counts[3:] / [40, 40, 40, 50, 50], rtol=1e-6)
    assert (cube.bad_bands, cube.metadata.sun_zenith) == ((0,), 32)
    assert (classify(cube, classes=2).labels == 0).all(axis=1).tolist() == [True] * 3 + [False] * 20

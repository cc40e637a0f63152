"""Gains, no-data and gaps."""

import netCDF4
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal
from rasterio.enums import ColorInterp

from flight_app import classify
from ground_sim.inputs import indian_pines, open_cube
from tests.support import formats, missions
from tests.support.commandline import map_in, report, succeed
from tests.support.scenes import fields, some_labels, write_labels

CUBE, TRUTH = fields(lines=40, samples=30, bands=24)
PINES, FIELDS = (np.load(path)[:100, :90] for path in indian_pines.paths())
PINES = np.ascontiguousarray(PINES[..., ::2])
LABELS = some_labels(FIELDS, each=5)


def packed(path, cube):
    low = cube.min(axis=(0, 1)) - 20.0
    gain = (cube.max(axis=(0, 1)) - low) / 60_000
    stored = np.round((cube - low) / gain).astype("u2")
    return formats.as_envi(
        path, stored, **{"data gain values": gain.tolist(), "data offset values": low.tolist()}
    ), stored


def test_the_rounding_of_a_packed_cube_does_not_move_the_map(tmp_path):
    cube = open_cube(packed(tmp_path / "scene", PINES)[0])
    assert (classify(cube, labels=LABELS).labels == classify(PINES, labels=LABELS).labels).mean() > 0.998


@pytest.mark.parametrize("command", ["classify", "simulate"])
def test_a_model_gets_the_values_that_it_was_learned_on(command, tmp_path):
    path, stored = packed(tmp_path / "scene", CUBE)
    for taught_on, is_noted in ((stored, True), (CUBE, False)):
        (model := tmp_path / "model.bin").write_bytes(classify(taught_on, labels=some_labels(TRUTH)).model)
        succeed(command, path, "--model", model, "--out", out := tmp_path / str(is_noted))
        assert_array_equal(map_in(out), TRUTH)
        assert (report(out)["fit"], any("stored" in note for note in report(out)["notes"])) == ("good", is_noted)


@pytest.mark.parametrize("command", [["classify"], ["simulate", "--light", 1, "--gaussian", 0.01]], ids=str)
def test_declared_no_data_is_never_filled_however_thin(command, tmp_path):
    hidden = np.pad(np.zeros((38, 28), bool), 1, constant_values=True)
    hidden[20], hidden[7, 7] = True, True
    path = formats.as_geotiff(
        tmp_path / "scene.tif", np.where(hidden[..., None], -9999, CUBE.astype("i2")), nodata=-9999
    )
    labels = write_labels(tmp_path / "labels.csv", some_labels(TRUTH * ~hidden))
    succeed(*command, path, "--labels", labels, "--out", tmp_path / "out")
    assert_array_equal(map_in(tmp_path / "out") == 0, hidden)


@pytest.mark.parametrize("bands", [3, 6])
def test_an_alpha_band_is_no_data_and_no_band(bands, tmp_path):
    alpha = np.where(TRUTH == 2, 0, 255)[..., None]
    path = formats.as_geotiff(
        tmp_path / "scene.tif", np.dstack([CUBE[..., :bands] // 32, alpha]).astype("u1"), **missions.PLACED
    )
    with rasterio.open(path, "r+") as tiff:
        tiff.colorinterp = [*tiff.colorinterp[:-1], ColorInterp.alpha]
    assert_array_equal(open_cube(path)[:], np.where(alpha, CUBE[..., :bands] // 32, -np.inf))


def test_near_infrared_is_not_taken_for_alpha(tmp_path):
    four = (CUBE[..., :4] // 32).astype("u1")
    assert_array_equal(
        open_cube(formats.as_geotiff(tmp_path / "scene.tif", four, alpha="yes", photometric="rgb"))[:], four
    )


@pytest.mark.parametrize("dtype", ["i2", "u2", "f4"])
@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_what_netcdf_never_wrote_is_no_data(dtype, format, tmp_path):
    with netCDF4.Dataset(tmp_path / "scene.nc", "w", format=format) as file:
        axes = [file.createDimension(*each).name for each in zip(("y", "x", "band"), CUBE.shape, strict=True)]
        file.createVariable("cube", dtype if format == "NETCDF4" else dtype.replace("u2", "i4"), axes)[3:] = CUBE[3:]
    lines = open_cube(tmp_path / "scene.nc")[:]
    assert np.isneginf(lines[:3]).all()
    assert_array_equal(lines[3:], CUBE[3:])


def with_gaps(where):
    cube, random = PINES.astype(np.float32), np.random.default_rng(0)
    if where == "a band in a part":
        cube[:40, :, 30] = np.nan
    elif where == "a band in a corner":
        cube[:12, :12, 30] = np.nan
    elif where == "ten bands here and there":
        cube[..., -10:][random.random((*cube.shape[:2], 10)) < 0.1] = np.nan
    else:
        cube[random.random(cube.shape) < 0.01] = np.nan
    return cube


@pytest.mark.parametrize("where", ["a band in a part", "a band in a corner", "ten bands here and there", "all over"])
def test_missing_samples_do_not_cost_their_pixels(where):
    plain = classify(PINES, labels=LABELS)
    for found in (classify(with_gaps(where), labels=LABELS), classify(with_gaps(where), model=plain.model)):
        assert (found.labels == 0).mean() <= (plain.labels == 0).mean() + 0.002
        assert (found.labels == FIELDS)[FIELDS > 0].mean() >= (plain.labels == FIELDS)[FIELDS > 0].mean() - 0.02

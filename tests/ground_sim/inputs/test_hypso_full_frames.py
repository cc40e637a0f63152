"""Against the lab's own code, on the lab's own tables."""

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose

from flight_app.inputs.files import read_calibration
from tests.support.commandline import refused, succeed
from tests.support.missions import lab_folder, lab_module

NOMINAL = {"aoi_x": 428, "aoi_y": 266, "row_count": 684, "column_count": 1080, "bin_factor": 9}
MODES = {
    "nominal": NOMINAL,
    "wide": NOMINAL | {"aoi_y": 62, "row_count": 1092},
    "custom": {"aoi_x": 0, "aoi_y": 0, "row_count": 1216, "column_count": 1936, "bin_factor": 16},
}


def lab_tables(satellite, mode, monkeypatch):
    package = f"hypso{satellite}_calibration"
    monkeypatch.syspath_prepend(lab_folder(package).parent)
    files = getattr(lab_module(package, "main"), f"get_{package}_files")(mode)
    return {kind: files[kind] for kind in ("radiometric", "smile", "destriping", "spectral") if files[kind]}


def as_config(folder, keys):
    (folder / "capture_config.ini").write_text("".join(f"{key} = {value}\n" for key, value in keys.items()))
    return folder / "capture_config.ini"


def as_l1a(folder, keys):
    with netCDF4.Dataset(folder / "erie-l1a.nc", "w") as file:
        file.createGroup("metadata/capture_config").setncatts(keys)
    return folder / "erie-l1a.nc"


@pytest.mark.parametrize(
    ("satellite", "mode", "like"),
    [
        (1, "nominal", as_config),
        (1, "wide", as_l1a),
        (1, "custom", as_config),
        (2, "nominal", lambda *both: as_l1a(*both).parent),
        (2, "wide", lambda *both: as_config(*both).parent),
    ],
)
def test_our_calibration_is_the_lab_s(tmp_path, monkeypatch, satellite, mode, like):
    files, keys = lab_tables(satellite, mode, monkeypatch), MODES[mode]
    x, y, binning = keys["aoi_x"], keys["aoi_y"], keys["bin_factor"]
    window = x, x + keys["column_count"], y, y + keys["row_count"], binning
    read = lab_module("hypso/calibration", "correction").read_coeffs_from_file
    theirs = {kind: read(path, kind, *window) for kind, path in files.items()}
    succeed("calibration", *files.values(), "--like", like(tmp_path, keys), "--out", tmp_path / "out.npz")
    ours = read_calibration(tmp_path / "out.npz")

    counts = np.random.default_rng(0).uniform(200, 30_000, ours.gain.shape)
    calibrate = lab_module("hypso/calibration", "radiometric").run_radiometric_calibration_one_frame
    radiance = calibrate(counts, 1, 8 * binning, theirs["radiometric"]) * theirs.get("destriping", 1)
    assert_allclose((counts - ours.offset) * ours.gain, np.where(np.isfinite(radiance), radiance, 0), rtol=1e-6)
    assert_allclose(ours.band_centres, theirs["spectral"], atol=1e-3)
    middle = len(ours.gain) // 2
    assert_allclose(ours.wavelengths - ours.wavelengths[middle], theirs["smile"] - theirs["smile"][middle], atol=1e-3)


def test_full_frames_need_a_configuration_that_fits(tmp_path):
    np.save(table := tmp_path / "radiometric.npy", np.ones((1216, 1936), "f2"))

    def refusal(*options):
        return refused("calibration", table, *options, "--out", tmp_path / "out.npz")

    assert "give --like" in refusal()
    assert "no HYPSO configuration" in refusal("--like", table)
    assert "do not fit the detector" in refusal("--like", as_config(tmp_path, NOMINAL | {"aoi_y": 600}))
    assert "must give aoi_x" in refusal("--like", as_config(tmp_path, NOMINAL | {"aoi_x": -1}))
    assert "leave it out" in refusal("--like", as_config(tmp_path, NOMINAL), "--bin-factor", 3)

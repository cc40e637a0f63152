import json
from contextlib import suppress

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from spectral.io import envi

from flight_app import InputError, classify
from flight_app.inputs.cube import from_array
from ground_sim.inputs import open_cube, open_mask, open_truth
from tests.support import formats
from tests.support.commandline import map_in, refused, succeed
from tests.support.messages import mutated
from tests.support.scenes import fields

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
CUBE, TRUTH = fields(lines=21, samples=13, bands=10, noise=300)
SCENE = from_array(CUBE)
EXPECTED = classify(CUBE, classes=5, anchors=9).labels
HEADER = "ENVI\nsamples = 13\nlines = 21\nbands = 10\ndata type = 12\ninterleave = bip\nbyte order = 0\n"


def by_hand(folder, header=HEADER, data=None):
    (folder / "scene.hdr").write_bytes(header if isinstance(header, bytes) else header.encode())
    (folder / "scene.raw").write_bytes(CUBE.tobytes() if data is None else data)
    return folder / "scene.hdr"


@pytest.mark.parametrize("format", formats.WRITERS)
def test_every_format_gives_the_same_values_and_the_same_map(format, tmp_path, monkeypatch):
    monkeypatch.setattr("ground_sim.inputs.staging.BLOCK_BYTES", 2000)
    path = formats.WRITERS[format](tmp_path / "scene", CUBE)
    assert_array_equal(open_cube(path)[3:19], CUBE[3:19])
    found = json.loads(succeed("info", path, "--json"))
    assert [found[key] for key in ("lines", "samples", "bands", "min", "max")] == [*CUBE.shape, CUBE.min(), CUBE.max()]
    succeed("classify", path, "--classes", 5, "--anchors", 9, "--out", tmp_path / "out")
    assert_array_equal(map_in(tmp_path / "out"), EXPECTED)


@pytest.mark.parametrize("format", [name for name in formats.WRITERS if "HYPSO" not in name and "NetCDF" not in name])
def test_truth_and_masks_come_in_the_same_forms(format, tmp_path):
    flat = "npy" in format or "npz" in format or format in ("MATLAB 5", "MATLAB 7.3")
    path = formats.WRITERS[format](tmp_path / "truth", TRUTH - 1 if flat else TRUTH[..., None] - 1)
    assert_array_equal(open_truth(path, SCENE)[0], TRUTH - 1)
    assert_array_equal(open_mask(path, SCENE)[0], TRUTH > 1)


def test_headerless_data_reaches_the_sensor_too(tmp_path):
    (tmp_path / "raw").write_bytes(bytes(7) + CUBE.transpose(0, 2, 1).astype(">i2").tobytes())
    flags = [
        "--shape",
        "21x13x10",
        "--dtype",
        "int16",
        "--interleave",
        "bil",
        "--byte-order",
        "big",
        "--header-bytes",
        7,
    ]
    succeed("simulate", tmp_path / "raw", *flags, "--classes", 5, "--anchors", 9, "--out", tmp_path / "out")
    assert_array_equal(map_in(tmp_path / "out"), EXPECTED)
    assert "give --shape and --dtype" in refused("info", tmp_path / "raw")


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8", "u2", "u4", "i8", "u8"])
def test_every_real_envi_type(dtype, tmp_path):
    cube = (CUBE // 32).astype(dtype)
    assert_array_equal(open_cube(formats.as_envi(tmp_path / "scene", cube, "bsq", 1))[:], cube)


def test_a_header_as_people_write_them(tmp_path):
    header = (
        "\ufeffENVI\r\n; lines = 99\r\nDescription = {two\r\nlines = 5 }\r\nSAMPLES\t=\t13\r\nLines = 21 ; counted\r\n"
        "bands=10\r\n"
        "Data  Type = 12\r\nsensor type =\r\ninterleave = BIP\r\nheader offset = 3\r\ndata ignore value = 65535\r\n"
        "wavelength units = Micrometers\r\nwavelengths =\r\n{ , 0.4, 0.5,\r\n0.6 , .7,0.8,0.9,1,1.1,1.2,1.3, }\r\n"
        "bbl = {1,1,0,1,1,1,1,1,1,1.0}\r\n"
    )
    stored = CUBE.copy()
    stored[4, 5] = 65535
    cube = open_cube(by_hand(tmp_path, header, bytes(3) + stored.tobytes()))
    expected = np.where(stored == 65535, np.nan, stored)
    expected[..., 2] = 0
    expected[4, 5] = -np.inf
    assert_array_equal(cube[:], expected)
    assert cube.wavelengths == tuple(range(400, 1400, 100))
    assert json.loads(succeed("info", tmp_path / "scene.raw", "--json"))["max"] == CUBE.max()


@pytest.mark.parametrize(("order", "name"), [("<", "little"), (">", "big")])
def test_a_missing_byte_order_is_worked_out_and_reported(order, name, tmp_path):
    cube = open_cube(by_hand(tmp_path, HEADER.replace("byte order = 0", ""), CUBE.astype(f"{order}u2").tobytes()))
    assert_array_equal(cube[:], CUBE)
    assert f"read as {name}-endian" in cube.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("lines = 21", "lines = 22", "has 5460 bytes, but 22 × 13 × 10 samples of uint16 take 5720"),
        ("lines = 21", "lines = 20", "has 5460 bytes"),
        ("lines = 21", "lines = 999999999999", "has 5460 bytes"),
        ("lines = 21", "lines = 21\nlines = 7", "lines twice"),
        ("lines = 21", "", "does not give lines"),
        ("interleave = bip", "", "must give interleave"),
        ("type = 12", "type = 6", "complex"),
        ("ENVI", "ENVI\nbbl = {1, 0}", "bbl must have 10"),
        ("order = 0", "order = 0\nfwhm = {1,", "never closed"),
    ],
)
def test_a_wrong_header_is_explained(old, new, reason, tmp_path):
    assert reason in refused("info", by_hand(tmp_path, HEADER.replace(old, new)))


def test_several_arrays_are_listed_and_a_flag_chooses(tmp_path):
    path = formats.as_matlab(tmp_path / "two.mat", 5, raw=CUBE, corrected=CUBE[..., :4], gt=TRUTH, other=TRUTH)
    assert "raw (21 × 13 × 10), corrected (21 × 13 × 4); choose with --variable" in refused("info", path)
    assert json.loads(succeed("info", path, "--variable", "corrected", "--json"))["bands"] == 4
    assert "--truth-variable" in refused("classify", path, "--variable", "raw", "--truth", path, "--out", tmp_path)


def test_one_file_may_hold_the_cube_and_its_truth(tmp_path):
    path = formats.as_matlab(tmp_path / "both.mat", 5, cube=CUBE, gt=TRUTH, endmembers=CUBE[0, :4])
    assert_array_equal(open_truth(path, open_cube(path)).classes, TRUTH)


def test_what_is_not_a_cube_or_not_a_truth_is_named(tmp_path):
    def saved(array):
        return formats.as_numpy(tmp_path / "file.npy", np.save, array)

    assert "a label map" in refused("info", saved(TRUTH))
    assert "a label map" in refused("info", formats.as_geotiff(tmp_path / "map.tif", TRUTH[..., None]))
    assert "not real numbers" in refused("info", saved(np.empty((1, 1, 1), object)))
    assert "is empty" in refused("info", saved(CUBE[:0]))
    assert "No such file" in refused("info", tmp_path / "none")
    for truth, reason in (
        (TRUTH.T, "is 13 × 21, and the scene is 21 × 13"),
        (TRUTH * 0.5, "has 0.5 at line 0"),
        (TRUTH * 0, "no pixel"),
    ):
        with pytest.raises(InputError, match=reason):
            open_truth(saved(truth), SCENE)


@pytest.mark.parametrize("format", ["npy", "npz", "GeoTIFF", "MATLAB 5", "MATLAB 7.3", "HYPSO L1"])
def test_a_file_cut_short_is_refused(format, tmp_path):
    whole = (path := formats.WRITERS[format](tmp_path / "scene", CUBE)).read_bytes()
    for size in (9, 140, len(whole) // 2):
        path.write_bytes(whole[:size])
        assert "anchorline: " in refused("info", path)


@given(st.data())
def test_a_damaged_header_or_configuration_is_read_rightly_or_refused(tmp_path_factory, draw):
    folder = tmp_path_factory.mktemp("damaged")
    config = formats.as_hypso_raw(folder / "capture", CUBE) / "capture_config.ini"
    config.write_bytes(draw.draw(mutated(config.read_bytes())))
    for path in (config, by_hand(folder, draw.draw(mutated(HEADER.encode())))):
        with suppress(InputError):
            assert open_cube(path)[:].shape == CUBE.shape


@pytest.mark.parametrize("name", ["aviris_classic", "plantcv", "resonon_spy", "specim_fenix"])
def test_real_instruments_read_as_gdal_reads_them_and_classify(data, name, tmp_path):
    (header,) = (data / "envi" / name).glob("*.hdr")
    (samples,) = set(header.parent.iterdir()) - {header}
    with rasterio.open(samples) as gdal:
        for path in (header, samples):
            assert_array_equal(open_cube(path)[:], gdal.read().transpose(1, 2, 0))
    assert len(open_cube(header).wavelengths) == open_cube(header).shape[2]
    succeed("classify", header, "--out", tmp_path)
    assert map_in(tmp_path).all()


@pytest.mark.parametrize("name", ["gdal_classification", "spy_classification"])
def test_real_classifications_are_truths_and_not_cubes(data, name):
    (header,) = (data / "envi" / name).glob("*.hdr")
    theirs = envi.open(header)
    truth, names, *_ = open_truth(header, None)
    assert_array_equal(truth, theirs.read_band(0))
    assert list(names.values()) == theirs.metadata["class names"][1:]
    assert "a label map" in refused("info", header)


@pytest.mark.parametrize(
    ("pattern", "reason"),
    [
        ("envi/hypso1/*", "a header alone"),
        ("envi/not_envi_esri/*", "an ESRI header"),
        ("envi/spectral_library/*", "a spectral library"),
        ("hypso/*.ini", "no hsi0/binned_cube.bip"),
        ("hypso/*.csv", "no known format"),
        ("hypso2-maps/erie.npz", "a label map"),
    ],
)
def test_real_files_that_are_no_cubes(data, pattern, reason):
    assert reason in refused("info", *data.glob(pattern))


def test_real_matlab_and_hypso_layouts(data, tmp_path):
    assert_array_equal(open_cube(data / "scenes" / "JasperRidge2_R198.mat")[:], np.load(data / "scenes" / "jasper.npy"))
    with (tmp_path / "cube.bip").open("wb") as sparse:
        sparse.truncate(156_936_960)
    for source, name in (
        (data / "hypso" / "capture_config.ini", "capture_config.ini"),
        (*data.glob("envi/hypso1/*"), "cube.hdr"),
    ):
        (tmp_path / name).write_bytes(source.read_bytes())
        assert open_cube(tmp_path / "cube.bip").shape == (956, 684, 120)
    assert open_cube(tmp_path / "cube.bip").wavelengths[0] == 400

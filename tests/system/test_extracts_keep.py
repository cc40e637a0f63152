"""An extract keeps what its cube knew."""

import subprocess
import sys
from dataclasses import replace

import msgpack
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal
from rasterio.transform import GCPTransformer

from flight_app.base.metadata import Metadata, read_metadata
from flight_app.classifier.model.file import load_model
from flight_app.extracts.description import Description
from flight_app.extracts.pieces import code_pieces, sizes_on_link
from flight_app.extracts.planning import Request, least_bytes, plan
from flight_app.inputs.cube import from_array
from flight_app.inputs.envi import open_envi
from flight_app.inputs.units import in_suitable_units
from flight_app.one_shot.recording import source_of
from flight_app.protocol import dictionary as d
from ground_sim.inputs import open_cube
from ground_sim.simulation.sensor import frames
from ground_sim.station.extracts.cube import write_cube
from tests.support.bench import bench, messages, with_keys
from tests.support.commandline import map_in, succeed
from tests.support.formats import as_envi
from tests.support.mission import CLEAR, QUIET, TRUTH, a_pass, idle, model_with

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
BANDS = CLEAR.shape[2]
MAP_INFO = "{UTM, 1, 1, 500000, 7000000, 30, 30, 32, North, WGS-84%s}"
KNOWN = {
    "wavelength": [0.4 + band / 100 for band in range(BANDS)],
    "fwhm": [0.005 + band / 10_000 for band in range(BANDS)],
    "band names": [f"b{band}" for band in range(BANDS)],
    "bbl": [int(band not in (1, 6)) for band in range(BANDS)],
    "data gain values": [1 + band / 10 for band in range(BANDS)],
    "data offset values": [3] * BANDS,
    "reflectance scale factor": 10_000,
    "data ignore value": -9999,
    "acquisition time": "2024-05-06T07:08:09.250Z",
    "exposure": 12.5,
    "sun elevation": 35,
    "map info": MAP_INFO % "",
}


def scene(folder, **more):
    counts = CLEAR.astype(np.int16)
    counts[5, 5], counts[8, 9, 7] = -9999, -9999
    return as_envi(folder / "scene", counts, **KNOWN | more)


def extract_of(cube, request, folder):
    source = source_of(cube)
    description = plan(request, source)
    pieces = list(code_pieces(description, range(1 + len(description.pieces)), source.read_line))
    write_cube(folder, Description.decode(pieces[0].data), pieces.__getitem__)
    return open_cube(folder / "extract.hdr")


def test_the_extract_of_a_scaled_cube_is_mapped_and_placed_as_its_cube(tmp_path):
    header, model = scene(tmp_path), tmp_path / "m/model.bin"
    rows = (f"{line},{sample},{TRUTH[line, sample]}\n" for line, sample in np.argwhere(TRUTH)[::17])
    (tmp_path / "labels.csv").write_text("line,sample,class\n" + "".join(rows))
    (tmp_path / "rules.txt").write_text("otherwise: extract all\n")
    succeed("classify", header, "--labels", tmp_path / "labels.csv", "--out", tmp_path / "m")
    options = "--process", header, "--model", model, "--rules", tmp_path / "rules.txt", "--out", tmp_path / "board"
    subprocess.run([sys.executable, "-m", "flight_app", *options], check=True)
    succeed("decode", tmp_path / "board/downlink.bin", "--out", tmp_path / "ground")
    (extract,) = tmp_path.glob("ground/**/extract.hdr")
    for name, path in ("cube", header), ("extract", extract):
        succeed("classify", path, "--model", model, "--out", tmp_path / name)
    assert map_in(tmp_path / "cube").any()
    assert_array_equal(map_in(tmp_path / "extract"), map_in(tmp_path / "cube"))
    assert open_cube(extract).stored_metadata == open_cube(header).stored_metadata


@pytest.mark.parametrize("turn", ["", ", rotation=30"])
def test_a_window_of_some_bands_keeps_their_values_and_its_grid(tmp_path, turn):
    cube = open_envi(scene(tmp_path, **{"map info": MAP_INFO % turn}))
    extract = extract_of(cube, Request(window=(3, 2, 20, 15), bands=(4, 9)), tmp_path)
    assert_array_equal(extract[:], cube[3:23][:, 2:17, 4:10])
    assert (extract.fwhm, extract.bad_bands) == (pytest.approx([5.4, 5.5, 5.6, 5.7, 5.8, 5.9]), (2,))
    assert (extract.band_names, extract.ignore_value) == (cube.band_names[4:10], -9999)
    with rasterio.open(tmp_path / "extract.img") as part, rasterio.open(tmp_path / "scene.img") as whole:
        assert part.transform.almost_equals(whole.transform * rasterio.Affine.translation(2, 3), 1e-7)
        assert (part.crs, part.scales) == (whole.crs, whole.scales[4:10])
    assert extract.georeference.transform == tuple(part.transform)[:6]


def test_a_missing_sample_stays_missing_within_an_error(tmp_path):
    cube = open_envi(scene(tmp_path))
    assert_array_equal(np.isfinite(extract_of(cube, Request(error=20), tmp_path)[:]), np.isfinite(cube[:]))


def test_a_sparse_extract_is_taken_as_counts_by_a_model_of_counts(tmp_path):
    counts = np.full(CLEAR.shape, -9999, np.int16)
    counts[2] = CLEAR[2]
    header = as_envi(tmp_path / "scene", counts, **{"reflectance scale factor": 10_000, "data ignore value": -9999})
    extract = extract_of(open_envi(header), Request(), tmp_path)
    assert extract.gains and not in_suitable_units(extract, load_model(model_with()), False).gains


def test_an_extract_of_only_a_bad_band_opens(tmp_path):
    assert extract_of(open_envi(scene(tmp_path)), Request(bands=(6, 6)), tmp_path).shape[2] == 1


def test_the_least_cap_allows_for_all_that_is_carried_and_a_bad_place_costs_nothing(tmp_path):
    points = [(line, sample, 63 + line**1.1 / 99, 9 + sample**1.1 / 77) for line in range(9) for sample in range(9)]
    cube = open_envi(scene(tmp_path))
    source = source_of(replace(cube, capture={"control_points": points}))
    least = least_bytes(cube.shape, source.metadata, cube.stored_type, source.packet_bytes)
    capped = plan(Request(max_bytes=least), source)
    assert sum(sizes_on_link(capped, source.read_line, source.packet_bytes)) <= least
    coded = capped.encode()
    assert Description.decode(coded).encode() == coded and 0 < len(capped.place) < 800
    assert "control_points" not in msgpack.unpackb(coded[1:])["metadata"]
    write_cube(tmp_path, replace(capped, place=b"nonsense"), lambda number: None)
    assert open_cube(tmp_path / "extract.hdr").georeference is None


def test_the_sensor_does_not_state_gains_that_it_has_applied(tmp_path):
    said = next(frames(open_cube(scene(tmp_path)))).metadata
    assert (said.gains, said.no_data, said.bad_bands, said.fwhm[0]) == (None, None, (1, 6), 5)
    assert (said.for_a_model.fwhm, said.for_the_ground.bad_bands) == (None, None)
    assert next(frames(from_array(CLEAR))).metadata == Metadata()


@pytest.mark.parametrize(
    "key, value", [("fwhm", [5]), ("bad_bands", [3]), ("bad_bands", 1), ("gains", [1, 2]), ("no_data", "none")]
)
def test_what_makes_no_sense_is_left_out(key, value):
    metadata, (fault,) = read_metadata({key: value}, 3)
    assert metadata == Metadata() and fault.startswith(key)


def test_a_window_of_a_real_swath_lies_within_400_m_also_across_180(data, tmp_path):
    swath = np.load(data / "geo/hypso1_swath.npz")
    latitude, longitude = swath["latitude"].astype(float), swath["longitude"].astype(float)
    shifts, window = (0, 180 - longitude[110, 200]), np.s_[60:160, 120:280]
    at = tuple(np.meshgrid(*(np.linspace(0, size - 1, 9).astype(int) for size in latitude.shape)))
    with bench(apids=QUIET) as b:
        for number, shift in enumerate(shifts, 1):
            points = np.stack([*at, latitude[at], (longitude[at] + shift + 180) % 360 - 180], axis=2).reshape(-1, 4)
            start, *rest = messages(np.full((*latitude.shape, 3), 7, np.uint16))
            b.send([with_keys(start, control_points=points.tolist(), gains=0.5, bad_bands=[1], exposure=20), *rest])
            b.session.wait(lambda: len(b.all(d.CAPTURE_STORED)) == number)  # noqa: B023
            idle(b)
            succeed("send", "--config", b.rig.config_file, "extract", number, "--window", 60, 120, 100, 160)
        a_pass(b, tmp_path)
    for header, shift in zip(sorted(tmp_path.glob("*/extract.hdr")), shifts, strict=True):
        with rasterio.open(header.with_suffix(".img")) as raster, GCPTransformer(raster.gcps[0], tps=True) as spline:
            x, y = np.reshape(spline.xy(*np.indices(raster.shape).reshape(2, -1)), (2, *raster.shape))
            assert raster.gcps[1].to_epsg() == 4326
        east = ((x - longitude[window] - shift + 180) % 360 - 180) * np.cos(np.radians(y))
        kilometres = 111.2 * np.hypot(east, y - latitude[window]).max()
        ours = open_cube(header)
        assert kilometres < 0.4 and len(ours.georeference.control_points) == 81
        assert (ours[:1][0, 0].tolist(), ours.metadata.exposure) == ([3.5, 0, 3.5], 20)

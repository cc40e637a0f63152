"""A capture's place, from the camera to the files on the ground."""

import csv
import subprocess
import sys

import fiona
import numpy as np
import pytest
from numpy.testing import assert_allclose

from flight_app.protocol import dictionary as d
from ground_sim.simulation.swaths import swath
from tests.support.bench import bench, messages, with_keys
from tests.support.commandline import report, succeed
from tests.support.formats import as_envi
from tests.support.gis import corners, gdalinfo
from tests.support.mission import CLEAR, CLOUDY, QUIET, a_pass, idle, index, model_with
from tests.support.tools import need

FORMULA = '=HYPERLINK("x"), 雲'


def placed(cube, **keys):
    start, *rest = messages(cube)
    return [with_keys(start, **keys), *rest]


def km_between(one, other):
    """Of rows of longitude and latitude."""
    (x1, y1), (x2, y2) = np.radians(one).T, np.radians(other).T
    return (
        2 * 6371 * np.arcsin(np.sqrt(np.sin((y2 - y1) / 2) ** 2 + np.cos(y1) * np.cos(y2) * np.sin((x2 - x1) / 2) ** 2))
    )


@pytest.mark.parametrize("is_across_180", [False, True])
def test_gdal_follows_a_real_swath_from_9_by_9_points(data, tmp_path, is_across_180):
    with np.load(data / "geo/hypso1_swath.npz") as arrays:
        latitude, longitude = (arrays[key].astype(float) for key in ("latitude", "longitude"))
    longitude = (longitude - longitude.mean()) % 360 - 180 if is_across_180 else longitude
    at = np.ix_(*(np.linspace(0, size - 1, 9).round().astype(int) for size in latitude.shape))
    line, sample = np.indices(latitude.shape)
    points = np.column_stack([each[at].ravel() for each in (line, sample, latitude, longitude)])
    cube = CLEAR[line % 40, sample % 37, :6]
    with bench(apids=QUIET) as b:
        b.send(placed(cube, control_points=points.tolist()))
        b.expect(d.CAPTURE_STORED)
        b.kill()  # they are stored with the capture
        b.start()
        b.command(d.REPROCESS, capture=1, model=0)
        idle(b)
        a_pass(b, tmp_path)
    folder = max(tmp_path.glob("capture-1-run-*"))
    pixels = "".join(f"{x + 0.5} {y + 0.5}\n" for y, x in zip(line.ravel()[::7], sample.ravel()[::7], strict=True))
    command = need("gdaltransform"), "-tps", "-t_srs", "EPSG:4326", folder / "labels.tif"
    found = np.loadtxt(subprocess.check_output(command, input=pixels, text=True).splitlines())[:, :2]
    assert km_between(found, np.column_stack([longitude.ravel(), latitude.ravel()])[::7]).max() < 0.4
    assert report(folder)["products"]["place"] < 1000


@pytest.mark.parametrize(
    "place",
    [
        {"map info": "{UTM, 1, 1, 500000, 5600000, 30, 30, 32, North, WGS-84, units=Meters, rotation=20}"},
        {"geo points": "{1, 1, 50.2, 9.0, 38, 1, 50.21, 9.1, 1, 41, 50.1, 9.01, 38, 41, 50.11, 9.11}"},
    ],
    ids=["grid", "points"],
)
def test_an_envi_cube_has_one_place_by_every_way(tmp_path, place):
    cube = as_envi(tmp_path / "cube", CLEAR, **place)
    succeed("classify", cube, "--out", tmp_path / "classify")
    succeed("simulate", cube, "--out", tmp_path / "simulate")
    succeed("decode", tmp_path / "simulate/downlink.bin", "--out", tmp_path / "heard")
    subprocess.run([sys.executable, "-m", "flight_app", "--process", cube, "--out", tmp_path / "board"], check=True)
    succeed("decode", tmp_path / "board/downlink.bin", "--out", tmp_path / "decode")
    true = corners(tmp_path / "classify/labels.tif", CLEAR.shape, "EPSG:4326")
    for way in ("simulate", "heard", "decode"):
        assert_allclose(corners(tmp_path / way / "labels.tif", CLEAR.shape, "EPSG:4326"), true, rtol=0, atol=1e-7)
        assert_allclose(*(report(tmp_path / each)["capture"]["place"] for each in (way, "classify")), atol=1e-3)
        assert (
            len({str(gdalinfo(tmp_path / each / "labels.tif").get("geoTransform")) for each in (way, "classify")}) == 1
        )


@pytest.fixture(scope="module")
def mission(tmp_path_factory):
    """A find, a cloudy capture across 180° that sends only its summary, senseless points, and a centre alone."""
    out, strange = tmp_path_factory.mktemp("mission"), CLEAR.copy()
    strange[18:22, 28:32] = CLEAR[20, 30, ::-1]
    with bench(apids=QUIET, rules=["more than 60 % Cloud: send summary only"]) as b:
        b.go_live(model_with())
        b.send(placed(strange, name=FORMULA, time=1.79e9, control_points=swath(CLEAR.shape, 63, 9, 190).tolist()))
        b.send(placed(CLOUDY, control_points=swath(CLEAR.shape, -17, 180, 10).tolist()))
        b.send(placed(CLEAR, name="Nowhere", control_points=[[n, n, n, n] for n in range(5)]))
        b.send(placed(CLEAR, place=[10, 350]))
        b.expect(d.RUN_FINISHED, 4)
        (refusal,) = b.all(d.METADATA_REFUSED)
        assert (refusal["capture"], refusal["reason"]) == (3, "control_points lie on a line")
        a_pass(b, out)
    return out


def test_a_mission_has_a_row_for_each_capture(mission):
    with (mission / "captures.csv").open(encoding="utf-8-sig", newline="") as file:
        first, cloudy, nowhere, centred = csv.DictReader(file)
    assert (first["name"], first["time"], first["fit"]) == (f"'{FORMULA}", "2026-09-21T14:13:20Z", "good")
    assert first["model_checksum"] == model_with()[-4:].hex() and int(first["novel_pixels"]) >= 16
    assert_allclose([float(first["latitude"]), float(first["longitude"])], [63, 9], atol=0.01)
    assert_allclose(float(first["area_km2_Cloud"]), float(first["share_Cloud"]) * 70**2 * 40 / 37, rtol=0.02)
    assert 0.7 < float(cloudy["share_Cloud"]) < 0.9
    assert (nowhere["name"], nowhere["latitude"], nowhere["area_km2_Cloud"]) == ("Nowhere", "", "")
    assert float(centred["longitude"]) == -10


def test_gdal_opens_its_footprints_and_finds(mission):
    with fiona.open(mission / "captures.geojson") as layer:
        features = list(layer)
    assert [each.geometry and each.geometry.type for each in features] == ["Polygon", "MultiPolygon", None, "Point"]
    assert features[0].properties["name"] == FORMULA
    with fiona.open(mission / "finds.geojson") as layer:
        find = next(iter(layer))
    assert find.properties["capture"] == 1 and 18 <= find.properties["line"] < 22
    assert 10 < km_between([find.geometry.coordinates], [[9, 63]])[0] < 30


def test_the_index_draws_the_placed_captures(mission):
    drawn = index(mission).partition('id="footprints"')[2].partition("</section>")[0]
    assert (drawn.count("<circle"), drawn.count('<path d="M')) == (3, 2)

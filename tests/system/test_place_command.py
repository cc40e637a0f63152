"""`anchorline place`, and labels in degrees for a capture that has a place."""

import json
import re
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flight_app.protocol import dictionary as d
from ground_sim.inputs import open_cube
from ground_sim.inputs.formats import open_any
from ground_sim.inputs.places import DEGREES, Locator, reprojected
from ground_sim.inputs.wanted import Wanted
from ground_sim.simulation.swaths import swath
from tests.support.bench import bench, messages, with_keys
from tests.support.commandline import refused, report, succeed
from tests.support.formats import as_envi
from tests.support.mission import CLEAR, QUIET, TRUTH, a_pass, idle, model_with
from tests.support.scenes import some_labels

SHAPE = CLEAR.shape[:2]
LINE, SAMPLE = np.indices(SHAPE)
UTM = {"map info": "{UTM, 1, 1, 500000, 5600000, 30, 30, 32, North, WGS-84, units=Meters}"}
HEADINGS = "line,sample,latitude,longitude"


def truly(line, sample, east=9.0):
    return 63 - 0.004 * line + 0.001 * sample, (east + 0.008 * sample + 0.002 * line + 180) % 360 - 180


def some_points(east=9.0):
    line, sample = np.random.default_rng(0).uniform(0, 36, (2, 14)).round(2)
    return np.column_stack([line, sample, *truly(line, sample, east)])


def as_csv(path, points, headings=HEADINGS):
    np.savetxt(path, points, "%.7f", ",", header=headings, comments="")
    return path


def as_dat(folder, east=9.0, suffix="", grids=None):
    paths = [folder / f"{name}{suffix}.dat" for name in ("latitudes", "longitudes")]
    for path, values in zip(paths, grids or truly(LINE, SAMPLE, east), strict=True):
        values.astype("<f4").tofile(path)
    return paths


def as_qgis(path, first="#CRS: EPSG:3857\n", source="source", up=-1):
    line, sample, latitude, longitude = some_points().T
    x, y = reprojected((longitude, latitude), DEGREES, "EPSG:3857")
    rows = [f"{a},{b},{c + 0.5},{up * (e + 0.5)},1,0,0,0" for a, b, c, e in zip(x, y, sample, line, strict=True)]
    headings = f"mapX,mapY,{source}X,{source}Y,enable,dX,dY,residual"
    path.write_text(first + "\n".join([headings, *rows, "0,0,5,-5,0,0,0,0\n"]))
    return path


def assert_placed(path, east=9.0, corner=(0, 0)):
    cube = open_any(path, Wanted(None))
    line, sample = np.indices(cube.shape[:2]).reshape(2, -1)
    longitude, latitude = Locator(cube.georeference, cube.shape).to_ground(line + 0.5, sample + 0.5, DEGREES)
    true = truly(line + corner[0], sample + corner[1], east)
    assert_allclose([latitude - true[0], (longitude - true[1] + 180) % 360 - 180], 0, atol=2e-4)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def classified(tmp_path_factory):
    folder, strange = tmp_path_factory.mktemp("unplaced"), CLEAR.copy()
    strange[18:22, 28:32] = CLEAR[20, 30, ::-1]
    np.save(folder / "cube.npy", strange)
    (folder / "model.bin").write_bytes(model_with())
    succeed("classify", folder / "cube.npy", "--model", folder / "model.bin", "--ask", 4, "--out", folder / "run")
    return folder / "run"


@pytest.fixture
def run(classified, tmp_path):
    return shutil.copytree(classified, tmp_path / "run")


@pytest.mark.parametrize(
    "files",
    [
        lambda at: as_dat(at)[::-1],
        lambda at: as_dat(at, suffix="_indirectgeoref"),
        lambda at: [as_csv(at / "p.csv", some_points()[:, ::-1], "# Lon,Lat (°),Column,Row")],
        lambda at: [as_qgis(at / "labels.png.points")],
        lambda at: [as_qgis(at / "old.points", "", "pixel"), "--crs", "EPSG:3857"],
    ],
)
def test_every_kind_of_file_gives_the_same_place(run, tmp_path, files):
    printed = succeed("place", run, *files(tmp_path))
    assert "km from the fit" in printed and "outlier" not in printed
    assert_placed(run / "labels.tif")
    assert_placed(run / "labels.hdr")
    assert_allclose(report(run)["capture"]["place"], truly(19.5, 18), atol=2e-4)
    assert all(each["area_km2"] > 0 for each in report(run)["classes"])
    assert "area_km2" in (run / "report.html").read_text()


def test_placing_again_gives_what_classify_gives_a_placed_cube(classified, run, tmp_path):
    cube = as_envi(tmp_path / "cube", np.load(classified.with_name("cube.npy")), **UTM)
    succeed("classify", cube, "--model", classified.with_name("model.bin"), "--ask", 4, "--out", tmp_path / "true")
    succeed("place", run, *as_dat(tmp_path, 179.9))
    assert_placed(run / "labels.tif", 179.9)
    succeed("place", run, cube)
    assert {path.name for path in run.iterdir()} == {path.name for path in (tmp_path / "true").iterdir()}
    for name in ("labels.tif", "labels.hdr", "anchors.geojson", "finds.geojson"):
        assert (run / name).read_bytes() == (tmp_path / "true" / name).read_bytes()
    for key in ("classes", "footprint", "notes"):
        assert report(run)[key] == report(tmp_path / "true")[key]


def test_an_outlier_is_named(run, tmp_path):
    points = some_points()
    points[4, 2] += 0.03
    printed = succeed("place", run, as_csv(tmp_path / "p.csv", points))
    assert re.findall(r"outlier: (row \d+) .* lies (\d\.\d)", printed) == [("row 6", "3.3")]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (lambda at: as_dat(at)[:1], "give both"),
        (lambda at: [as_dat(at)[0], as_dat(at, suffix="_indirectgeoref")[1]], "no pair"),
        (lambda at: as_dat(at, grids=truly(LINE[1:], SAMPLE[1:])), "40 lines × 37 samples"),
        (lambda at: as_dat(at, grids=truly(LINE.T, SAMPLE.T)), "no swath"),
        (lambda at: as_dat(at, grids=truly(LINE, 0 * SAMPLE)), "on a line"),
        (lambda at: [as_envi(at / "cube", CLEAR[1:], **UTM)], "39 lines"),
        (lambda at: [as_envi(at / "cube", CLEAR)], "no place"),
        (lambda at: [as_csv(at / "p.csv", [[n, n, *truly(n, n)] for n in range(5)])], "on a line"),
        (lambda at: [as_csv(at / "p.csv", some_points() * (3, 1, 1, 1))], "outside"),
        (lambda at: [as_csv(at / "p.csv", some_points()[:2])], "3 to 256"),
        (lambda at: [as_csv(at / "p.csv", some_points(), "")], "no row names"),
        (lambda at: [as_qgis(at / "erie-bin3.points")], "binned"),
        (lambda at: [as_qgis(at / "p.points", "")], "--crs"),
        (lambda at: [as_qgis(at / "p.points", "#CRS: EPSG:1\n")], "not a known one"),
        (lambda at: [as_qgis(at / "p.points", up=1)], "labels.png"),
        (lambda at: [at / "none.csv"], "no such file"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(run, tmp_path, files, cause):
    before = contents(run)
    assert cause in refused("place", run, *files(tmp_path))
    assert contents(run) == before


def in_degrees(path):
    rows = [f"{truly(*pixel)[0]},{truly(*pixel)[1]},{number}" for *pixel, number in some_labels(TRUTH).tolist()]
    path.write_text("\n".join(["lat,lon,class", *rows]))
    return path


def labelled_in(folder):
    rows = np.loadtxt(folder / "anchors.csv", int, delimiter=",", skiprows=1, usecols=(1, 2))
    return set(map(tuple, rows.tolist())) >= set(map(tuple, some_labels(TRUTH)[:, :2].tolist()))


def test_a_place_holds_for_a_captures_runs_and_extracts_in_later_passes(tmp_path):
    out, labels, extract = tmp_path / "mission", in_degrees(tmp_path / "labels.csv"), ("extract", 1, "--window")
    with bench(apids=QUIET) as b:
        start, *rest = messages(CLEAR)
        b.send([*messages(CLEAR), with_keys(start, control_points=some_points().tolist()), *rest])
        b.expect(d.RUN_FINISHED, 2)
        succeed("send", "--queue", out, *extract, 5, 7, 20, 20)
        a_pass(b, out)
        assert "anchorline place" in refused("send", "--queue", out, "labels", 1, labels)
        assert "--mission" in refused("send", "--config", b.rig.config_file, "labels", 2, labels)
        assert "mission's folder" in refused("place", out, *as_dat(tmp_path))
        succeed("place", out / "capture-1-run-1", as_csv(tmp_path / "p.csv", swath(SHAPE, 10, 10, 0)))
        succeed("place", out / "capture-1-run-1", *as_dat(tmp_path))
        assert_placed(out / "capture-1-run-3/extract.hdr", corner=(5, 7))
        first = json.loads((out / "captures.geojson").read_bytes())["features"][0]
        assert_allclose(np.mean(first["geometry"]["coordinates"][0], axis=0)[::-1], truly(19.5, 18), atol=0.03)
        succeed("send", "--config", b.rig.config_file, "--mission", out, "labels", 2, labels)
        idle(b)
        succeed("send", "--queue", out, "labels", 1, labels)
        succeed("send", "--queue", out, *extract, 20, 2, 10, 30)
        assert a_pass(b, out).status == 0
    assert labelled_in(out / "capture-2-run-4") and labelled_in(out / "capture-1-run-5")
    assert_placed(out / "capture-1-run-5/labels.tif")
    assert_placed(out / "capture-1-run-6/extract.hdr", corner=(20, 2))
    succeed("decode", out / "downlink.bin", "--out", tmp_path / "again")
    assert_placed(tmp_path / "again/labels.tif")
    assert open_cube(tmp_path / "again/extract.hdr").georeference


def test_a_station_without_gdal_keeps_the_points_for_decode(tmp_path, monkeypatch):
    with bench(apids=QUIET) as b, monkeypatch.context() as patch:
        start, *rest = messages(CLEAR)
        b.send([with_keys(start, control_points=some_points().tolist()), *rest])
        b.expect(d.RUN_FINISHED)
        patch.setattr("importlib.util.find_spec", lambda name, package=None: None)
        assert "`decode` places it later" in a_pass(b, tmp_path / "mission").out
    assert len(json.loads((tmp_path / "mission/capture-1-run-1/place.json").read_bytes())["points"]) == 14
    succeed("decode", tmp_path / "mission/capture-1-run-1", "--out", tmp_path / "later")
    assert_placed(tmp_path / "later/labels.tif")

"""Labels and truths as they come from the field: other positions, other attributes, other codes, and too much."""

import json
import sqlite3
import zipfile
from contextlib import closing
from dataclasses import replace

import fiona
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import InputError
from flight_app.inputs.cube import Georeference
from ground_sim.inputs import open_cube
from ground_sim.inputs.labels import read_labels
from ground_sim.inputs.labels.limits import FOR_ANCHORS
from tests.support import missions
from tests.support.commandline import map_in, refused, report, succeed
from tests.support.formats import as_envi
from tests.support.scenes import fields, some_labels, write_labels

CUBE, TRUTH = fields()
LABELS = some_labels(TRUTH, each=6)
SORTED = sorted(LABELS.tolist())
PLACE = Georeference(transform=tuple(missions.GRID)[:6], crs=missions.CRS)
LONGITUDES, LATITUDES = missions.degrees(CUBE.shape)
NAMES = {1: "Forêt", 2: "Süd", 3: "Вода", 4: "道路"}


def read(path, place=PLACE, **how):
    return read_labels(path, TRUTH.shape, placement=place, **how)


def sheet(folder, position):
    rows = (
        f"{position(n, a, b)},{LONGITUDES[a, b]:.6f},{LATITUDES[a, b]:.6f},{c}\n" for n, (a, b, c) in enumerate(LABELS)
    )
    (folder / "plots.csv").write_text("row,column,lon,lat,class\n" + "".join(rows))
    return folder / "plots.csv"


def layer(path, attributes, **options):
    schema = {"geometry": "Point", "properties": dict.fromkeys(attributes(0, 1), "str")}
    with fiona.open(path, "w", crs=missions.CRS, schema=schema, **options) as file:
        for n, (line, sample, number) in enumerate(LABELS.tolist()):
            point = {"type": "Point", "coordinates": missions.GRID * (sample + 0.5, line + 0.5)}
            file.write({"geometry": point, "properties": attributes(n, number)})
    return path


def test_two_kinds_of_position_are_compared(tmp_path):
    agreeing = sheet(tmp_path, lambda n, line, sample: f"{line},{sample}")
    assert (read(agreeing).rows.tolist(), read(agreeing).notes) == (SORTED, ())
    assert "cannot be compared" in read(agreeing, place=None).notes[0]
    for other in (lambda n, line, sample: f"{n // 8},{n % 8}", lambda n, line, sample: f"{line + 1},{sample + 1}"):
        with pytest.raises(InputError, match=r"row 2: row and column give line \d+.* but lon and lat give line"):
            read(sheet(tmp_path, other))


def test_the_attribute_that_was_taken_is_named_doubted_and_can_be_chosen(tmp_path):
    waypoints = layer(tmp_path / "points.gpkg", lambda n, number: {"Name": f"WP{n}", "Classe": str(number)})
    with pytest.raises(InputError, match="all 24 values of 'Name' differ.*--class-field.*Name, Classe"):
        read(waypoints)
    scene = as_envi(tmp_path / "cube", CUBE, **{"map info": missions.MAP_INFO})
    succeed("classify", scene, "--labels", waypoints, "--class-field", "classe", "--out", tmp_path / "out")
    assert (map_in(tmp_path / "out") == TRUTH).mean() > 0.99
    assert "it has Name, Classe" in refused(
        "classify", scene, "--labels", waypoints, "--class-field", "x", "--out", tmp_path
    )
    named = layer(tmp_path / "named.gpkg", lambda n, number: {"Name": NAMES[number], "By": "x"})
    assert read(named).notes == ("the classes are taken from 'Name'",)
    (tmp_path / "table.csv").write_text(
        "line,sample,name,Art\n" + "".join(f"{n},0,WP{n},{1 + n % 2}\n" for n in range(6))
    )
    assert "all 6 values differ" in read(tmp_path / "table.csv").notes[0]
    assert read(tmp_path / "table.csv", class_field="Art").rows[:, 2].tolist() == [1, 2] * 3


@pytest.mark.parametrize("is_zipped", [False, True])
def test_a_shapefile_with_no_cpg(is_zipped, tmp_path):
    for encoding, names in (("utf-8", NAMES), ("cp1252", dict.fromkeys(NAMES, "Forêt"))):
        path = layer(
            tmp_path / f"{encoding}.shp", lambda n, number, names=names: {"class": names[number]}, encoding=encoding
        )
        path.with_suffix(".cpg").unlink()
        if is_zipped:
            with zipfile.ZipFile(path := tmp_path / "layer.zip", "w") as archive:
                for part in tmp_path.glob(f"{encoding}.*"):
                    archive.write(part, f"a folder/{part.name}")
        assert set(read(path).names.values()) == set(names.values())
        assert ["--encoding" in note for note in read(path).notes] == [True] * (encoding == "cp1252")


@pytest.mark.parametrize("codes", [(311, 512, 211, 122), (0, 1, 2, 3)])
def test_codes_are_kept_as_names_also_when_a_model_is_extended_with_some(codes, tmp_path):
    np.save(tmp_path / "cube.npy", CUBE)
    rows = [(line, sample, codes[number - 1]) for line, sample, number in LABELS]
    first, more = write_labels(tmp_path / "first.csv", rows), write_labels(tmp_path / "more.csv", rows[12:])
    succeed("classify", tmp_path / "cube.npy", "--labels", first, "--out", tmp_path / "a")
    succeed(
        "classify",
        tmp_path / "cube.npy",
        "--labels",
        more,
        "--extend",
        tmp_path / "a/model.bin",
        "--out",
        tmp_path / "b",
    )
    for out in (tmp_path / "a", tmp_path / "b"):
        code_of = {each["class"]: int(each["name"]) for each in report(out)["classes"]}
        assert (np.vectorize(code_of.get)(map_in(out)) == np.take(codes, TRUTH - 1)).mean() > 0.99


def test_a_sparse_truth_of_codes_is_asked_where_it_is_known(tmp_path):
    truth = np.zeros(TRUTH.shape, np.int16)
    truth[tuple(LABELS[:, :2].T)] = 100 * LABELS[:, 2]
    np.save(tmp_path / "cube.npy", CUBE)
    np.save(tmp_path / "truth.npy", truth)
    succeed("classify", tmp_path / "cube.npy", "--truth", tmp_path / "truth.npy", "--out", tmp_path / "out")
    assert "picked where it is known" in report(tmp_path / "out")["notes"][1]
    code_of = {each["class"]: int(each["name"]) for each in report(tmp_path / "out")["classes"]}
    assert (np.vectorize(code_of.get)(map_in(tmp_path / "out")) == 100 * TRUTH.astype(int)).mean() > 0.99


@pytest.mark.parametrize(
    ("kind", "declared"), [("f4", "-3.40282e+38"), ("f4", "-3.4e38"), ("f8", "-1.79769e+308"), ("i4", "-2.14748e+09")]
)
def test_a_no_data_value_that_the_header_has_rounded(kind, declared, tmp_path):
    values = CUBE.astype(kind)
    values[:, :3] = (np.finfo if kind[0] == "f" else np.iinfo)(kind).min
    cube = open_cube(as_envi(tmp_path / "cube", values, **{"data ignore value": declared}))
    assert_array_equal(cube.missing(cube.read_stored(0, 48), 0), values < 0)


@pytest.mark.parametrize(
    ("name", "first"), [("{} Nanometers", 400.5), ("Band (0.{:.0f} um)", 400), ("{}", 400.5), ("Band {:.0f}", None)]
)
def test_a_pasted_header_with_wavelengths_only_in_its_band_names(name, first, tmp_path):
    names = [name.format(400.5 + 10 * band) for band in range(CUBE.shape[2])]
    header = as_envi(tmp_path / "cube", CUBE, **{"band names": names, "map info": missions.MAP_INFO})
    header.write_text(header.read_text().replace(" ", "\xa0"))
    cube = open_cube(header)
    assert (*cube.wavelengths, None)[0] == first and cube.georeference.transform == PLACE.transform


@pytest.mark.parametrize("ending", [".geojson", ".gpkg", ".shp", ".zip"])
def test_the_limits_hold_in_every_format(ending, tmp_path, monkeypatch):
    ring = [missions.GRID * (9 + 5 * np.cos(angle), 9 + 5 * np.sin(angle)) for angle in np.linspace(0, 6.2, 500)]
    path, schema = (
        tmp_path / f"a{ending.replace('.zip', '.shp')}",
        {"geometry": "Polygon", "properties": {"class": "str"}},
    )
    with fiona.open(path, "w", crs=missions.CRS, schema=schema) as file:
        file.writerecords(
            [{"geometry": {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}, "properties": {"class": "a"}}] * 3
        )
    if ending == ".zip":
        with zipfile.ZipFile(path := tmp_path / "layer.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for part in tmp_path.glob("a.*"):
                archive.write(part, part.name)
    assert read(path).names == {1: "a"}
    limits = [("vertices", 1500, "1,500 vertices"), ("shapes", 2, "2 shapes")]
    for name, limit, reason in limits + [("layer_bytes", 20_000, "20,000")] * (ending != ".geojson"):
        with monkeypatch.context() as patch, pytest.raises(InputError, match=reason):
            patch.setattr("ground_sim.inputs.labels.FOR_ANCHORS", replace(FOR_ANCHORS, **{name: limit}))
            read(path)


def test_many_points_in_one_shape_and_a_view_without_end_are_refused(tmp_path):
    many = {"type": "MultiPoint", "coordinates": [[9, 63]] * 100_001}
    (tmp_path / "many.geojson").write_text(
        json.dumps({"type": "Feature", "properties": {"class": 1}, "geometry": many})
    )
    with closing(sqlite3.connect(layer(tmp_path / "view.gpkg", lambda n, number: {"class": "a"}))) as database:
        database.executescript("""
            ALTER TABLE "view" RENAME TO few;
            CREATE VIEW "view" AS WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c)
                SELECT few.* FROM c, few;
        """)
    for name in ("many.geojson", "view.gpkg"):
        with pytest.raises(InputError, match="limit"):
            read(tmp_path / name)

import json
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import pdist

from flight_app import InputError
from flight_app.inputs.cube import Georeference
from ground_sim.inputs.labels import read_labels
from ground_sim.inputs.labels.regions import MOST_OF_A_REGION, MOST_OF_ALL
from tests.support import missions
from tests.support.commandline import map_in, succeed
from tests.support.missions import CRS, GRID
from tests.support.scenes import fields
from tests.support.tools import need

SHAPE, PLACE = (200, 150), Georeference(transform=tuple(GRID)[:6], crs=CRS)
ROWS, NAMES = [[0, 0, 2], [17, 149, 1], [199, 60, 2]], {1: "Forêt", 2: "Sea"}
DEGREES, METRES = np.dstack(missions.degrees(SHAPE)), np.dstack(missions.centres(SHAPE))


def read(path, content=None, placement=PLACE):
    if content is not None:
        path.write_text(content, encoding="utf-8")
    return read_labels(path, SHAPE, placement=placement)


def geojson(shapes, field="class", **more):
    features = [{"type": "Feature", "geometry": shape, "properties": {field: name}} for shape, name in shapes]
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


def points(grid):
    return [({"type": "Point", "coordinates": grid[line, sample].tolist()}, NAMES[n]) for line, sample, n in ROWS]


def box(top, left, bottom, right):
    ring = [GRID * corner for corner in ((left, top), (right, top), (right, bottom), (left, bottom), (left, top))]
    return {"type": "Polygon", "coordinates": [ring]}


def table(header, grid, separator=","):
    rows = ([*(f"{each:.7f}" for each in grid[line, sample]), NAMES[n]] for line, sample, n in ROWS)
    return "".join(separator.join(row) + "\n" for row in [header.split(","), *rows])


TYPED = {
    "lon and lat": table("lon,lat,class", DEGREES),
    "latitude first": table("Latitude (°),Longitude (°),Label", DEGREES[..., ::-1]),
    "decimal commas": table("long,lat,class", DEGREES, ";").replace(".", ","),
    "eastings": table("Easting,Northing,Class name", METRES),
    "grouped digits": "x;y;class\n500.025,0;7.000.005;Sea\n504,495.0;6,999,495.0;Forêt\n501 825;6'994'035;Sea\n",
    "X and Y in metres": table("X,Y,class", METRES),
    "X and Y in degrees": table("X,Y,name", DEGREES),
    "row and col": "label,col,row\n" + "".join(f"{NAMES[n]},{sample},{line}\n" for line, sample, n in ROWS),
    "GeoJSON": geojson(points(DEGREES)),
    "GeoJSON with its system": geojson(points(METRES), crs={"properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}),
    "GeoJSON in metres": "\ufeff" + geojson(points(METRES), "cover"),
    "ENVI ROI": "; ENVI Output of ROIs (4.8)\n; File Dimension: 150 x 200\n;\n; ROI name: Sea\n; ROI npts: 2\n"
    "; ROI name: Forêt\n; ROI npts: 1\n;  ID  X  Y  B1\n  1  1  1  0.5\n  2 61 200  0.5\n\n  1 150 18  0.5\n",
}


@pytest.mark.parametrize("way", TYPED)
def test_points_however_they_are_given(way, tmp_path):
    labels = read(tmp_path / "labels.txt", TYPED[way])
    assert (labels.rows.tolist(), labels.names, labels.notes) == (ROWS, NAMES, ())


@pytest.mark.parametrize("name", ["layer.gpkg", "layer.shp", "layer.dbf", "layer.zip"])
def test_layers_that_gdal_wrote_in_another_system(name, tmp_path):
    (source := tmp_path / "source.geojson").write_text(TYPED["GeoJSON"])
    (folder := tmp_path / "layer").mkdir()
    target = folder / ("layer.gpkg" if "gpkg" in name else "layer.shp")
    subprocess.run([need("ogr2ogr"), "-t_srs", "EPSG:3035", target, source], check=True)
    shutil.move(shutil.make_archive(tmp_path / "layer", "zip", folder), folder)
    labels = read(folder / name)
    assert (labels.rows.tolist(), labels.names) == (ROWS, NAMES)


def test_a_polygon_gives_a_few_spread_pixels_and_the_smaller_holds(tmp_path):
    shapes = [(box(-50, -50, 120, 100), "land"), (box(30, 20, 90, 80), "lake"), (box(150.6, 9.6, 150.9, 9.9), "hut")]
    labels = read(tmp_path / "layer.json", geojson([*shapes, (box(900, 0, 950, 9), "far")]))
    hut, lake, land = (labels.rows[labels.rows[:, 2] == number, :2] for number in (1, 2, 3))
    assert (hut.tolist(), len(lake), len(land)) == ([[150, 9]], MOST_OF_A_REGION, MOST_OF_A_REGION)
    assert ((lake > (30, 20)) & (lake < (89, 79))).all() and pdist(lake).min() > 10
    assert (land < (119, 99)).all() and not ((land >= (30, 20)) & (land < (90, 80))).all(axis=1).any()
    assert "outside the scene are left out: 1" in labels.notes[0]
    assert labels.notes[-1].endswith("can be used: far")


def test_many_polygons_share_a_bound(tmp_path):
    shapes = [(box(top, left, top + 19, left + 14), top + 1) for top in range(0, 200, 20) for left in range(0, 150, 15)]
    rows = read(tmp_path / "layer.json", geojson(shapes)).rows
    assert len(shapes) < len(rows) <= MOST_OF_ALL
    assert_array_equal(rows[:, 0] // 20 * 20 + 1, rows[:, 2])


@pytest.mark.parametrize("mission", ["Tanager", "EMIT"])
def test_anchors_geojson_reads_back_once_filled_in(mission, tmp_path):
    cube, truth = fields(lines=23, samples=17)
    path = missions.WRITERS[mission](tmp_path / "scene", cube)
    succeed("classify", path, "--anchors", 20, "--out", tmp_path / "survey")
    layer = json.loads((tmp_path / "survey" / "anchors.geojson").read_text())
    for feature in layer["features"]:
        pixel = feature["properties"]["line"], feature["properties"]["sample"]
        assert feature["geometry"]["coordinates"] == pytest.approx(DEGREES[pixel], abs=1e-7)
        feature["properties"]["class"] = str(truth[pixel])
    layer["features"][0]["geometry"]["coordinates"] = DEGREES[22, 0].tolist()  # dragged, with its old line and sample
    layer["features"][0]["properties"]["class"] = int(truth[22, 0])
    (filled := tmp_path / "filled.geojson").write_text(json.dumps(layer))
    succeed("classify", path, "--labels", filled, "--out", tmp_path / "map")
    assert_array_equal(map_in(tmp_path / "map"), truth)
    assert f",22,0,{truth[22, 0]}\n" in (tmp_path / "map" / "anchors.csv").read_text()


def test_names_that_differ_in_width_or_by_a_stop_are_one_class(tmp_path):
    labels = read(tmp_path / "labels.csv", "line,sample,class\n0,0,Corn.\n0,1,Corn\n0,2,Ｃｏｒｎ\n0,3,Corn 2\n")
    assert (labels.rows[:, 2].tolist(), labels.names) == ([1, 1, 1, 2], {1: "Corn", 2: "Corn 2"})
    assert "are one class: 'Corn.' and 'Corn' and 'Ｃｏｒｎ'" in labels.notes[0]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (table("lat,lon,class", DEGREES), "none of it lies on the scene: .* swapped"),
        ("x,y,class\n3,4,1\n", "if x and y are pixels"),
        ("lon,lat,class\n9°0'3\",63,1\n", "row 2: .* is not a coordinate"),
        (TYPED["GeoJSON"][:-9], "damaged JSON"),
        (geojson([({"type": "Point", "coordinates": ["a"]}, 1)]), "shape 1 is not a sound point"),
        (
            geojson([(points(DEGREES)[0][0], name) for name in "ab"]),
            "shape 2: line 0, sample 0 is b here, and a in shape 1",
        ),
        (TYPED["GeoJSON"].replace('"class"', '"area": 1, "kind"'), "no attribute is named class; it has area, kind"),
        (TYPED["ENVI ROI"].replace("150 x", "151 x"), "200 lines × 151 samples"),
        (TYPED["ENVI ROI"].replace("npts: 2", "npts: 3"), "4 pixels in all, and lists 3"),
    ],
    ids=range(9),
)
def test_refusals(content, reason, tmp_path):
    with pytest.raises(InputError, match=reason):
        read(tmp_path / "labels", content)


def test_a_scene_with_no_place_takes_only_pixels(tmp_path):
    with pytest.raises(InputError, match="the scene's own place is not known"):
        read(tmp_path / "labels", TYPED["GeoJSON"], placement=None)

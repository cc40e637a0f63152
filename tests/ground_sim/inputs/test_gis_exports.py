"""Layers, KML and WKT, and label files that are read for every pixel."""

import json
import re
import struct
import zipfile
from dataclasses import replace

import fiona
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from rasterio.crs import CRS
from rasterio.warp import transform

from flight_app import InputError
from flight_app.inputs.cube import Georeference, from_array
from ground_sim.inputs.labels import data_mask, is_label_file, read_every_pixel, read_labels
from ground_sim.station.queue import enqueue
from tests.support.commandline import succeed
from tests.support.scenes import fields, some_labels

SHAPE, UTM = (80, 90), "EPSG:32633"
PLACE = Georeference(transform=(10, 0, 400_000, 0, -10, 6_000_000), crs=UTM)
POINTS = {(3, 4): "Ice", (20, 70): "Rock", (60, 9): "Ice", (70, 80): "Rock"}


def metres(line, sample):
    return 400_000 + 10 * sample, 6_000_000 - 10 * line


def degrees(line, sample):
    (x,), (y,) = transform(UTM, "EPSG:4326", *zip(metres(line, sample)))
    return x, y


def centre(pixel, system=metres):
    return system(pixel[0] + 0.5, pixel[1] + 0.5)


def ring(top, left, bottom, right, system=metres):
    return [system(*corner) for corner in ((top, left), (top, right), (bottom, right), (bottom, left), (top, left))]


def written(path, text, encoding="utf-8"):
    path.write_text(text, encoding=encoding)
    return path


def read(path, **how):
    labels = read_labels(path, SHAPE, placement=PLACE, **how)
    return {(line, sample): labels.names[n] for line, sample, n in labels.rows.tolist() if n}, " ".join(labels.notes)


def painted(path):
    classes, names, _ = read_every_pixel(path, SHAPE, placement=PLACE)
    return np.array([names.get(n, "") for n in range(255)])[classes]


def save(path, shapes, field="class", **options):
    schema = {"geometry": "Unknown", "properties": {field: "str"}}
    with fiona.open(path, "w", schema=schema, crs=UTM, **options) as file:
        file.writerecords({"geometry": shape, "properties": {field: name}} for shape, name in shapes)
    return path


def points(pixels):
    return [({"type": "Point", "coordinates": centre(pixel)}, name) for pixel, name in pixels.items()]


def box(*edges):
    return {"type": "Polygon", "coordinates": [ring(*edges)]}


def kml(body):
    return f'<?xml version="1.0"?><!-- saved --><kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'


def folder(name, body):
    return f"<Folder><name>{name}</name>{body}</Folder>"


def placemark(pixel, name, more=""):
    place = "{}, {},12".format(*centre(pixel, degrees))
    return f"<Placemark><name>{name}</name>{more}<Point><coordinates>\n{place}\n</coordinates></Point></Placemark>"


def container(path, layers):
    if path.suffix == ".kml":
        marks = {name: "".join(placemark(*each) for each in pixels.items()) for name, pixels in layers.items()}
        return written(path, kml("".join(folder(*each) for each in marks.items())))
    for name, pixels in layers.items():
        if path.suffix == ".gpkg":
            save(path, points(pixels), layer=name)
            continue
        save(path.with_name("points.shp"), points(pixels))
        with zipfile.ZipFile(path, "a") as archive:
            for part in path.parent.glob("points.*"):
                archive.write(part, f"survey/{name}/{part.name}")
    return path


@pytest.mark.parametrize("ending", [".gpkg", ".zip", ".kml"])
def test_layers_are_named_and_validation_is_never_mixed_in(tmp_path, ending):
    other = {(40, 40): "Ice"}
    split = container(tmp_path / f"split{ending}", {"TrainSet": POINTS, "val_2024": other})
    assert is_label_file(split)
    with pytest.raises(InputError, match=r"TrainSet.*val_2024.*--layer"):
        read(split)
    with pytest.raises(InputError, match=r"no layer named all; its layers are TrainSet.*val_2024"):
        read(split, layer="all")
    assert read(split, layer="trainset")[0] == POINTS
    assert np.count_nonzero(read_every_pixel(split, SHAPE, placement=PLACE, layer="val_2024")[0]) == 1
    found, notes = read(container(tmp_path / f"days{ending}", {"monday": POINTS, "tuesday": other}))
    assert found == POINTS | other
    assert "layers monday" in notes and "tuesday" in notes


def test_a_layer_of_names_counts_only_if_they_are_classes(tmp_path):
    path = save(tmp_path / "all.gpkg", points(POINTS), layer="plots")
    save(path, [(box(0, 0, 80, 90), "The valley")], "name", layer="frame")
    save(path, points({(1, 1): "Ice"}), "name", layer="more")
    found, notes = read(path)
    assert found == POINTS | {(1, 1): "Ice"}
    assert "not from frame" in notes


@pytest.mark.parametrize("form", ["lon,lat,class\n|{},{},{}\n", "shape,class\n|POINT({} {}),{}\n"])
def test_points_that_cannot_be_projected_are_left_out(tmp_path, form):
    header, row = form.split("|")
    rows = [(105, 0, "Palm"), *((*centre(pixel, degrees), name) for pixel, name in POINTS.items()), (-75, 2, "Ice")]
    found, notes = read(written(tmp_path / "world.csv", header + "".join(row.format(*each) for each in rows)))
    assert found == POINTS
    assert "left out: 2" in notes and notes.endswith("can be used: Palm")


def test_a_swap_is_suggested_only_where_it_would_help(tmp_path):
    with pytest.raises(InputError, match="swapped"):
        read(written(tmp_path / "a.csv", "lat,lon,class\n{},{},Ice\n".format(*degrees(5, 5))))
    with pytest.raises(InputError, match=r"in EPSG:32633$"):
        read(written(tmp_path / "a.csv", "lat,lon,class\n40,10,Ice\n"))
    with pytest.raises(InputError, match="no column is named class; row 1 has lat, lon, cover"):
        read(written(tmp_path / "a.csv", "lat,lon,cover\n40,10,Ice\n"))


def regions(path, boxes):
    pixels = [[(x + 1, y + 1) for y in range(t, b) for x in range(l_, r)] for t, l_, b, r in boxes.values()]
    head = "".join(f"; ROI name: {name}\n; ROI npts: {len(own)}\n" for name, own in zip(boxes, pixels, strict=True))
    rows = "".join(f"{x} {y}\n" for own in pixels for x, y in own)
    return written(path, f"; ENVI Output of ROIs\n{head}; X Y\n{rows}")


@pytest.mark.parametrize("is_roi", [False, True])
def test_regions_are_sampled_on_data_or_taken_whole(tmp_path, is_roi):
    boxes = {"Ice": (0, 0, 80, 62), "Rock": (10, 70, 20, 80), "Pond": (30, 30, 35, 35)}
    if is_roi:
        path = regions(tmp_path / "roi.txt", boxes)
    else:
        path = save(tmp_path / "areas.gpkg", [(box(*edges), name) for name, edges in boxes.items()])
    values = np.ones((*SHAPE, 3), np.int16)
    values[:, :60] = -1
    found, notes = read(path, has_data=lambda: data_mask(replace(from_array(values), ignore_value=-1)))
    assert set(found.values()) == {"Ice", "Rock"} and min(sample for _, sample in found) >= 60
    assert "1 more lie where the scene has no data" in notes and notes.endswith("can be used: Pond")
    expected = np.full(SHAPE, "", "U4")
    for name, (top, left, bottom, right) in boxes.items():
        expected[top:bottom, left:right] = name
    assert_array_equal(painted(path), expected)
    assert is_label_file(path)


def test_a_float_pixel_has_data_if_any_good_band_has():
    values = np.array([[[1, 1, 1], [np.nan, 1, 1], [np.nan, np.nan, 1]]], np.float32)
    assert data_mask(replace(from_array(values), bad_bands=(2,))).tolist() == [[True, True, False]]


def test_a_truth_may_have_more_points_than_anchors_may(tmp_path):
    rows = "".join(f"{line},{sample},{1 + line % 3}\n" for line, sample in np.ndindex(50, 90))
    path = written(tmp_path / "dense.csv", "line,sample,class\n" + rows)
    assert read_every_pixel(path, SHAPE)[0][:, 0].tolist() == [1 + line % 3 for line in range(50)] + [0] * 30
    with pytest.raises(InputError, match="4,096"):
        read_labels(path, SHAPE, has_data=pytest.fail)


def test_a_mixed_pixel_is_no_truth(tmp_path):
    path = save(tmp_path / "plots.gpkg", points(POINTS) + points({(3, 4): "Rock"}))
    classes, _, notes = read_every_pixel(path, SHAPE, placement=PLACE)
    assert (classes[3, 4], np.count_nonzero(classes)) == (0, 3) and "different classes" in notes[0]


def test_rasters_in_text_are_no_label_files(tmp_path):
    for text in "ENVI\nlines = 2\nband names = {x, y}\n", "x y z\n0 0 1\n", "ncols 2\nnrows 1\n1 2\n":
        assert not is_label_file(written(tmp_path / "raster", text))
    np.save(tmp_path / "map.npy", np.ones(SHAPE))
    assert not any(map(is_label_file, [tmp_path / "map.npy", tmp_path, tmp_path / "absent"]))


def by_folder(name_of):
    return "".join(folder(name, placemark(pixel, name_of(name, pixel))) for pixel, name in POINTS.items())


def with_data(form):
    marks = (
        placemark(p, f"P{p[0]}", f"<ExtendedData>{form.format(name)}</ExtendedData>") for p, name in POINTS.items()
    )
    return folder("plots", "".join(marks))


KML = {
    "names": lambda: "".join(placemark(*each) for each in POINTS.items()),
    "data": lambda: with_data('<Data name="Class"><displayName>C</displayName><value>{}</value></Data>'),
    "schema": lambda: with_data('<SchemaData schemaUrl="#s"><SimpleData name="class">{}</SimpleData></SchemaData>'),
    "untitled in folders": lambda: folder("My Places", by_folder(lambda *_: "Untitled Placemark")),
    "numbered in folders": lambda: by_folder(lambda name, pixel: f"{name} {pixel[0]}"),
}


@pytest.mark.parametrize("kind", KML)
def test_kml_and_kmz(tmp_path, kind):
    with zipfile.ZipFile(tmp_path / "a.kmz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", text := kml(KML[kind]()))
    for path in written(tmp_path / "a.kml", text, "utf-16"), tmp_path / "a.kmz":
        assert is_label_file(path) and read(path)[0] == POINTS


def test_folders_or_names_must_be_chosen_where_either_may_be_the_class(tmp_path):
    path = written(tmp_path / "a.kml", kml(by_folder(lambda _, pixel: f"stop {pixel[0]}")))
    with pytest.raises(InputError, match="--class-field folder"):
        read(path)
    assert read(path, class_field="folder")[0] == POINTS


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ('<!DOCTYPE kml [<!ENTITY a "Ice">]><kml><Placemark><name>&a;</name></Placemark></kml>', "DOCTYPE"),
        (kml("<NetworkLink><Link><href>other.kml</href></Link></NetworkLink>"), "not fetched"),
        (kml("<Placemark><Point><coordinates>13,5,54,1</coordinates></Point></Placemark>"), "not a longitude"),
        (kml("<Folder>" * 200), "nested"),
        (kml("<Folder>"), "damaged XML"),
        ('WKT,class\n"POINT (1 2) POINT (3 4)",Ice\n', "row 2.*not a whole shape"),
        ('WKT,class\n"POINT (1 2)",Ice\n"POINT (1,5 2,5)",Ice\n', "row 3.*not a sound"),
        ("g,class\nSRID=4326;POINT(1 2),Ice\nSRID=3857;POINT(1 2),Ice\n", "several systems"),
        ("g,class\nSRID=999999;POINT(1 2),Ice\n", "not known"),
    ],
)
def test_what_is_refused(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        read(written(tmp_path / "labels", text))


def test_polygons_with_holes_parts_and_heights(tmp_path):
    expected = np.full(SHAPE, "", "U3")
    expected[10:30, 10:30] = expected[50:55, 60:70] = "Ice"
    expected[15:20, 15:20] = ""
    edges = (10, 10, 30, 30), (15, 15, 20, 20), (50, 60, 55, 70)
    outer, hole, island = (" ".join(f"{x},{y},0" for x, y in ring(*each, degrees)) for each in edges)
    side = "<{0}BoundaryIs><LinearRing><coordinates>{1}</coordinates></LinearRing></{0}BoundaryIs>".format
    parts = f"<Polygon>{side('inner', hole)}{side('outer', outer)}</Polygon><Polygon>{side('outer', island)}</Polygon>"
    body = f"<Placemark><name>Ice</name><MultiGeometry>{parts}</MultiGeometry></Placemark>"
    assert_array_equal(painted(written(tmp_path / "a.kml", kml(body))), expected)
    outer, hole, island = (",".join(f"{x} {y} 7" for x, y in ring(*each)) for each in edges)
    outer = f"{outer.partition(',')[0]}," * 8000 + outer  # longer than the csv module's own limit
    row = f'400200,5999800,Ice,"MULTIPOLYGON Z ((({outer}),({hole})),(({island})))"'
    assert_array_equal(painted(written(tmp_path / "a.csv", f"x,y,class,outline\n{row}\n")), expected)


def mercator(line, sample):
    (x,), (y,) = transform(UTM, "EPSG:3857", *zip(metres(line, sample)))
    return x, y


WKT = {
    "QGIS": lambda p, name: '"POINT Z ({} {} 3)",{}'.format(*centre(p, degrees), name),
    "the scene's system": lambda p, name: "PointZM ({} {} 3 4),{}".format(*centre(p), name),
    "multiple": lambda p, name: '"MULTIPOINT (({} {}))",{}'.format(*centre(p), name),
    "collection": lambda p, name: "GEOMETRYCOLLECTION(POINT({} {})),{}".format(*centre(p), name),
    "EWKT": lambda p, name: "SRID=3857;POINT({} {} 3),{}".format(*centre(p, mercator), name),
    "EWKB": lambda p, name: f"{struct.pack('<BIIddd', 1, 0xA0000001, 3857, *centre(p, mercator), 3).hex()},{name}",
    "with a .prj": lambda p, name: "POINT ({} {}),{}".format(*centre(p, mercator), name),
}


@pytest.mark.parametrize("kind", WKT)
def test_a_column_of_shapes(tmp_path, kind):
    rows = "".join(WKT[kind](*each) + "\n" for each in POINTS.items())
    path = written(tmp_path / "a.csv", f"the_geom,class\n,Ice\n{rows}POINT EMPTY,Ice\n")
    if "prj" in kind:
        written(tmp_path / "a.prj", CRS.from_epsg(3857).to_wkt())
    assert is_label_file(path)
    assert read(path) == (POINTS, "rows that have no shape are left out: 2")


def test_a_class_whose_points_are_all_on_bad_pixels_is_reported(tmp_path):
    cube, truth = fields()
    labels, cube = some_labels(truth, each=3), cube.astype(np.float32)
    cube[tuple(labels[labels[:, 2] == 2, :2].T)] = np.nan
    np.save(tmp_path / "scene.npy", cube)
    path = written(tmp_path / "a.csv", "line,sample,class\n" + "".join("{},{},{}\n".format(*row) for row in labels))
    succeed("classify", tmp_path / "scene.npy", "--labels", path, "--out", tmp_path / "out")
    assert re.findall(r"class (\d+), as at [^;]*? is lost", (tmp_path / "out/report.json").read_text())[:1] == ["2"]


def test_a_queued_label_file_keeps_its_layer(tmp_path):
    path = written(tmp_path / "a.csv", "line,sample,class\n1,2,Ice\n")
    queued = enqueue(tmp_path / "station", "labels", ["1", str(path)], [1], None, None, "plots")
    assert [json.loads(each.read_text())["layer"] for each in queued.glob("*.json")] == ["plots"]

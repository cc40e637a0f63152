"""What a truth's values mean, and what the commands make of them."""

import fiona
import netCDF4
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from numpy.testing import assert_array_equal

from flight_app import InputError, classify
from ground_sim.inputs import open_cube, open_mask, open_truth
from tests.support.commandline import refused, report, succeed
from tests.support.formats import UTM, as_envi, as_geotiff
from tests.support.scenes import fields, some_labels, write_labels

CUBE, TRUTH = fields(lines=24, samples=18, classes=3)
NAMES = {1: "Reed", 2: "Mud", 3: "Open water"}
LABELS = some_labels(TRUTH, each=4)


def raster(folder, values, **options):
    return as_geotiff(folder / "truth.tif", values[..., None], **UTM | options)


def named(truth):
    return np.array([truth.names.get(number, "") for number in range(256)])[truth.classes]


def assert_is_the_truth(truth):
    assert_array_equal(named(truth), np.array(["", *NAMES.values()])[TRUTH])


def add_table(path, headings, rows):
    columns = "".join(
        f'<FieldDefn index="{n}"><Name>{heading}</Name><Type>{2 * isinstance(cell, str)}</Type>'
        "<Usage>0</Usage></FieldDefn>"
        for n, (heading, cell) in enumerate(zip(headings, rows[0], strict=True))
    )
    body = "".join(f'<Row index="{n}">{"".join(f"<F>{c}</F>" for c in row)}</Row>' for n, row in enumerate(rows))
    table = f"<GDALRasterAttributeTable>{columns}{body}</GDALRasterAttributeTable>"
    path.with_name(f"{path.name}.aux.xml").write_text(
        f'<PAMDataset><PAMRasterBand band="1">{table}</PAMRasterBand></PAMDataset>'
    )
    return path


@pytest.fixture
def scene(tmp_path):
    return as_geotiff(tmp_path / "scene.tif", CUBE, **UTM)


@pytest.mark.parametrize(
    ("first", "listed", "count"),
    [
        (0, "Reed, Mud, Open water", 3),
        (1, "Reed, Mud, Open water", 3),
        (1, ", Reed, Mud, Open water", 4),
        (1, ", Unclassified, Reed, Mud, Open water", 4),
        (2, "Not classified, , Reed, Mud, Open water", 5),
    ],
)
def test_envi_names_stay_with_their_values(first, listed, count, tmp_path):
    header = {"class names": f"{{{listed}}}", "classes": count}
    assert_is_the_truth(open_truth(as_envi(tmp_path / "truth", TRUTH - 1 + first, **header), None))


def test_names_that_are_only_numbers_and_names_for_no_class(tmp_path):
    header = {"class names": "{Unclassified, Class #4, class_7, Masked Pixels}"}
    truth = open_truth(as_envi(tmp_path / "truth", TRUTH, **header), None)
    assert (truth.names, truth.codes) == ({}, {1: 4, 2: 7})
    assert_array_equal(truth.classes, TRUTH % 3)


@pytest.mark.parametrize("codes", [(2, 5, 9), (0, 1, 2), (411, 255, 80)])
@pytest.mark.parametrize("kept", ["aux.xml", "HFA", "VRT", "ENVI", "dbf", "NetCDF"])
def test_an_attribute_table_gives_the_names(kept, codes, tmp_path):
    values, rows = np.array([0, *codes], np.uint16)[TRUTH], list(zip(codes, NAMES.values(), strict=True))
    path = raster(tmp_path, values)
    if kept == "dbf":
        schema = {"geometry": "None", "properties": {"VALUE": "int", "COVER": "str"}}
        with fiona.open(f"{path}.vat.dbf", "w", "ESRI Shapefile", schema) as table:
            table.writerecords({"geometry": None, "properties": {"VALUE": a, "COVER": b}} for a, b in rows)
    elif kept == "NetCDF":
        with netCDF4.Dataset(path := tmp_path / "truth.nc", "w") as file:
            axes = [file.createDimension(*each).name for each in zip("yx", values.shape, strict=True)]
            (cover := file.createVariable("cover", "u2", axes))[:] = values
            cover.setncatts({"flag_values": np.array(codes, "u2"), "flag_meanings": "Reed Mud Open_water"})
    elif kept == "ENVI":
        add_table((path := as_envi(tmp_path / "other", values)).with_suffix(".img"), ("Value", "Cover"), rows)
    else:
        add_table(path, ("Value", "Cover"), rows)
        if kept != "aux.xml":
            rasterio.shutil.copy(path, path := tmp_path / f"copy.{kept}", driver=kept)
    assert_is_the_truth(open_truth(path, None))


def test_a_table_with_two_columns_of_names(scene, tmp_path):
    rows = [(number, name, "Wet" if number > 1 else "Dry") for number, name in NAMES.items()]
    path = add_table(raster(tmp_path, TRUTH), ("Value", "Fine", "Coarse"), rows)
    with pytest.raises(InputError, match="has Fine and Coarse: choose with --class-field"):
        open_truth(path, None)
    assert_array_equal(open_truth(path, None, class_field="coarse").classes, np.minimum(TRUTH, 2))
    assert open_mask(path, open_cube(scene))[0].all()


@pytest.mark.parametrize(("first", "nodata"), [(1, 0), (0, 255)])
def test_plots_between_the_pixels_centres(first, nodata, scene, tmp_path):
    fine, expected = np.full((24 * 5, 18 * 5), nodata, np.uint8), np.zeros_like(TRUTH)
    for line, sample, number in LABELS:
        fine[5 * line + 1, 5 * sample + 1 : 5 * sample + 3], expected[line, sample] = number - 1 + first, number
    line, sample, number = LABELS[0]
    fine[5 * line + 3, 5 * sample + 3], expected[line, sample] = number + first, 0
    path = raster(tmp_path, fine, nodata=nodata, transform=UTM["transform"] * rasterio.Affine.scale(0.2))
    truth = open_truth(path, open_cube(scene))
    assert_array_equal(truth.classes, expected)
    assert "11 plots lie between" in truth.notes[0] and "2 more share a pixel" in truth.notes[0]


def test_a_truth_where_the_scene_has_no_data(tmp_path):
    cube = CUBE.astype(np.float32)
    cube[:6] = np.nan
    np.save(tmp_path / "cube.npy", cube)
    truth = open_truth(raster(tmp_path, TRUTH), scene := open_cube(tmp_path / "cube.npy"))
    assert not truth.classes[:6].any() and truth.classes[6:].all() and "25%, lie where" in truth.notes[0]
    with pytest.raises(InputError, match="lies where the scene has no data"):
        open_truth(raster(tmp_path, TRUTH * np.isnan(cube[..., 0])), scene)


@pytest.mark.parametrize("names", [{}, NAMES])
def test_a_truth_that_only_scores_leaves_the_map_s_classes_alone(names, scene, tmp_path):
    (model := tmp_path / "model.bin").write_bytes(classify(CUBE, labels=LABELS, names=names).model)
    values = np.where(np.arange(24)[:, None] % 2, TRUTH, 0).astype(np.uint8)
    values[0], values[1, 0] = 255, 7
    succeed("classify", scene, "--model", model, "--out", tmp_path / "alone")
    succeed(
        "classify", scene, "--model", model, "--truth", raster(tmp_path, values, nodata=255), "--out", tmp_path / "out"
    )
    found = report(tmp_path / "out")
    assert found["classes"] == report(tmp_path / "alone")["classes"]
    assert found["accuracy"]["overall"] == pytest.approx(1 - 1 / (12 * 18))
    assert [each["name"] for each in found["truth_only_classes"]] == ["7 in the truth"]


@pytest.mark.parametrize("command", ["classify", "simulate"])
def test_training_pixels_are_not_scored(command, scene, tmp_path):
    labels = write_labels(tmp_path / "labels.csv", [(*pixel, NAMES[n]) for *pixel, n in LABELS])
    others = [(0, sample, NAMES[n]) for sample, n in enumerate(TRUTH[0]) if [0, sample, n] not in LABELS.tolist()]
    truth = write_labels(tmp_path / "truth.csv", [*others, *((*pixel, NAMES[n]) for *pixel, n in LABELS[:2])])
    succeed(command, scene, "--labels", labels, "--truth", truth, "--out", tmp_path / "out")
    found = report(tmp_path / "out")
    assert (found["labels_used"], found["accuracy"]["overall"]) == (12, 1)
    assert sum(sum(row.values()) for row in found["accuracy"]["confusion"].values()) == len(others)
    assert f"2 of the truth's {len(others) + 2} pixels are also training" in found["notes"][0]
    truth.write_bytes(labels.read_bytes())
    assert "none is left" in refused(command, scene, "--labels", labels, "--truth", truth, "--out", tmp_path / "out")


def test_two_layers_of_one_file_train_and_validate(scene, tmp_path):
    grid, path = UTM["transform"], tmp_path / "plots.gpkg"
    points = [({"type": "Point", "coordinates": grid * (s + 0.5, line + 0.5)}, n) for line, s, n in LABELS]
    ring = [grid * corner for corner in ((0, 0), (5, 0), (5, 19), (0, 19), (0, 0))]
    for layer, field, shapes in (
        ("a", "kind", points),
        ("b", "seen", [({"type": "Polygon", "coordinates": [ring]}, 1)]),
    ):
        schema = {"geometry": "Unknown", "properties": {field: "str", "class": "str"}}
        with fiona.open(path, "w", "GPKG", schema, UTM["crs"], layer=layer) as file:
            file.writerecords({"geometry": shape, "properties": {field: NAMES[n], "class": "x"}} for shape, n in shapes)
    given = (
        "classify",
        scene,
        "--labels",
        path,
        "--layer",
        "a",
        "--class-field",
        "kind",
        "--truth",
        path,
        "--out",
        tmp_path / "out",
    )
    assert "--truth-layer" in refused(*given)
    assert "kind" in refused(*given, "--truth-layer", "b")
    succeed(*given, "--truth-layer", "b", "--truth-field", "seen")
    taught = np.count_nonzero((LABELS[:, :2] < (19, 5)).all(axis=1))
    assert report(tmp_path / "out")["accuracy"]["confusion"] == {"3": {"3": 5 * 19 - taught}}


@pytest.mark.parametrize("has_names", [False, True])
def test_a_truth_that_extends_a_model_is_scored_as_it_taught(has_names, scene, tmp_path):
    (model := tmp_path / "model.bin").write_bytes(classify(CUBE, labels=LABELS, names=NAMES).model)
    path = raster(tmp_path, 4 - TRUTH if has_names else TRUTH)
    if has_names:
        add_table(path, ("Value", "Name"), [(4 - number, name) for number, name in NAMES.items()])
    succeed("classify", scene, "--extend", model, "--truth", path, "--anchors", 12, "--out", tmp_path / "out")
    found = report(tmp_path / "out")
    assert (found["accuracy"]["overall"], [each["name"] for each in found["classes"]]) == (1, list(NAMES.values()))
    assert any("1 as Reed" in note for note in found["notes"]) != has_names

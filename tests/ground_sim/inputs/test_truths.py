import numpy as np
import pytest
import rasterio
import rasterio.warp
from numpy.testing import assert_array_equal
from PIL import Image

from flight_app import InputError
from ground_sim.inputs import open_cube, open_mask, open_truth
from tests.support import formats, missions
from tests.support.commandline import refused, report, succeed
from tests.support.missions import CRS, GRID
from tests.support.scenes import fields, some_labels, write_labels

CUBE, TRUTH = fields(lines=23, samples=17)
Affine = rasterio.Affine


def saved(folder, truth, transform=GRID, crs=CRS, **options):
    return formats.as_geotiff(folder / "truth.tif", truth[..., None], transform=transform, crs=crs, **options)


@pytest.fixture(params=["a map grid", "a swath"])
def scene(request, tmp_path):
    write = missions.tanager if request.param == "a map grid" else missions.emit
    return open_cube(write(tmp_path / "scene", CUBE))


@pytest.mark.parametrize(
    ("truth", "transform"),
    [
        (np.pad(TRUTH, ((3, 1), (2, 5))), GRID * Affine.translation(-2, -3)),
        (TRUTH.repeat(3, 0).repeat(3, 1), GRID * Affine.scale(1 / 3)),
        (TRUTH[::-1], GRID * Affine.translation(0, 23) * Affine.scale(1, -1)),
    ],
    ids=["larger", "finer", "south row first"],
)
def test_a_truth_on_another_grid_is_aligned(scene, truth, transform, tmp_path):
    found = open_truth(path := saved(tmp_path, truth, transform), scene)
    assert_array_equal(found.classes, TRUTH)
    assert "aligned" in found.notes[0]
    assert open_mask(path, scene)[0].all()


def test_one_of_the_same_size_is_not_scored_as_it_lies(scene, tmp_path):
    assert open_truth(saved(tmp_path, TRUTH), scene).notes == ()
    shifted = open_truth(saved(tmp_path, TRUTH, GRID * Affine.translation(4, 0)), scene).classes
    assert_array_equal(shifted, np.pad(TRUTH[:, :-4], ((0, 0), (4, 0))))
    with pytest.raises(InputError, match=r"covers none of the scene: its origin is 530010, 7000020 .* the scene's \d"):
        open_truth(saved(tmp_path, TRUTH, GRID * Affine.translation(1000, 0)), scene)


def test_one_in_another_system(scene, tmp_path):
    placed = {"src_transform": GRID, "src_crs": CRS, "dst_crs": "EPSG:3857", "dst_resolution": 5}
    warped, transform = rasterio.warp.reproject(TRUTH, **placed)
    assert_array_equal(open_truth(saved(tmp_path, warped[0], transform, "EPSG:3857"), scene).classes, TRUTH)


def test_classes_that_count_from_zero(scene, tmp_path):
    from_zero = np.where(TRUTH == 4, 255, TRUTH - 1).astype("u1")
    found = open_truth(saved(tmp_path, from_zero, nodata=255), scene)
    assert_array_equal(found.classes, TRUTH % 4)
    assert (found.model_names[1], "its 0 is a class" in found.notes[0]) == ("class 0", True)
    assert_array_equal(
        open_truth(saved(tmp_path, np.where(TRUTH == 4, 255, TRUTH), nodata=255), scene).classes, TRUTH % 4
    )


@pytest.mark.parametrize("mode", ["L", "I;16", "P", "LA", "RGB", "colours"])
def test_pictures(scene, mode, tmp_path):
    picture = Image.fromarray(np.dstack([TRUTH * 60, 255 - TRUTH, TRUTH * 0]) if mode == "colours" else TRUTH)
    (picture if mode == "colours" else picture.convert(mode)).save(tmp_path / "truth.png")
    assert_array_equal(open_truth(tmp_path / "truth.png", scene).classes, TRUTH)


@pytest.mark.parametrize("source", ["npy", "EMIT", "Tanager"])
def test_our_own_maps_are_truths(source, tmp_path):
    path = (formats.WRITERS | missions.WRITERS)[source](tmp_path / "scene", CUBE)
    rows = [(line, sample, ["A & B", "Béta", "C", "D"][n - 1]) for line, sample, n in some_labels(TRUTH)]
    succeed("classify", path, "--labels", write_labels(tmp_path / "labels.csv", rows), "--out", out := tmp_path / "out")
    for name in ("labels.png", "labels.npy", "labels.tif", "labels.hdr", "labels.img"):
        found = open_truth(out / name, open_cube(path))
        assert_array_equal(found.classes, TRUTH)
        assert (found.notes, found.names.get(1)) == ((), None if name[-3:] in ("png", "npy") else "A & B")


def test_a_cube_whose_rows_run_north_is_scored_on_its_ground(tmp_path):
    path = missions.cf_by_parameters(tmp_path / "scene.nc", CUBE)
    succeed("classify", path, "--truth", saved(tmp_path, TRUTH), "--anchors", 20, "--out", tmp_path / "out")
    assert report(tmp_path / "out")["accuracy"]["overall"] == 1


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"%PDF-1.7\n\xff\0", "a PDF document"),
        (b"\x1f\x8b\x08\0\0\0", "a gzip archive"),
        (b"\x0e\x03\x13\x01\0", "an HDF4 file"),
        (b"version https://git-lfs.github.com/spec/v1\n", "a Git LFS pointer"),
        (b"<!DOCTYPE html>\n<html>Sign in", "a web page"),
        (b'{"type": "FeatureCollection", "features": []}', "a GeoJSON file"),
        (b"0,0,1\n0,1,2\n1,0,1\n1,1,2\n", "text"),
        (
            b"<VRTDataset><SourceFilename>gone.tif</SourceFilename></VRTDataset>",
            "a VRT, and its source gone.tif is not",
        ),
    ],
    ids=range(8),
)
def test_a_file_that_is_not_read_is_named_and_no_flag_is_advised(content, name, tmp_path):
    np.save(cube := tmp_path / "cube.npy", CUBE)
    (path := tmp_path / "file").write_bytes(content)
    said = [refused("info", path), refused("classify", cube, "--truth", path, "--out", tmp_path / "out")]
    assert all(f"is {name}" in each for each in said)
    said.append(refused("classify", cube, "--labels", path, "--out", tmp_path / "out"))
    assert not any(flag in each for each in said for flag in ("--shape", "--encoding"))

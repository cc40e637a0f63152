import itertools
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from spectral.io import envi

from ground_sim.inputs.labels import read_labels
from ground_sim.results import colours
from ground_sim.results.folder import results_folder
from tests.support import formats
from tests.support.commandline import map_in, refused, report, succeed
from tests.support.gis import gdalinfo
from tests.support.scenes import fields, some_labels, write_labels

CUBE, TRUTH = fields(lines=21, samples=16)
NAMES = ["<b>x</b>", "=1+1", 'a, {b}" = ;', "雲"]  # in the order in which they are numbered
ROTATED = "{UTM, 1, 1, 277811.6, 4483607.4, 3.1, 3.1, 13, North, WGS-84, units=Meters, rotation=53.0}"
SOURCES = {
    "GeoTIFF": lambda path: formats.as_geotiff(path, CUBE, **formats.UTM),
    "ENVI": lambda path: formats.as_envi(path, CUBE, **{"map info": ROTATED}).with_suffix(".img"),
    "with no place": lambda path: formats.as_geotiff(path, CUBE),
}


def named_labels(folder):
    quoted = ['"' + name.replace('"', '""') + '"' for name in NAMES]
    return write_labels(folder / "named.csv", [(line, sample, quoted[n - 1]) for line, sample, n in some_labels(TRUTH)])


@pytest.mark.parametrize("source", SOURCES)
def test_gdal_and_spectral_python_see_the_map_its_names_its_colours_and_its_place(source, tmp_path):
    path, out = SOURCES[source](tmp_path / "scene"), tmp_path / "out"
    succeed("classify", path, "--labels", named_labels(tmp_path), "--out", out)
    expected_colours = [list(colours.rgb(entry["colour"])) for entry in report(out)["classes"]]
    in_envi = ["unknown", *NAMES[:2], 'a， ｛b｝" = ;', "雲"]
    for name, categories in (("labels.tif", ["unknown", *NAMES]), ("labels.img", in_envi)):
        found, original = gdalinfo(out / name), gdalinfo(path)
        assert_allclose(found.get("geoTransform", []), original.get("geoTransform", []))
        assert found.get("coordinateSystem", {}).get("proj4") == original.get("coordinateSystem", {}).get("proj4")
        assert found["bands"][0]["categories"] == categories
        assert [entry[:3] for entry in found["bands"][0]["colorTable"]["entries"][1:5]] == expected_colours
        subprocess.run(["gdal_translate", "-q", "-of", "EHdr", out / name, tmp_path / "copy.bil"], check=True)
        assert (tmp_path / "copy.bil").read_bytes() == TRUTH.tobytes()
    classification = envi.open(out / "labels.hdr")
    assert_array_equal(classification.read_band(0), TRUTH)
    assert classification.metadata["class names"] == in_envi
    assert ",'=1+1\n" in (out / "anchors.csv").read_text(encoding="utf-8")
    assert list(read_labels(out / "anchors.csv", TRUTH.shape).names.values()) == NAMES


def test_hypso_latitudes_and_longitudes_become_control_points(tmp_path):
    succeed("classify", formats.as_hypso_l1(tmp_path / "l1.nc", CUBE), "--out", tmp_path)
    for name in ("labels.tif", "labels.img"):
        last = gdalinfo(tmp_path / name)["gcps"]["gcpList"][-1]
        assert [last[key] for key in ("line", "pixel", "y", "x")] == pytest.approx(
            [20.5, 15.5, 60 + 20 / 64, 60 + 15 / 64]
        )


def test_a_run_never_overwrites_or_mixes_with_another(tmp_path):
    np.save(cube := tmp_path / "cube.npy", CUBE)
    succeed("simulate", cube, "--classes", 2, "--out", tmp_path)
    first = map_in(tmp_path)
    assert "No such file" in refused("classify", cube, "--labels", tmp_path / "none.csv", "--out", tmp_path)
    write_labels(tmp_path / "anchors.csv", some_labels(TRUTH))
    typed = (tmp_path / "anchors.csv").read_text()
    succeed("classify", cube, "--labels", tmp_path / "anchors.csv", "--out", tmp_path)
    assert_array_equal(map_in(tmp_path), TRUTH)
    assert not (tmp_path / "downlink.bin").exists()
    assert_array_equal(map_in(tmp_path / "previous" / "1"), first)
    assert (tmp_path / "previous" / "1" / "anchors.csv").read_text() == typed
    with results_folder(tmp_path / "busy"):
        assert "another run" in refused("classify", cube, "--out", tmp_path / "busy")
    assert "output folder" in refused("classify", cube, "--out", cube)


def test_colours_are_distinct_and_stay_with_their_class():
    assert len({*colours.palette(), colours.UNKNOWN}) == 256
    lab = colours.oklab(np.array([colours.rgb(c) for c in (colours.UNKNOWN, *colours.palette()[: colours.FOR_NAMES])]))
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(lab, 2)) > 0.07
    assert colours.class_colours([7], {})[7] == colours.class_colours(range(12), {})[7]
    before = colours.class_colours([1, 2], {1: "kelp", 2: "Water"})
    after = colours.class_colours([1, 2, 3], {1: "algae", 2: "Kelp", 3: "water"})
    assert (before[1], before[2]) == (after[2], after[3])
    assert len(set(colours.class_colours(range(255), {n: f"name {n}" for n in range(1, 200)}).values())) == 255

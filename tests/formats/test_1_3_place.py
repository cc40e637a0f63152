"""What 1.3 added on the ground: `place.json`. The files in 1.3/ never change."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flight_app import InputError
from ground_sim.inputs import open_cube
from ground_sim.inputs.place_file import read_place
from ground_sim.inputs.places import centre_of
from tests.support.commandline import report, succeed

SAMPLES = Path(__file__).with_name("1.3")


def test_a_place_is_read_and_a_later_format_is_refused(tmp_path):
    place = read_place(SAMPLES / "place.json")
    assert (place.given_by, place.capture, place.run) == (("points.csv",), 1, 1)
    assert_allclose(centre_of(place.placement, place.shape), [62.95, 9.1], atol=1e-3)
    (tmp_path / "place.json").write_text((SAMPLES / "place.json").read_text().replace('"format": 1', '"format": 2'))
    with pytest.raises(InputError, match="format 2"):
        read_place(tmp_path / "place.json")


def test_a_recording_of_1_2_keeps_its_given_place_when_it_is_added_or_decoded_again(tmp_path):
    lines, samples = np.load(SAMPLES.with_name("1.2") / "map.npy").shape
    points = tmp_path / "points.csv"
    points.write_text(f"line,sample,lat,lon\n0,0,63,9\n0,{samples - 1},63,9.2\n{lines - 1},0,62.9,9\n")
    run = shutil.copytree(SAMPLES.with_name("1.2") / "one_shot", tmp_path / "run")
    succeed("decode", run, "--out", run)
    succeed("place", run, points)
    succeed("decode", run, "--out", run)
    succeed("decode", run, "--mission", tmp_path / "mission")
    (added,) = (path.parent for path in tmp_path.glob("mission/*/report.json"))
    for folder in (run, added):
        assert_allclose(report(folder)["capture"]["place"], [62.95, 9.1], atol=1e-3)
        assert open_cube(folder / "extract.hdr").georeference
    points.write_text(points.read_text().replace(",9", ",19"))
    succeed("place", added, points)
    with (tmp_path / "mission/captures.csv").open(encoding="utf-8-sig") as file:
        assert_allclose(float(next(csv.DictReader(file))["longitude"]), 19.1, atol=1e-3)

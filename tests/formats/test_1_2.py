"""What 1.2 added: extracts, and commands that are tied to a store. The files in 1.2/ never change.

One drawn capture was mapped, and a rule's extract of its sea was delivered. Then a second extract was commanded, which
nobody has heard, and a command was queued.
"""

import shutil
from pathlib import Path

import numpy as np
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.extracts import ccsds123
from flight_app.protocol import dictionary as d
from ground_sim.inputs import open_cube
from tests.support.bench import bench
from tests.support.commandline import map_in, succeed
from tests.support.mission import QUIET, a_pass, index

SAMPLES = Path(__file__).with_name("1.2")
CUBE, MAP = np.load(SAMPLES / "cube.npy"), np.load(SAMPLES / "map.npy")


def test_the_model_the_recordings_and_a_piece(tmp_path):
    assert_array_equal(classify(CUBE, model=(SAMPLES / "model.bin").read_bytes()).labels, MAP)
    for name in ("station", "one_shot"):
        succeed("decode", SAMPLES / name / "downlink.bin", "--out", tmp_path / name)
        assert_array_equal(map_in(tmp_path / name), MAP)
        assert_array_equal(open_cube(tmp_path / name / "extract.hdr")[:][MAP == 1], CUBE[MAP == 1])
    piece = (SAMPLES / "station/capture-1-run-2/extract/000001.c123").read_bytes()
    assert_array_equal(ccsds123.decode(piece)[:, 0], CUBE[MAP == 1])


def test_the_store_and_the_stations_folder(tmp_path):
    store, station = (shutil.copytree(SAMPLES / name, tmp_path / name) for name in ("store", "station"))
    with bench(store=store, apids=QUIET) as b:
        assert [entry["run"] for entry in b.command(d.LIST_EXTRACTS)] == [3]
        printed = a_pass(b, station).out
        assert "pin-capture 1: completed" in printed and "store_damaged" not in printed
        assert b.command(d.LIST_VERDICTS)[0]["delivered"] == "yes"
    assert np.abs(open_cube(station / "capture-1-run-3/extract.hdr")[:] - CUBE[..., 1:4]).max() <= 2
    assert index(station).count("100%<") == 2

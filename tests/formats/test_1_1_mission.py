"""What 1.1 added for rules, the station and `--process`. The files in 1.1/mission/ never change.

One drawn capture was labelled, judged by uplinked rules, pinned and delivered. Then came a bad frame that nobody heard
of, and a command was queued.
"""

import shutil
from pathlib import Path

import numpy as np
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.protocol import dictionary as d
from flight_app.protocol.schema import Apid
from tests.support.bench import bench
from tests.support.commandline import map_in, report, succeed

SAMPLES = Path(__file__).parent / "1.1/mission"
CUBE, MAP = np.load(SAMPLES / "cube.npy"), np.load(SAMPLES / "map.npy")


def test_the_recording_and_the_model(tmp_path):
    succeed("decode", SAMPLES / "station/downlink.bin", "--out", tmp_path)
    assert_array_equal(map_in(tmp_path), MAP)
    assert (report(tmp_path)["verdict"]["priority"], report(tmp_path)["link"]["unknown"]) == ("low", 0)
    assert_array_equal(classify(CUBE, model=(SAMPLES / "model.bin").read_bytes()).labels, MAP)


def test_the_store_and_the_stations_folder(tmp_path):
    store, station = (shutil.copytree(SAMPLES / name, tmp_path / name) for name in ("store", "station"))
    with bench(store=store, apids=(Apid.REPLIES, Apid.HOUSEKEEPING)) as b:
        (verdict,) = b.command(d.LIST_VERDICTS)
        assert (verdict["cube"], verdict["pinned"], verdict["delivered"]) == ("may_go_once_delivered", "yes", "yes")
        printed = succeed("station", "--config", b.rig.config_file, "--out", station, "--until-idle")
        assert "frame_corrupt" in printed and "unpin-capture 1: completed" in printed
        assert "wrote" not in printed and "store_damaged" not in printed
    assert "low priority" in (station / "index.html").read_text()


def test_what_the_one_shot_wrote(tmp_path):
    succeed("decode", SAMPLES / "one_shot/downlink.bin", "--out", tmp_path)
    assert map_in(tmp_path).tobytes() == (SAMPLES / "one_shot/labels.bin").read_bytes() == MAP.tobytes()
    assert_array_equal(classify(CUBE, model=(SAMPLES / "one_shot/model.bin").read_bytes()).labels, MAP)

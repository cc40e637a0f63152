"""What 1.1 added for metadata and calibrations. The files in 1.1/calibrated/ never change.

They come from one drawn capture with metadata, through an uplinked calibration: surveyed with detail, then labelled.
"""

import shutil
from pathlib import Path

import numpy as np
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.protocol import dictionary as d
from tests.support.bench import bench
from tests.support.commandline import map_in, report, succeed

SAMPLES = Path(__file__).parent / "1.1/calibrated"
CUBE, MAP = np.load(SAMPLES / "cube.npy"), np.load(SAMPLES / "map.npy")


def test_the_recording(tmp_path):
    succeed("decode", SAMPLES / "downlink.bin", "--out", tmp_path)
    assert_array_equal(map_in(tmp_path), MAP)
    assert (report(tmp_path)["capture"]["name"], report(tmp_path)["link"]["unknown"]) == ("drawn", 0)


def test_the_model_with_its_calibration_in_other_light():
    model, calibration = ((SAMPLES / name).read_bytes() for name in ("model.bin", "calibration.npz"))
    assert_array_equal(classify(CUBE, model=model, calibration=calibration).labels, MAP)
    assert_array_equal(classify(0.7 * CUBE, model=model, calibration=calibration).labels, MAP)


def test_the_store_with_its_metadata_and_the_labels_of_its_last_round(tmp_path):
    with bench(store=shutil.copytree(SAMPLES / "store", tmp_path / "store")) as b:
        b.session.add_labels(1, np.array([[0, 0, MAP[0, 0]]]), {})
        outcome = b.outcome(1)
        assert_array_equal(outcome.labels, MAP)
        assert outcome.metadata.name == "drawn"
        assert not b.all(d.STORE_DAMAGED) + b.all(d.CALIBRATION_REFUSED)

import numpy as np

from ground_sim.studies.bench import cubes
from tests.support.commandline import report, succeed


def test_no_synthetic_pixel_repeats(tmp_path):
    cube = np.load(cubes.make(tmp_path, "sea", length=0.01).cube)
    assert cube.shape == (10, 684, 120)
    assert len(np.unique(cube.reshape(-1, 120), axis=0)) == 6840


def test_bench_says_that_it_is_synthetic(tmp_path):
    printed = succeed("bench", "--scenes", "wide", "--parts", "host", "--length", 0.02, "--out", tmp_path)
    assert "synthetic" in printed
    figures = report(tmp_path)["figures"]
    assert list(figures) == ["wide, survey, host", "wide, live, host"]
    assert all(
        found["theta"] == 3000 and 0 < found["map bytes"] < found["downlink bytes"] for found in figures.values()
    )

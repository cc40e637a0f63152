import csv
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from tests.support.commandline import eventually, map_in, report, spawn, succeed
from tests.support.formats import as_envi
from tests.support.scenes import fields, some_labels, write_labels


def test_the_demo(demo):
    found = report(demo.folder)
    assert found["accuracy"]["overall"] >= 0.93
    assert found["anchors"] == 160
    assert (
        found["downlink_bytes"]
        < found["session_bytes"]
        == (demo.folder / "downlink.bin").stat().st_size
        < found["raw_bytes"] / 100
    )
    assert_array_equal(np.array(Image.open(demo.folder / "labels.png")), map_in(demo.folder))
    for shown in ("Purdue", f"{found['accuracy']['overall']:.4f}", f"{found['labels_used']} of 160", "overview.png"):
        assert shown in demo.printed


@pytest.mark.parametrize("source", ["clusters", "labels", "truth", "model"])
def test_simulate_and_decode_give_the_map_of_classify(scene, tmp_path, source):
    if source == "model":
        succeed("classify", scene.file, "--labels", scene.labels, "--out", tmp_path / "first")
    method = {
        "clusters": ["--classes", 5, "--features", "pixel"],
        "labels": ["--labels", scene.labels],
        "truth": ["--truth", scene.truth_file],
        "model": ["--model", tmp_path / "first" / "model.bin"],
    }[source] + ["--anchors", 15, "--theta", 777, "--seed", 3]
    for command in ("classify", "simulate"):
        succeed(command, scene.file, *method, "--out", tmp_path / command)
    succeed("decode", tmp_path / "simulate" / "downlink.bin", "--out", tmp_path / "decode")
    for other in ("simulate", "decode"):
        assert_array_equal(map_in(tmp_path / other), map_in(tmp_path / "classify"))
        assert (tmp_path / other / "anchors.csv").read_text() == (tmp_path / "classify" / "anchors.csv").read_text()
    assert (tmp_path / "simulate" / "model.bin").read_bytes() == (tmp_path / "classify" / "model.bin").read_bytes()
    with (tmp_path / "decode" / "anchors.csv").open() as file:
        assert len(list(csv.DictReader(file))) == {"labels": 12, "model": 0}.get(source, 15)


@pytest.mark.parametrize(("dtype", "scale", "offset"), [("float64", 1e-60, -3e-57), ("int32", 1, -(2**30))])
def test_float_and_signed_cubes_lose_nothing_on_the_way(scene, tmp_path, dtype, scale, offset):
    np.save(tmp_path / "cube.npy", scene.cube.astype(dtype) * scale + offset)
    for command in ("classify", "simulate"):
        succeed(command, tmp_path / "cube.npy", "--labels", scene.labels, "--out", tmp_path / command)
    assert_array_equal(map_in(tmp_path / "simulate"), map_in(tmp_path / "classify"))
    assert (map_in(tmp_path / "simulate") == scene.truth).mean() > 0.9


@pytest.mark.parametrize(
    ("victim", "sent", "reason"),
    [
        ("flight_app", signal.SIGKILL, "the payload was killed by SIGKILL"),
        ("sensor", signal.SIGKILL, "the sensor was killed by SIGKILL"),
        ("flight_app", signal.SIGSTOP, "the payload has sent nothing"),
        ("sensor", signal.SIGSTOP, "the sensor has hung"),
        ("simulate", signal.SIGINT, "interrupted by SIGINT"),
        ("simulate", signal.SIGKILL, ""),
    ],
)
def test_whatever_ends_it_the_reason_is_given_and_nothing_is_left(scene, tmp_path, victim, sent, reason):
    with spawn("simulate", scene.file, "--fps", 4, "--out", tmp_path) as process:
        try:
            while "capturing" not in (line := process.stdout.readline()):
                assert line
            parent = psutil.Process(process.pid)
            family = [parent, *parent.children()]
            assert len(family) == 3
            next(member for member in family if victim in member.cmdline()).send_signal(sent)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert reason in errors
    assert "Traceback" not in errors
    assert process.returncode == (1 if reason else -signal.SIGKILL)
    eventually(lambda: not any(m.is_running() and m.status() != psutil.STATUS_ZOMBIE for m in family))
    assert not (tmp_path / "labels.npy").exists()


def test_rounds_over_the_link_give_the_map_and_the_questions_of_classify(scene, tmp_path):
    for command in ("classify", "simulate"):
        options = "--truth", scene.truth_file, "--anchors", 20, "--rounds", 3, "--ask", 4
        succeed(command, scene.file, *options, "--out", tmp_path / command)
    assert_array_equal(map_in(tmp_path / "classify"), map_in(tmp_path / "simulate"))
    listed = (tmp_path / "classify" / "anchors.csv").read_text()
    assert listed == (tmp_path / "simulate" / "anchors.csv").read_text()
    assert [row.endswith(",") for row in listed.splitlines()[1:]] == [False] * 20 + [True] * 4


def test_the_whole_solve_is_the_same_from_the_command_line_on_board_and_in_one_shot(tmp_path):
    cube, truth = fields(noise=900)
    given = as_envi(tmp_path / "cube", cube), "--labels", write_labels(tmp_path / "l.csv", some_labels(truth))
    for command in ("classify", "simulate"):
        succeed(command, *given, "--solve", "whole", "--out", tmp_path / command)
    one_shot = [sys.executable, "-m", "flight_app", "--process", *given, "--solve", "whole", "--out", tmp_path / "one"]
    subprocess.run(one_shot, check=True)
    succeed("decode", tmp_path / "one/downlink.bin", "--out", tmp_path / "decode")
    for way in ("classify", "simulate", "decode"):
        labels = map_in(tmp_path / way)
        assert_array_equal(labels, map_in(tmp_path / "classify"))
        assert report(tmp_path / way)["decided_by"] == {"triage": 0, "stage_one": 0, "stage_two": (labels > 0).sum()}

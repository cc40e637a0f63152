"""`anchorline-flight --process`, as a real process."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from spectral import envi

from flight_app import classify
from flight_app.classifier.model.file import load_model
from flight_app.classifier.sensor.calibration import dump_calibration, make_calibration
from flight_app.classifier.sensor.observation import observe
from flight_app.classifier.settings import Settings
from flight_app.inputs.cube import from_array
from flight_app.inputs.stored import reading_ahead
from flight_app.pipeline.finish import Circumstances
from flight_app.pipeline.process import Request
from flight_app.pipeline.whole import map_whole
from ground_sim.simulation.light import in_new_light
from ground_sim.studies.bench.cubes import as_hypso_folder
from tests.support.commandline import map_in, report, succeed
from tests.support.scenes import analyst, fields

CUBE, TRUTH = fields(lines=130, samples=60, bands=40, classes=3)
NEXT = in_new_light(from_array(CUBE), 3)[:]
NAMES = {1: "Cloud", 2: "Land", 3: "Sea"}


def process(*arguments, program=("-m", "flight_app")):
    return subprocess.run([sys.executable, *program, "--process", *map(str, arguments)], capture_output=True, text=True)


def written(out):
    return np.fromfile(out / "labels.bin", np.uint8).reshape(TRUTH.shape)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.bin"
    path.write_bytes(classify(CUBE, labels=analyst(TRUTH), names=NAMES, anchors=20).model)
    return path


@pytest.fixture
def capture(tmp_path):
    return as_hypso_folder(from_array(NEXT), tmp_path / "capture")


def test_a_model_gives_the_map_of_classify_and_a_verdict(capture, model, tmp_path):
    (rules := tmp_path / "rules.txt").write_text("more than 10 % Cloud: low priority, cube may go\n")
    ran = process(capture, "--out", out := tmp_path / "out", "--model", model, "--rules", rules)
    assert (ran.returncode, ran.stderr, ran.stdout.count("\n")) == (0, "", 1)
    assert all(words in ran.stdout for words in ("Cloud", "fit good", "low priority", "cube may go"))
    assert sorted(path.name for path in out.iterdir()) == ["downlink.bin", "labels.bin", "verdict.json"]
    assert json.loads((out / "verdict.json").read_text())["priority"] == "low"
    succeed("classify", capture, "--model", model, "--out", tmp_path / "ground")
    succeed("decode", out / "downlink.bin", "--out", tmp_path / "decoded")
    assert_array_equal(written(out), map_in(tmp_path / "ground"))
    assert_array_equal(written(out), map_in(tmp_path / "decoded"))
    assert (written(out) == TRUTH).mean() > 0.9
    assert report(tmp_path / "decoded")["verdict"]["priority"] == "low"


def test_a_survey_then_its_labels_then_the_model(capture, tmp_path):
    out = tmp_path / "out"
    assert process(capture, "--out", out, "--anchors", 20).returncode == 0
    succeed("decode", out / "downlink.bin", "--out", tmp_path / "survey")
    pixels = np.loadtxt(tmp_path / "survey" / "anchors.csv", int, delimiter=",", skiprows=1, usecols=(1, 2))
    rows = "".join(f"{line},{sample},{TRUTH[line, sample]}\n" for line, sample in pixels)
    (labels := tmp_path / "labels.csv").write_text(f"line,sample,class\n{rows}")
    clusters = (out / "model.bin").read_bytes()
    assert process(capture, "--out", out, "--labels", labels).returncode == 0
    assert (written(out) == TRUTH).mean() > 0.9
    assert (out / "model.1.bin").read_bytes() == clusters
    assert (classify(CUBE, model=(out / "model.bin").read_bytes()).labels == TRUTH).mean() > 0.9


@pytest.mark.parametrize("interleave", ["bip", "bil", "bsq"])
def test_envi_with_a_calibration(interleave, model, tmp_path):
    gain = np.random.default_rng(0).choice([0.25, 0.5], NEXT.shape[1:])
    (tables := tmp_path / "camera.npz").write_bytes(dump_calibration(make_calibration(gain)))
    counts = (NEXT / gain).astype(np.uint16)
    envi.save_image(tmp_path / "scene.hdr", counts, interleave=interleave)
    ran = process(tmp_path / "scene.hdr", "--out", tmp_path / "out", "--model", model, "--calibration", tables)
    assert "fit good" in ran.stdout
    assert_array_equal(written(tmp_path / "out"), classify(counts, model=model.read_bytes(), calibration=tables).labels)


def test_hypso_values(capture, model, tmp_path):
    assert process(capture, "--out", tmp_path / "out", "--model", model, "--hypso-values").returncode == 0
    ours = classify(NEXT, model=model.read_bytes()).labels
    assert_array_equal(written(tmp_path / "out"), np.array([255, 2, 1, 0])[ours])


def test_a_cut_cube_is_mapped_as_far_as_it_goes(capture, model, tmp_path):
    os.truncate(capture / "hsi0" / "binned_cube.bip", NEXT[:77].nbytes + 100)
    ran = process(capture, "--out", tmp_path / "out", "--model", model)
    assert (ran.returncode, "has 77 of its 130 lines" in ran.stderr) == (0, True)
    assert (written(tmp_path / "out")[:77] == TRUTH[:77]).mean() > 0.9
    assert not written(tmp_path / "out")[77:].any()
    succeed("decode", tmp_path / "out" / "downlink.bin", "--out", tmp_path / "decoded")
    assert "cut short" in report(tmp_path / "decoded")["notes"][0]


@pytest.mark.parametrize("renames", [1, 3, 4, 5])
def test_a_kill_leaves_no_part_of_a_file_and_no_mix_of_two_runs(renames, capture, model, tmp_path):
    out = tmp_path / "out"
    assert process(capture, "--out", out, "--model", model, "--hypso-values").returncode == 0
    dying = (
        "import itertools, os, sys; from flight_app.__main__ import main; turns = itertools.count();"
        f"sys.addaudithook(lambda event, _: event == 'os.rename' and next(turns) == {renames}"
        " and os.kill(os.getpid(), 9)); main()"
    )
    assert process(capture, "--out", out, "--model", model, program=("-B", "-c", dying)).returncode == -9
    assert not (out / "downlink.bin").exists()
    if (out / "labels.bin").exists() and (out / "labels.bin.previous").exists():
        assert_array_equal(written(out), classify(NEXT, model=model.read_bytes()).labels)
    assert process(capture, "--out", out, "--model", model).returncode == 0
    assert sorted(path.name for path in out.iterdir()) == ["downlink.bin", "labels.bin", "verdict.json"]


def contents(out):
    return {path.name: path.read_bytes() for path in out.iterdir()}


def test_a_second_run_into_a_folder_is_refused_and_touches_nothing(capture, model, tmp_path):
    arguments = capture, "--out", (out := tmp_path / "out"), "--model", model
    waiting = (
        "import sys; from flight_app.__main__ import main;"
        "sys.addaudithook(lambda event, paths: event == 'os.rename' and str(paths[1]).endswith('downlink.bin')"
        " and input('waiting\\n')); sys.exit(main())"
    )
    command = [sys.executable, "-c", waiting, "--process", *arguments]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as first:
        assert first.stdout.readline() == "waiting\n"
        before, second = contents(out), process(*arguments, "--hypso-values")
        after = contents(out)
        first.communicate("\n")
    assert (second.returncode, second.stderr.count("\n"), "another --process" in second.stderr) == (2, 1, True)
    assert (after, first.returncode) == (before, 0)
    assert sorted(contents(out)) == ["downlink.bin", "labels.bin", "verdict.json"]


@pytest.mark.parametrize("slip", [("--theta", 0), ("--extend", "model.bin")])
def test_a_slip_in_the_options_withdraws_nothing(slip, capture, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / "downlink.bin").write_bytes(b"earlier")
    assert process(capture, "--out", out, *slip).returncode == 2
    assert contents(out) == {"downlink.bin": b"earlier"}


def test_a_full_card_does_not_cost_the_earlier_result(capture, model, tmp_path):
    arguments = capture, "--out", (out := tmp_path / "out"), "--model", model
    assert process(*arguments).returncode == 0
    earlier = {f"{name}.previous": data for name, data in contents(out).items()}
    full = (
        "import resource, sys; from flight_app.__main__ import main;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); sys.exit(main())"
    )
    for _ in range(2):
        assert process(*arguments, program=("-B", "-c", full)).returncode == 1
        assert contents(out) == earlier


def test_a_refused_first_run_leaves_no_folder(tmp_path):
    assert process(tmp_path / "nothing", "--out", tmp_path / "out").returncode == 2
    assert not list(tmp_path.iterdir())


def test_each_line_is_read_once(model):
    lines = []
    cube = replace(
        from_array(NEXT), read_stored=lambda start, stop: lines.extend(range(start, stop)) or NEXT[start:stop]
    )
    with reading_ahead(cube) as source:
        map_whole(
            observe(source, cube.metadata, None),
            Request(Settings(), load_model(model.read_bytes())),
            (),
            Circumstances(NEXT.dtype),
        )
    assert sorted(lines) == list(range(len(NEXT)))


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["{tmp}/nothing", "--out", "{tmp}/out"], "No such file"),
        (["{tmp}", "--out", "{tmp}/out"], "neither a HYPSO capture"),
        (["{tmp}/capture"], "needs --out"),
        (["{tmp}/capture", "--out", "{tmp}/capture/capture_config.ini"], "as the output folder"),
        (["{tmp}/capture", "--out", "{tmp}/out", "--model", "{tmp}/capture/capture_config.ini"], "capture_config.ini"),
        (["{tmp}/capture", "--out", "{tmp}/out", "--hypso-values"], "sea, land or cloud"),
    ],
)
def test_refusals(arguments, reason, capture, tmp_path):
    ran = process(*(argument.format(tmp=tmp_path) for argument in arguments))
    assert (ran.returncode, ran.stderr.count("\n"), reason in ran.stderr) == (2, 1, True), ran.stderr
    assert not list(tmp_path.glob("out/*"))

"""The earlier releases, installed from their commits, against this one."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.protocol import dictionary as d
from flight_app.protocol.schema import Apid
from ground_sim.inputs import open_cube
from tests.support.bench import bench, messages
from tests.support.commandline import map_in, succeed
from tests.support.formats import as_envi, lost_keys
from tests.support.mission import QUIET, a_pass, cubes_in_the_index, take
from tests.support.public import accuracy, scene
from tests.support.scenes import fields, some_labels, write_labels
from tests.support.tools import ROOT, need

RELEASES = {"1.0": "c91e283", "1.1": "a134b14", "1.2": "9b9aaaa"}
CUBE, TRUTH = fields(lines=40, noise=300)
LABELS = some_labels(TRUTH)


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    need("git")
    folder = tmp_path_factory.mktemp("release")
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder / "source"], check=True)
    subprocess.run(["git", "checkout", "--quiet", RELEASES[request.param]], cwd=folder / "source", check=True)
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    subprocess.run([folder / "venv/bin/pip", "install", "--quiet", "--no-compile", folder / "source"], check=True)
    return folder / "venv/bin"


@pytest.fixture
def has_extracts(request):
    return request.node.callspec.params["release"] not in ("1.0", "1.1")


def interface_of(python, folder):
    return json.loads(subprocess.check_output([python, Path(__file__).with_name("interface.py")], cwd=folder))


def test_its_commands_flags_parameters_and_packets_are_all_kept(release, tmp_path):
    theirs, ours = interface_of(release / "python", tmp_path), interface_of(sys.executable, tmp_path)
    assert "anchorline classify --labels" in theirs["arguments"] and "classify(theta)" in theirs["parameters"]
    assert theirs["arguments"].keys() - ours["arguments"].keys() == set()
    for name, then in theirs["arguments"].items():
        now = ours["arguments"][name]
        assert now["required"] <= then["required"], name
        assert now["values"] == then["values"] or (then["values"] is None and now["values"] in ("?", "+", "*")), name
        assert not now["choices"] or set(then["choices"] or ()) <= set(now["choices"]), name
    assert {name: ours["parameters"].get(name) for name in theirs["parameters"]} == theirs["parameters"]
    assert "segment" in theirs["packets"]
    for name, then in theirs["packets"].items():
        now = ours["packets"][name]
        assert now["layout"] == then["layout"], name
        assert all(new[: len(old)] == old for old, new in zip(then["choices"], now["choices"], strict=True)), name


def test_a_script_for_it_gets_the_same_files_and_keys_and_its_results_open(release, request, tmp_path):
    cube, labels = as_envi(tmp_path / "cube", CUBE), write_labels(tmp_path / "labels.csv", LABELS)
    np.save(truth := tmp_path / "truth.npy", TRUTH)
    has_one_shot = request.node.callspec.params["release"] != "1.0"
    theirs, ours = tmp_path / "theirs", tmp_path / "ours"
    for tools, out in (release, theirs), (Path(sys.executable).parent, ours):
        commands = [["anchorline", "classify", cube, "--truth", truth, "--anchors", "20", "--out", out]]
        commands += [["anchorline-flight", "--process", cube, "--labels", labels, "--out", out / "raw"]] * has_one_shot
        for program, *words in commands:
            subprocess.run([tools / program, *words], check=True, cwd=tmp_path)
    assert [path for path in theirs.rglob("*") if not (ours / path.relative_to(theirs)).exists()] == []
    for path in theirs.rglob("*.json"):
        stored, written = (json.loads(each.read_bytes()) for each in (path, ours / path.relative_to(theirs)))
        assert lost_keys(stored, written) == [], path.name
    assert (classify(CUBE, model=(theirs / "model.bin").read_bytes()).labels == map_in(theirs)).mean() >= 0.99
    if has_one_shot:
        succeed("decode", theirs / "raw/downlink.bin", "--out", tmp_path / "decoded")
        assert map_in(tmp_path / "decoded").tobytes() == (theirs / "raw/labels.bin").read_bytes()


def test_its_decoder_passes_over_finds_and_places(release, tmp_path):
    samples = ROOT / "tests/formats/1.3"
    recording = samples / "station/capture-1-run-1/downlink.bin"
    subprocess.run([release / "anchorline", "decode", recording, "--out", tmp_path], check=True, cwd=tmp_path)
    assert_array_equal(map_in(tmp_path), np.load(samples / "map.npy"))


def test_its_send_and_station_work_with_this_payload(release, has_extracts, tmp_path):
    with bench(apids=QUIET, ask=5) as b:
        b.rig.config_file.write_text(b.rig.config_file.read_text().replace("ask = 5\n", ""))  # a key that it lacks

        def run(command, *words):
            arguments = [release / "anchorline", command, "--config", b.rig.config_file, *map(str, words)]
            return subprocess.check_output(arguments, text=True, cwd=tmp_path, timeout=120)

        b.send(messages(CUBE))
        b.expect(d.RUN_FINISHED)
        run("send", "set-parameter", "theta", 999)
        assert "theta=999" in run("send", "get-parameter", "theta")
        assert "lines_stored=40" in run("send", "list-captures")
        run("send", "labels", 1, write_labels(tmp_path / "labels.csv", LABELS))
        b.command(d.EXTRACT, capture=1, classes=b"all")
        run("station", "--out", "pass", "--until-idle")
        assert_array_equal(map_in(tmp_path / "pass/capture-1-run-2"), classify(CUBE, labels=LABELS, theta=999).labels)
        if has_extracts:
            assert_array_equal(open_cube(tmp_path / "pass/capture-1-run-3/extract.hdr")[:], CUBE)
            assert b.command(d.LIST_EXTRACTS) == []
        a_pass(b, tmp_path / "pass")  # ours carries on in its folder
        assert_array_equal(open_cube(tmp_path / "pass/capture-1-run-3/extract.hdr")[:], CUBE)
        subprocess.run(
            [release / "anchorline", "decode", "pass/downlink.bin", "--out", "decoded"], cwd=tmp_path, check=True
        )
        assert_array_equal(map_in(tmp_path / "decoded"), map_in(tmp_path / "pass/capture-1-run-2"))
        if has_extracts:
            assert_array_equal(open_cube(tmp_path / "decoded/extract.hdr")[:], CUBE)


def test_our_station_and_queue_work_with_its_payload(release, tmp_path):
    with bench(patch=None, apids=QUIET) as b:
        b.rig.config_file.write_text(b.rig.config_file.read_text().replace("ask = 0\n", ""))
        b.payload = b.rig.start([str(release / "anchorline-flight")])
        take(b, CUBE, CUBE)
        succeed("send", "--queue", tmp_path, "delete-capture", 1)
        assert a_pass(b, tmp_path).status == 0
    assert cubes_in_the_index(tmp_path) == [2]


def test_its_payload_maps_with_a_trained_model(release, tmp_path):
    np.save(tmp_path / "cube.npy", CUBE)
    np.save(tmp_path / "truth.npy", TRUTH)
    succeed("train", tmp_path / "cube.npy", "--labels", tmp_path / "truth.npy", "--out", tmp_path)
    with bench(patch=None) as b:
        b.rig.config_file.write_text(b.rig.config_file.read_text().replace("ask = 0\n", ""))
        b.payload = b.rig.start([str(release / "anchorline-flight")])
        b.session.wait_for_housekeeping(lambda now: now["healthy"] == "yes")
        b.go_live((tmp_path / "model.bin").read_bytes())
        assert accuracy(b.capture(CUBE).labels, TRUTH) > 0.95
        assert "selected=yes" in succeed("send", "--config", b.rig.config_file, "list-models")


def test_its_model_does_no_worse_on_another_date(release, data, tmp_path):
    (first, truth), (later, _) = scene(data, "slovenia_3"), scene(data, "slovenia_4")
    for name, array in ("first", first), ("later", later), ("truth", truth):
        np.save(tmp_path / f"{name}.npy", array)
    for words in (
        "first.npy --truth truth.npy --anchors 40 --out first",
        "later.npy --model first/model.bin --out later",
    ):
        subprocess.run([release / "anchorline", "classify", *words.split()], cwd=tmp_path, check=True)
    model = (tmp_path / "first/model.bin").read_bytes()
    assert (classify(first, model=model).labels == map_in(tmp_path / "first")).mean() >= 0.99
    assert accuracy(classify(later, model=model).labels, truth) >= accuracy(map_in(tmp_path / "later"), truth)


def test_its_store_opens_with_its_captures_models_and_unsent_products(release, has_extracts, tmp_path):
    with bench(patch=None, apids=QUIET) as b:
        b.rig.config_file.write_text((settings := b.rig.config_file.read_text()).replace("ask = 0\n", ""))
        b.payload = b.rig.start([str(release / "anchorline-flight")])
        b.session.wait_for_housekeeping(lambda now: now["healthy"] == "yes")
        b.send(messages(CUBE))
        b.expect(d.RUN_FINISHED)
        b.session.send_labels(1, LABELS, {})
        model = b.command(d.LIST_MODELS)[-1]["model"]
        b.command(d.SELECT_MODEL, model=model)
        if has_extracts:
            b.command(d.EXTRACT, capture=1, classes=b"all")
            extract = b.expect(d.EXTRACT_STARTED)["run"]
        b.kill()
        b.rig.config_file.write_text(settings)
        b.start()
        b.session.listen(Apid.PRODUCTS)
        unsent = b.outcome(1).labels
        assert (unsent == TRUTH).mean() > 0.9
        assert b.command(d.LIST_MODELS)[-1]["selected"] == "yes"
        b.command(d.REPROCESS, capture=1, model=model)
        assert (b.outcome(1).labels == unsent).mean() > 0.99
        if has_extracts:
            assert [entry["run"] for entry in b.command(d.LIST_EXTRACTS)] == [extract]
            a_pass(b, tmp_path)
            assert_array_equal(open_cube(tmp_path / f"capture-1-run-{extract}/extract.hdr")[:], CUBE)
        assert not b.all(d.STORE_DAMAGED)

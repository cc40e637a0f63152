"""A capture's page stays current, and its commands work."""

import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np

from flight_app.protocol import dictionary as d
from ground_sim.inputs import open_cube
from ground_sim.inputs.made_for import mark_of
from ground_sim.results.page.stored import StoredPage
from tests.support.bench import bench
from tests.support.commandline import call, refused, report, succeed
from tests.support.mission import CLEAR, QUIET, RULES, STRANGE, TRUTH, a_pass, model_with, take
from tests.support.scenes import some_labels


def shown(folder):
    data = StoredPage.read(folder).data
    return data | data.get("capture", {}).get("takes", {})


def run(step):
    for command in step["commands"]:
        succeed(*shlex.split(command)[1:])


def labels_for(path, mark):
    rows = "".join(f"{line},{sample},{number},{mark}\n" for line, sample, number in some_labels(TRUTH, each=4))
    path.write_text(f"line,sample,class,made_for\n{rows}")
    return path


def test_a_captures_page_is_written_again_only_when_it_has_news(tmp_path):
    out = tmp_path / "mission"
    clear, strange = out / "capture-1-run-1", out / "capture-2-run-2"
    with bench(rules=RULES, apids=QUIET) as b:
        b.go_live(model_with())
        take(b, CLEAR, STRANGE)
        a_pass(b, out)
        assert shown(strange)["anchors"] == shown(out / "capture-2-run-3")["anchors"] != []
        assert shown(out / "capture-2-run-3")["capture"]["runs"][0]["href"] == "capture-2-run-2/report.html"
        assert not shown(clear)["anchors"]

        untouched = (strange / "report.html").stat().st_mtime_ns
        run(shown(clear)["next"]["unasked"])
        for _ in range(2):
            succeed("send", "--queue", out, "extract", 1, "--classes", "Cloud")
        a_pass(b, out)
        assert shown(clear)["anchors"] and (strange / "report.html").stat().st_mtime_ns == untouched
        extracts = shown(clear)["capture"]["extracts"]
        assert len({each["title"] for each in extracts}) == 2 and all(each["done"] == 1 for each in extracts)
        assert [(out / file["href"]).exists() for file in extracts[0]["files"]] == [True] * 3

        with closing(sqlite3.connect(out / "mission.sqlite")) as record, record:
            record.execute("UPDATE runs SET card = json_remove(card, '$.model')")
        old = StoredPage.read(clear)  # as an earlier release wrote it
        del old.data["next"], old.data["capture"]
        (clear / "report.html").write_bytes(old.with_data())
        (tmp_path / "rules.txt").write_text("otherwise: low priority, cube may go\n")
        succeed("send", "--queue", out, "set-rules", tmp_path / "rules.txt")
        b.command(d.DELETE_CAPTURE, capture=2)
        a_pass(b, out)
    assert (report(clear)["verdict"]["priority"], shown(clear)["capture"]["verdict"]["priority"]) == ("normal", "low")
    assert " extend 1 1 " in shown(clear)["next"]["saved"]["commands"][0]
    assert shown(strange)["next"]["saved"]["commands"] == []


def test_withheld_pixels_come_by_the_pages_command_and_a_local_file_can_be_sent(tmp_path):
    out, folder = tmp_path / "mission", tmp_path / "mission/capture-1-run-1"
    with bench(rules=["otherwise: keep it, send summary only"], apids=QUIET, ask=12) as b:
        b.go_live(model_with())
        take(b, STRANGE, CLEAR)
        a_pass(b, out)
        assert "resend-run 1" in shown(folder)["next"]["unasked"]["commands"][0]
        run(shown(folder)["next"]["unasked"])
        labels = labels_for(tmp_path / "labels.csv", "cube first.hdr #0123abcd")
        succeed("send", "--queue", out, "extend", "selected", 2, labels, "--select")
        assert a_pass(b, out).status == 0
        assert shown(folder)["anchors"]
        assert b.command(d.GET_PARAMETER, parameter="model")[0]["value"] == 2
    assert "--select goes with" in refused("send", "--queue", out, "ping", "--select")


def test_a_processed_captures_page_finds_the_capture_and_the_model(tmp_path):
    CLEAR.astype("<u2").tofile(tmp_path / "a fjord.img")
    lines, samples, bands = CLEAR.shape
    (tmp_path / "a fjord.hdr").write_text(
        f"ENVI\nlines = {lines}\nsamples = {samples}\nbands = {bands}\n"
        "data type = 12\ninterleave = bip\nbyte order = 0\n"
    )
    (tmp_path / "sea.bin").write_bytes(model_with())
    flight = [sys.executable, "-m", "flight_app"]
    subprocess.run([*flight, "--process", "a fjord.hdr", "--model", "sea.bin", "--out", "r"], cwd=tmp_path, check=True)
    succeed("decode", tmp_path / "r", "--mission", tmp_path / "mission")
    page = shown(tmp_path / "mission/a_fjord")
    labels_for(tmp_path / page["labelsFile"], "")
    program, *words = shlex.split(page["next"]["saved"]["commands"][0])
    assert program == "anchorline-flight" and str(tmp_path / "sea.bin") in words
    subprocess.run([*flight, *words], cwd=tmp_path, check=True)
    assert (tmp_path / "r-labelled/model.bin").exists()


def test_train_notes_labels_of_another_cube_whatever_the_files_are_called(tmp_path):
    for name, cube in {"first": CLEAR, "copy": CLEAR, "next": CLEAR + 1}.items():
        np.save(tmp_path / f"{name}.npy", cube)
    labels = labels_for(tmp_path / "labels.csv", mark_of(tmp_path / "first.npy", open_cube(tmp_path / "first.npy")))
    cubes = tmp_path / "copy.npy", tmp_path / "next.npy"
    ran = call("train", *cubes, "--labels", labels, labels, "--out", tmp_path / "trained")
    (note,) = (line for line in (ran.out + ran.err).splitlines() if "another cube" in line)
    assert ran.status == 0 and "next.npy" in note

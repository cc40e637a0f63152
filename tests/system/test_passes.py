"""What waits between passes, and the station that works them."""

import html
import json
import re
import shutil
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Command, encode_command
from flight_app.protocol.schema import Apid
from ground_sim.station.queue import enqueue, queued
from ground_sim.station.session import Session
from tests.support.bench import bench, messages, with_keys
from tests.support.commandline import ANCHORLINE, eventually, map_in, refused, succeed
from tests.support.scenes import fields, some_labels, write_labels
from tests.support.tools import ROOT

CUBE, TRUTH = fields(lines=30)
DEAF = Apid.REPLIES, Apid.HOUSEKEEPING


def station(b, out, *more):
    return succeed("station", "--config", b.rig.config_file, "--out", out, "--until-idle", "--seconds", 50, *more)


def stored(b, words):
    return eventually(lambda: words in (b.store / "log").read_bytes())


@pytest.mark.parametrize("apids", [DEAF, tuple(Apid)], ids=["nobody subscribes", "a radio takes everything"])
def test_a_plain_station_after_a_power_cycle_gets_the_events_from_before_it(apids, tmp_path):
    with bench(apids=apids, capture_quota=CUBE.nbytes // 1024 + 1) as b:
        start, *rest = messages(CUBE)
        b.send([with_keys(start, name="<b>fjord</b>", place=[63.4, 10.4], time=1.79e9), *rest, *messages(CUBE)])
        stored(b, b"capture_quota")
        stored(b, b"fjord")
        b.kill()
        b.start()
        lines = station(b, tmp_path).splitlines()
        assert any(" capture_refused " in line for line in lines)
        first = next(line for line in lines if line.startswith(("capture ", "wrote ")))
        assert first.startswith("capture 1: 2026-09-21T14:13:20Z; fit none; normal priority, keep it; 63.40N 10.40E; ")
        assert b.command(d.RESEND_LOG) == [{"logged": 0, "undelivered": 0, "runs": bytes(4)}]
        assert re.search("housekeeping_history .*boots=1", succeed("decode", tmp_path / "downlink.bin", "--list"))
        assert not re.search("capture|wrote", station(b, tmp_path).replace(str(tmp_path), ""))
    index = (tmp_path / "index.html").read_text()
    assert html.escape("<b>fjord</b>") in index and "<b>fjord" not in index


def test_a_station_that_only_listens_delivers_nothing(tmp_path):
    with bench(apids=DEAF) as b:
        b.send(messages(CUBE))
        b.session.wait_for_housekeeping(lambda now: now["newest_run"] and not now["jobs"])
        station(b, tmp_path, "--listen-only")
        assert map_in(tmp_path / "capture-1-run-1").all()
        assert b.command(d.LIST_VERDICTS)[0]["delivered"] == "no"
        assert "wrote" not in station(b, tmp_path)
        assert b.command(d.LIST_VERDICTS)[0]["delivered"] == "yes"


def test_times_from_before_the_clock_was_set_are_corrected_or_marked(tmp_path):
    with bench(apids=DEAF, clock="ground") as b:
        for capture in (1, 2):
            began = time.time()
            b.send(messages(CUBE))
            b.session.wait_for_housekeeping(lambda now: now["newest_run"] == capture and not now["jobs"])  # noqa: B023
            if capture == 1:
                stored(b, b"cluster")
                b.kill()
                b.start()
        ended = time.time()
        assert b.heard[-1].time < 1e6
        station(b, tmp_path)
        dates = re.findall(r"<b>(\d)</b>.*?<p>(.*?)</p>", (tmp_path / "index.html").read_text())
        seconds = {time.strftime("%F %T UTC", time.gmtime(t)) for t in range(int(began) - 2, int(ended) + 2)}
        assert dict(dates)["1"] == "clock not set" and dict(dates)["2"] in seconds
        succeed("send", "--config", b.rig.config_file, "set-time", "2031-01-02 03:04+01:00")
        b.session.wait(lambda: 0 <= b.heard[-1].time - 1_925_085_840 < 60)
    assert "not a time" in refused("send", "--key", "none", "set-time", "2/1/31")


def test_queued_commands_go_in_order_at_the_next_pass_and_a_failure_cancels_only_what_relies_on_it(tmp_path):
    out, labels = tmp_path / "mission", write_labels(tmp_path / "labels.csv", some_labels(TRUTH))
    for words in (("labels", 1, labels), ("pin-capture", 9), ("delete-captures", 1, 9, "all"), ("pin-capture", 1)):
        succeed("send", "--queue", out, *words)
    labels.unlink()
    assert "labels.csv" in refused("send", "--queue", out, "labels", 1, labels)
    with bench() as b:
        b.capture(CUBE)
        assert "`pin-capture 9` failed" in refused(
            "station", "--config", b.rig.config_file, "--out", out, "--until-idle"
        )
        assert_array_equal(map_in(out / "capture-1-run-2"), classify(CUBE, labels=some_labels(TRUTH)).labels)
        assert b.command(d.LIST_VERDICTS)[0]["pinned"] == "yes"
    outcomes = [entry.content["outcome"].split(",")[0].split(":")[0] for entry in queued(out, done=True)]
    assert outcomes == ["completed", "failed", "cancelled", "completed"]
    assert "pin-capture 9: failed" in (out / "index.html").read_text().split('id="board"')[0]


def test_a_queued_command_whose_reply_was_lost_with_the_pass_does_not_run_twice(tmp_path):
    with bench() as b:
        b.capture(CUBE)
        enqueue(tmp_path, "reprocess", ["1"], [], None)
        with closing(Session(b.rig.link, timeout=30, apids=[Apid.HOUSEKEEPING])) as unanswered:
            unanswered.on_order = queued(tmp_path)[0].follow
            unanswered.submit(d.REPROCESS, capture=1, model=0)
            unanswered.wait_for_housekeeping(lambda now: now["newest_run"] == 2 and not now["jobs"])
        assert "reprocess 1: completed" in station(b, tmp_path)
        assert len(b.command(d.LIST_PRODUCTS)) == 2


def test_an_upload_sends_only_what_is_not_on_board_even_after_a_reset():
    data = np.random.default_rng(0).bytes(400_000) + bytes(999)  # more than one report's worth
    with bench() as b:
        number = b.session.upload(data)
        whole = b.session.uplink_bytes
        b.kill()
        with (b.store / "uploads" / f"{number:08x}").open("r+b") as file:
            for part in (3, 2000):
                file.seek(189 * part)
                file.write(bytes(189 * 10))
        b.start()
        b.session.upload(data)
        assert 20 * 256 <= b.session.uplink_bytes - whole < 30 * 256
        part = {"upload": number, "size": len(data), "offset": 5, "data": b"torn"}
        b.uplink.send(encode_command(Command(d.UPLOAD_PART, part, time.time_ns() // 1000, 0, 7), b.rig.link.key))
        b.session.wait(lambda: any(packet.destination == 7 and packet.message is d.COMPLETED for packet in b.heard))
        b.session.upload(data)
        assert (b.store / "uploads" / f"{number:08x}").read_bytes() == data


def peak_kibibytes(folder):
    measure = "import resource as r, subprocess as s, sys; s.check_call(sys.argv[1:], stdout=s.DEVNULL);"
    measure += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    link = f"--telemetry=ipc://{folder}/none", f"--commands=ipc://{folder}/neither", "--listen-only"
    command = [*ANCHORLINE, "station", *link, "--out", folder, "--seconds", "0.2"]
    return int(subprocess.check_output([sys.executable, "-c", measure, *command]))


def test_a_station_starts_on_a_recording_of_1_gib_in_the_memory_of_an_empty_one(tmp_path):
    (large := tmp_path / "large").mkdir()
    with bench() as b:
        b.capture(CUBE)
        station(b, large)
    packets = (large / "downlink.bin").read_bytes()
    (large / "mission.sqlite").unlink()  # as an earlier release leaves it
    with (large / "downlink.bin").open("r+b") as file:
        file.seek(2**30)
        file.write(packets * (2**21 // len(packets)))
    assert peak_kibibytes(large) < peak_kibibytes(tmp_path / "empty") + 4096
    assert 'href="capture-1-run-1/report.html"' in (large / "index.html").read_text()


def test_the_recording_of_an_earlier_station_is_carried_on(tmp_path):
    shutil.copy(ROOT / "tests/formats/1.1/calibrated/downlink.bin", tmp_path)
    peak_kibibytes(tmp_path)
    assert_array_equal(map_in(tmp_path / "capture-1-run-2"), np.load(ROOT / "tests/formats/1.1/calibrated/map.npy"))
    assert json.loads((tmp_path / "capture-1-run-2/report.json").read_bytes())["capture"]["name"] == "drawn"

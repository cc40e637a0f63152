import configparser
import signal
import socket
import subprocess
import sys

import pytest

from flight_app.protocol import dictionary as d
from ground_sim.station.session import CommandFailed
from tests.support.bench import bench, messages
from tests.support.scenes import fields
from tests.support.tools import ROOT

CUBE, _ = fields(lines=20)
WRONG_KERNEL = "import flight_app.kernels as k; f = k.solve; k.solve = lambda *a: f(*a)[:, ::-1]"


def poisoned(action):
    """A patch that does `action` on a capture of 19 lines."""
    return f"""
import os, time, flight_app.classifier.survey as s
sound = s.Survey.unanswered
s.Survey.unanswered = lambda self: {action} if self.lines == 19 else sound(self)
"""


def test_a_worker_that_throws_is_reported_and_goes_on():
    intake = (
        "import flight_app.payload.intake.receiver as i; f = i.decode_frame\n"
        "i.decode_frame = lambda p: f(p) if p[0] else [][1]"
    )
    with bench(patch=poisoned("1 / 0") + intake) as b:
        b.send([[b""]])
        assert b.expect(d.WORKER_FAILED)["worker"] == "intake"
        b.send(messages(CUBE[:19]))
        assert "ZeroDivisionError" in b.expect(d.WORKER_FAILED, 2)["reason"]
        assert b.capture(CUBE).labels.all()


@pytest.fixture
def systemd(tmp_path_factory, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(address := str(tmp_path_factory.mktemp("s") / "notify"))
        listener.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", address)
        yield listener


def told_until(systemd, last):
    return list(iter(lambda: systemd.recv(99).decode(), last))


def test_a_hung_payload_answers_and_feeds_the_watchdog_until_it_ends_itself(systemd):
    with bench(patch=poisoned("time.sleep(999)"), worker_timeout=1500) as b:
        told_until(systemd, "STATUS=healthy\nREADY=1")
        b.send(messages(CUBE[:19]))
        assert b.expect(d.WORKER_HUNG)["worker"] == "processor"
        told_until(systemd, "STATUS=hung: processor\nREADY=1")
        assert b.command(d.PING) == [{}]
        b.session.wait_for_housekeeping(lambda now: now["healthy"] == "no")
        assert told_until(systemd, "STOPPING=1").count("WATCHDOG=1") >= 2
        assert "hung" in b.expect(d.STOPPING)["reason"]
        assert b.payload.process.wait() == 1


def test_a_failed_self_test_is_ready_so_that_it_stays_up(systemd):
    with bench(patch=None) as b:
        b.launch(WRONG_KERNEL)
        told_until(systemd, "STATUS=the self-test failed\nREADY=1")
        assert systemd.recv(99) == b"WATCHDOG=1"


def test_the_unit_lets_the_store_lie_on_any_mount():
    unit = configparser.ConfigParser()
    unit.read(ROOT / "hardware" / "bundle" / "anchorline.service")
    assert unit["Service"]["ProtectSystem"] == "full"


def test_power_cuts_do_not_set_a_healthy_capture_aside():
    with bench(patch=poisoned("time.sleep(999)")) as b:
        b.send(messages(CUBE[:19]))
        for cut in range(1, 6):
            b.expect(d.RUN_STARTED, cut)
            b.kill()
            b.start(poisoned("time.sleep(999)") if cut < 5 else "")
        assert b.outcome(1).labels.all()
        assert not b.all(d.CAPTURE_SET_ASIDE)


def test_a_capture_that_always_crashes_the_payload_is_set_aside():
    fatal = poisoned("os.abort()")
    with bench(patch=fatal) as b:
        b.send(messages(CUBE[:19]))
        for _ in range(3):
            assert b.payload.process.wait() == -signal.SIGABRT
            b.launch(fatal)
        assert b.expect(d.CAPTURE_SET_ASIDE)["capture"] == 1
        assert b.capture(CUBE).labels.all()
        assert [capture["state"] for capture in b.command(d.LIST_CAPTURES)] == ["set_aside", "stored"]


def test_sigterm_stops_cleanly_and_is_not_held_against_the_capture():
    waiting = poisoned("[(self._workers.checkpoint(), time.sleep(0.01)) for _ in range(10**5)]")
    with bench(patch=waiting) as b:
        b.send(messages(CUBE[:19]))
        for stop in range(1, 4):
            b.expect(d.RUN_STARTED, stop)
            b.payload.process.terminate()
            assert b.expect(d.STOPPING, stop)["reason"] == "SIGTERM"
            assert b.payload.process.wait() == 0
            b.start(waiting * (stop < 3))
        assert b.outcome(1).labels.all()


def test_a_wrong_kernel_fails_the_self_test_and_captures_are_still_stored():
    with bench(patch=None) as b:
        b.launch(WRONG_KERNEL)
        assert "misclassified" in b.expect(d.SELF_TEST_FAILED)["reason"]
        b.send(messages(CUBE))
        b.expect(d.CAPTURE_STORED)
        with pytest.raises(CommandFailed, match="self-test"):
            b.command(d.REPROCESS, capture=1)
        assert not b.all(d.RUN_STARTED)


def test_a_second_payload_leaves_the_store_alone():
    with bench() as b:
        second = subprocess.run(
            [sys.executable, "-m", "flight_app", "--config", b.rig.config_file], capture_output=True, text=True
        )
        assert (second.returncode, "another payload" in second.stderr) == (2, True)
        assert b.command(d.PING) == [{}]

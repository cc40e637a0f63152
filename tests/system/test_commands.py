import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Command, encode_command
from flight_app.protocol.schema import Apid, Message
from ground_sim.station.session import CommandFailed
from tests.support.bench import bench, messages
from tests.support.commandline import call, map_in, refused, succeed
from tests.support.scenes import some_labels

# Every map is held up for as long as it takes, with the worker still answering for itself.
ENDLESS = """
import time, flight_app.classifier.survey as s
def cluster_model(self):
    while True:
        self._workers.checkpoint()
        time.sleep(0.01)
s.Survey.cluster_model = cluster_model
"""


def failure(b, message, **values):
    with pytest.raises(CommandFailed) as failed:
        b.command(message, **values)
    return failed.value.failure


def value(b, name):
    return b.command(d.GET_PARAMETER, parameter=name)[0]["value"]


def test_parameters_are_range_checked_and_only_saved_ones_survive():
    with bench(seed=5) as b:
        assert failure(b, d.SET_PARAMETER, parameter="theta", value=0) == "bad_argument"
        assert failure(b, d.SET_PARAMETER, parameter="features", value=4) == "bad_argument"
        b.command(d.SET_PARAMETER, parameter="theta", value=1234)
        b.command(d.SAVE_PARAMETERS)
        b.command(d.SET_PARAMETER, parameter="seed", value=9)
        assert value(b, "seed") == 9
        b.kill()
        b.start()
        assert (value(b, "theta"), value(b, "seed")) == (1234, 5)


def test_forged_replayed_and_retried_commands_across_a_restart(scene):
    with bench() as b:
        b.capture(scene.cube)

        def send(counter, attempt=0, key=b.rig.link.key, message=d.REPROCESS):
            b.heard.clear()
            b.uplink.send(encode_command(Command(message, {"capture": 1}, counter, attempt), key))
            b.session.wait(lambda: b.all(d.COMPLETED) or b.all(d.REJECTED))
            return "done" if b.all(d.COMPLETED) else b.all(d.REJECTED)[0]["failure"]

        assert [send(10, key=bytes(32)), send(10), send(10), send(10, attempt=1)] == [
            "forged",
            "done",
            "replayed",
            "done",
        ]
        assert send(10, attempt=2, message=d.DELETE_CAPTURE) == "stale"
        assert send(11, message=Message("new", Apid.COMMANDS, 200, 1, "")) == "unknown_command"
        b.uplink.send(b"noise")
        b.session.wait_for_housekeeping(lambda now: now["commands_corrupt"] == 1)
        assert [b.session.latest[f"commands_{kind}"] for kind in ("accepted", "forged", "replayed")] == [1, 1, 2]
        assert [send(counter, message=d.PING) for counter in (21, 20)] == ["done"] * 2  # one may overtake another
        b.kill()
        b.start()
        assert [send(10, attempt=1), send(10, attempt=3)] == ["replayed", "done"]
        assert {send(counter, message=d.PING) for counter in range(100, 166)} == {"done"}
        assert send(10, attempt=4) == "stale"  # forgotten by now, and still not run again
        assert b.settle()["newest_run"] == 2  # the survey, and one reprocessing


def test_captures_products_and_models_are_listed_reprocessed_and_deleted(scene):
    labels = some_labels(scene.truth)
    with bench() as b:
        clusters = b.capture(scene.cube).labels
        b.capture(scene.cube[:40])
        b.session.send_labels(1, labels, {})  # its survey is no longer in memory
        expected = classify(scene.cube, labels=labels)
        assert_array_equal(b.outcome(1).labels, expected.labels)
        assert b.session.fetch_model(3) == expected.model
        b.session.recovery.only = None
        b.command(d.REPROCESS, capture=2, model=3)
        assert_array_equal(b.outcome(2).labels, classify(scene.cube[:40], model=expected.model).labels)
        b.command(d.REPROCESS, capture=1)
        assert_array_equal(b.outcome(1).labels, clusters)

        assert failure(b, d.SET_MODE, mode="live") == "not_found"
        b.command(d.SELECT_MODEL, model=3)
        assert failure(b, d.DELETE_MODEL, model=3) == "busy"
        b.command(d.DELETE_MODEL, model=1)
        b.command(d.DELETE_CAPTURE, capture=1)
        b.command(d.DELETE_PRODUCTS, run=2)
        assert [(m["model"], m["selected"]) for m in b.command(d.LIST_MODELS)] == [(2, "no"), (3, "yes"), (4, "no")]
        assert [(c["capture"], c["lines_stored"], c["state"]) for c in b.command(d.LIST_CAPTURES)] == [
            (2, 40, "stored")
        ]
        assert [run["run"] for run in b.command(d.LIST_PRODUCTS)] == [1, 3, 4, 5, 6]
        for message, values in (
            (d.REPROCESS, {"capture": 1}),
            (d.SELECT_MODEL, {"model": 1}),
            (d.RESEND_RUN, {"run": 2}),
        ):
            assert failure(b, message, **values) == "not_found"


def test_bad_uploads_fail_with_the_reason(scene):
    with bench() as b:
        b.capture(scene.cube)
        with pytest.raises(CommandFailed, match="line 100, sample 0 is outside"):
            b.session.send_labels(1, np.array([[100, 0, 1]]), {})
        with pytest.raises(CommandFailed, match="not an Anchorline model"):
            b.session.send_model(b"junk")
        b.command(d.UPLOAD_PART, upload=7, size=9, offset=0, data=b"half")
        assert failure(b, d.INSTALL_MODEL, upload=7) == "bad_argument"
        assert failure(b, d.UPLOAD_PART, upload=7, size=9, offset=8, data=b"xx") == "bad_argument"


def test_ping_and_housekeeping_answer_during_processing_and_abort_stops_it(scene):
    with bench(patch=ENDLESS) as b:
        assert failure(b, d.ABORT) == "not_found"
        b.send(messages(scene.cube))
        b.session.wait_for_housekeeping(lambda now: now["active_run"] == 1)
        assert b.command(d.PING) == [{}]
        assert failure(b, d.DELETE_CAPTURE, capture=1) == "busy"
        b.command(d.ABORT)
        assert b.expect(d.RUN_FAILED)["reason"] == "aborted by command"
        assert b.command(d.LIST_CAPTURES)[0]["state"] == "stored"
        assert b.command(d.LIST_PRODUCTS) == []


def test_a_pass_from_the_command_line(scene, tmp_path):
    with bench(apids=[Apid.HOUSEKEEPING]) as b:
        link = ["--config", b.rig.config_file]
        assert succeed("send", *link, "set-parameter", "features", "Pixel") == "set-parameter: completed\n"
        assert "features=pixel" in succeed("send", *link, "get_parameter", "features")
        succeed("sensor", scene.file, *link)
        b.session.wait_for_housekeeping(lambda now: now["products_waiting"] and not now["jobs"])
        shown = succeed("station", *link, "--out", tmp_path, "--until-idle")
        assert "capture_stored capture=1 lines_stored=100" in shown
        assert "housekeeping healthy=yes" in shown

        succeed("send", *link, "labels", 1, scene.labels)
        succeed("send", *link, "save-model", 2, tmp_path / "model")
        assert "model=3" in succeed("send", *link, "upload-model", tmp_path / "model")
        assert "capture-1-run-1" not in succeed("station", *link, "--out", tmp_path, "--until-idle")
        expected = classify(scene.cube, labels=some_labels(scene.truth), features="pixel")
        assert_array_equal(map_in(tmp_path / "capture-1-run-2"), expected.labels)
        assert (tmp_path / "model").read_bytes() == expected.model
        succeed("send", *link, "resend", 2, "strip", "0:0", 3)
        assert b.session.wait_for_housekeeping(lambda now: now["products_waiting"])["products_waiting"] == 2

        assert "from 1 to 100000" in refused("send", *link, "set-parameter", "theta", 0)
        assert "there is no capture 9" in refused("send", *link, "delete-capture", 9)
        assert "did you mean list-models?" in refused("send", *link, "list-model")
        assert "takes CAPTURE [MODEL]" in refused("send", *link, "reprocess")
        (tmp_path / "other.key").write_text("00" * 32)
        assert "forged" in refused("send", *link, "--key", tmp_path / "other.key", "ping")
        b.kill()
        unanswered = call("send", *link, "--timeout", 0.3, "ping")
        assert (unanswered.status, "has sent nothing" in unanswered.err) == (1, True)


def test_a_flood_of_forgeries_is_counted_and_hardly_answered():
    with bench() as b:
        for counter in range(300):
            b.uplink.send(encode_command(Command(d.PING, {}, counter, 0), bytes(32)))
        uptime = b.session.wait_for_housekeeping(lambda now: now["commands_forged"] == 300)["uptime"]
        assert len(b.all(d.REJECTED)) <= 6 + uptime

"""Which capture a line goes to, and what a capture may take of the disk and the memory."""

from pathlib import Path

import psutil
import pytest
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.inputs.cube import from_array
from flight_app.protocol import dictionary as d
from flight_app.protocol.frames import Frame, Geometry, encode_frame
from ground_sim.simulation import sensor
from tests.support.bench import bench, messages
from tests.support.scenes import fields, some_labels

CUBE, TRUTH = fields(lines=40, noise=300)


def with_token(cube, token):
    return [encode_frame(frame) for frame in sensor.frames(from_array(cube), token)]


def test_lines_that_come_after_a_live_map_is_made_are_mapped():
    model = classify(CUBE, labels=some_labels(TRUTH)).model
    start, *lines, end = messages(CUBE)
    with bench() as b:
        b.go_live(model)
        b.send([start, *lines[:5], *lines[6:9], *lines[10:]])
        b.expect(d.RUN_FINISHED)
        b.send([lines[5], end])
        b.expect(d.RUN_FINISHED, 2)
        b.send([lines[9]])
        b.expect(d.RUN_FINISHED, 3)
        assert_array_equal(b.outcome(1).labels, classify(CUBE, model=model).labels)


@pytest.mark.parametrize("gap", [0, 7])
def test_a_token_used_again_without_its_start_is_a_new_capture(gap):
    first, third = with_token(CUBE, 0), CUBE[::-1].copy()
    del first[1 + gap]
    with bench() as b:
        b.send([*first, *with_token(CUBE[:, ::-1], 1), *with_token(third, 0)[1:]])
        assert_array_equal(b.outcome(3).labels, classify(third, classes=4, anchors=12).labels)
        assert [entry["lines_stored"] for entry in b.command(d.LIST_CAPTURES)] == [39, 40, 40]


def test_lines_do_not_wait_for_the_claim_of_space():
    endless = "import time, flight_app.payload.store.spool as s; s.Spool.claim = lambda self: time.sleep(999)"
    with bench(patch=endless) as b:
        assert b.capture(CUBE).labels.all()


def test_a_start_without_lines_gives_its_space_back():
    geometry = Geometry(956, 684, 120, "uint16")
    with bench() as b:
        b.send([encode_frame(Frame(kind, 9, geometry)) for kind in ("start", "end")])
        b.expect(d.CAPTURE_STORED)
        b.session.wait(lambda: sum(512 * path.stat().st_blocks for path in b.store.rglob("lines.*")) < 2**20)
        assert b.command(d.LIST_CAPTURES)[0]["lines_stored"] == 0


def test_a_message_of_956_parts_is_skipped_unread():
    with bench() as b:
        payload = psutil.Process(b.payload.process.pid)
        before = payload.memory_info().rss
        b.camera.send_multipart([bytes(684 * 120 * 2)] * 956, copy=False)
        assert "more than 3 parts" in b.expect(d.FRAME_OVERSIZED)["reason"]
        status = Path(f"/proc/{payload.pid}/status").read_text().split()
        peak = 1024 * int(status[status.index("VmHWM:") + 1])
        assert peak - before < 30 * 2**20  # of the message's 150
        assert b.capture(CUBE).labels.all()

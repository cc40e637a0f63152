# ruff: noqa: B023 - each wait ends within its turn of the loop
import errno
import os

import pytest
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Command, encode_command
from flight_app.protocol.schema import Apid
from ground_sim.station.session import CommandFailed
from tests.support.bench import bench, messages
from tests.support.disk import CALLS, PLANT, failing
from tests.support.scenes import fields

CUBE = fields(lines=20, samples=24, bands=8)[0]
CLUSTERS = classify(CUBE, classes=4, anchors=12).labels


def told(b):
    return " ".join(str(packet.values.get("reason")) for packet in b.heard)


@pytest.mark.parametrize("call", CALLS)
def test_each_disk_call_fails_in_turn_and_nothing_acknowledged_is_lost(call):
    with bench(patch=PLANT, sensor_timeout=500) as b:
        b.capture(CUBE)
        for sent, fault in enumerate(("EIO", "EROFS", "ENOSPC", "slow"), 2):
            b.heard.clear()
            with failing(b, call, fault) as was_hit:
                b.send(messages(CUBE))
                order = b.session.submit(d.REPROCESS, capture=1)
                b.session.wait(was_hit)
                assert b.command(d.PING) == [{}]  # a slow call has still not returned
                if fault != "slow":
                    b.session.wait(lambda: os.strerror(getattr(errno, fault)) in told(b))
            b.session.wait(lambda: order.has_ended)
            assert fault != "slow" or not order.failure
            b.session.wait_for_housekeeping(lambda now: now["lines_stored"] + now["frames_refused"] == sent * len(CUBE))
            b.settle()
            mapped = [event["capture"] for event in b.all(d.RUN_FINISHED)]
            assert mapped.count(1) == (0 if order.failure else 1)
        b.kill()
        b.start()
        stored = b.command(d.LIST_CAPTURES)
        assert stored[-1]["lines_stored"] == len(CUBE)
        for entry in filter(lambda entry: entry["lines_stored"], stored):
            assert b.outcome(entry["capture"]).labels.all(axis=1).sum() == entry["lines_stored"]
        assert_array_equal(b.outcome(1).labels, CLUSTERS)


def test_a_command_that_cannot_be_recorded_is_refused_and_a_retry_runs_it():
    with bench(patch=PLANT) as b:

        def send(attempt):
            command = Command(d.SET_PARAMETER, {"parameter": "theta", "value": 999}, 7, attempt)
            b.uplink.send(encode_command(command, b.rig.link.key))

        with failing(b, "pwrite", "EIO", "/journal"):
            send(0)
            assert "it was not run" in b.expect(d.REJECTED)["reason"]
            assert not b.all(d.ACCEPTED)
        send(1)
        b.expect(d.COMPLETED)
        assert b.command(d.GET_PARAMETER, parameter="theta")[0]["value"] == 999


@pytest.mark.parametrize(("call", "fault"), [("all", "EIO"), ("open", "EROFS")])
def test_safe_mode_says_why_answers_and_lets_no_replay_in(call, fault):
    with bench(patch=PLANT) as b:
        old = encode_command(Command(d.SET_PARAMETER, {"parameter": "theta", "value": 999}, 7, 0), b.rig.link.key)
        b.uplink.send(old)
        b.expect(d.COMPLETED)
        b.kill()
        with failing(b, call, fault):
            b.launch(PLANT)
            assert os.strerror(getattr(errno, fault)) in b.expect(d.SAFE_MODE)["reason"]
            b.uplink.send(old)
            b.expect(d.REJECTED)
            assert b.command(d.GET_PARAMETER, parameter="theta")[0]["value"] != 999
            with pytest.raises(CommandFailed, match="safe mode"):
                b.command(d.DELETE_CAPTURE, capture=1)
        b.expect(d.SAFE_MODE_ENDED)
        assert_array_equal(b.capture(CUBE).labels, CLUSTERS)


def test_an_unreadable_product_holds_up_neither_commands_nor_other_products():
    with bench(patch=PLANT, apids=(Apid.REPLIES, Apid.EVENTS, Apid.HOUSEKEEPING)) as b:
        for count in (1, 2):
            b.send(messages(CUBE))
            b.expect(d.RUN_FINISHED, count)
        b.kill()
        with failing(b, "all", "EIO", "/products/00000001"):
            b.start(PLANT)
            b.session.listen(Apid.PRODUCTS)
            assert b.expect(d.SEGMENT)["run"] == 2
            assert "run 1 cannot be read" in b.expect(d.DISK_FAILED)["reason"]
            assert b.command(d.PING) == [{}]
        assert_array_equal(b.outcome(1).labels, CLUSTERS)


def test_an_upload_writes_at_most_five_times_its_size():
    """A sync writes every block that was touched since the last."""
    counting = """
import os, sys
dirty, pwrite, fsync = set(), os.pwrite, os.fsync
def counted_pwrite(descriptor, data, offset):
    dirty.update((os.fstat(descriptor).st_ino, n) for n in range(offset // 4096, (offset + len(data) - 1) // 4096 + 1))
    return pwrite(descriptor, data, offset)
def counted_fsync(descriptor):
    blocks = {block for block in dirty if block[0] == os.fstat(descriptor).st_ino}
    dirty.difference_update(blocks)
    with open(os.path.dirname(sys.argv[-1]) + "/blocks", "ab") as tally:
        tally.write(bytes(len(blocks) + 1))  # and one for the inode
    fsync(descriptor)
os.pwrite, os.fsync = counted_pwrite, counted_fsync
"""
    with bench(patch=counting) as b:
        (tally := b.rig.folder / "blocks").write_bytes(b"")
        b.session.upload(os.urandom(32_000))
        assert 32_000 <= 4096 * tally.stat().st_size <= 5 * 32_000

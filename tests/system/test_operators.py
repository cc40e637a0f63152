"""Several senders and several stations on one payload, and PUS as other ground systems speak it."""

import time
from contextlib import closing
from dataclasses import replace

import pytest
import zmq

from flight_app.payload.config import read_key
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import ACCEPTANCE, COMPLETION, START, Command, encode_command
from flight_app.protocol.products import encode_labels
from flight_app.protocol.schema import Apid
from ground_sim.station.session import CommandFailed, Session
from tests.support.bench import bench, messages
from tests.support.commandline import refused, succeed
from tests.support.scenes import fields, some_labels

CUBE, TRUTH = fields(lines=30)
QUIET = Apid.REPLIES, Apid.EVENTS, Apid.HOUSEKEEPING


def send(b, message, values, counter, **header):
    b.uplink.send(encode_command(Command(message, values, counter, 0, **header), b.rig.link.key))


def test_two_operators_after_a_fast_clock_both_have_their_commands_run():
    with bench() as b, closing(Session(b.rig.link, timeout=30, apids=QUIET)) as other:
        send(b, d.PING, {}, ahead := time.time_ns() // 1000 + 3600 * 10**6)
        for session in (b.session, other):
            session.wait_for_housekeeping(lambda now: now["last_counter"] >= ahead)
        other._commander._counter = b.session._commander._counter  # the worst luck
        names = {b.session: "theta", other: "seed"}
        for message, values in ((d.SET_PARAMETER, {"value": 777}), (d.GET_PARAMETER, {})):
            orders = {session: session.submit(message, parameter=name, **values) for session, name in names.items()}
            while not all(order.has_ended for order in orders.values()):
                b.session.turn()
                other.turn()
            assert [order.failure for order in orders.values()] == [None, None]
        for session, order in orders.items():
            assert [(r.values["parameter"], r.values["value"]) for r in order.replies] == [(names[session], 777)]


def test_the_highest_counter_shuts_nobody_out():
    with bench() as b:
        send(b, d.PING, {}, 2**64 - 1)
        assert "shut others out" in b.expect(d.REJECTED)["reason"]
        assert "completed" in succeed("send", "--config", b.rig.config_file, "ping")


def test_a_new_key_is_never_sent_lasts_a_restart_and_starts_the_counters_afresh(tmp_path):
    with bench() as b:
        send(b, d.PING, {}, ahead := time.time_ns() // 1000 + 100 * 365 * 86_400 * 10**6)
        b.expect(d.COMPLETED)
        succeed("send", "--config", b.rig.config_file, "change-key", tmp_path / "next.key")
        b.kill()
        b.start()
        assert b.session.latest["last_counter"] < ahead
        with pytest.raises(CommandFailed, match="forged"):
            b.command(d.PING)
        with closing(Session(replace(b.rig.link, key=(key := read_key(tmp_path / "next.key"))), timeout=30)) as session:
            session.command(d.SET_PARAMETER, parameter="theta", value=999)
        assert not any(key in path.read_bytes() for path in (b.recording, *b.store.glob("journal.*")))


def test_labels_for_a_capture_of_another_store_are_refused(tmp_path):
    with bench() as b:
        b.capture(CUBE)
        other = b.session.latest["store"] ^ 1
        upload = b.session.upload(encode_labels(some_labels(TRUTH), {}, (other, 1)))
        with pytest.raises(CommandFailed, match=f"of store {other}"):
            b.command(d.APPLY_LABELS, capture=1, upload=upload)
        (tmp_path / "old.csv").write_text(f"line,sample,class,made_for\n0,0,1,capture 1 of store {other}\n")
        assert f"of store {other}" in refused("send", "--config", b.rig.config_file, "labels", 1, tmp_path / "old.csv")


def test_acknowledgement_flags_and_the_source_id():
    wanted = {
        0: [d.PONG],
        ACCEPTANCE: [d.ACCEPTED, d.PONG],
        START | COMPLETION: [d.EXECUTION_STARTED, d.PONG, d.COMPLETED],
    }
    with bench() as b:
        for source, flags in enumerate(wanted, 100):
            send(b, d.PING, {}, source, source=source, acknowledge=flags)
        b.expect(d.COMPLETED)
        send(b, d.DELETE_CAPTURE, {"capture": 5}, 200, source=200, acknowledge=0)
        b.expect(d.FAILED)  # a failure needs no flag
        for source, replies in [*enumerate(wanted.values(), 100), (200, [d.FAILED])]:
            assert [packet.message for packet in b.heard if packet.destination == source] == replies


def test_several_parameters_in_one_command_and_a_bad_one_stops_no_other():
    with bench() as b:
        b.command(d.SET_PARAMETER, **d.SET_PARAMETER.of_groups([("theta", 999), ("seed", 4)]))
        with pytest.raises(CommandFailed):
            b.command(d.SET_PARAMETER, **d.SET_PARAMETER.of_groups([("theta", 0), ("seed", 5)]))
        (reply,) = b.command(d.GET_PARAMETER, **d.GET_PARAMETER.of_groups([("seed",), ("theta",)]))
        assert d.PARAMETER_VALUE.groups(reply) == [("seed", 5), ("theta", 999)]


def test_a_subscriber_that_stops_reading_silences_no_other_and_is_dropped():
    impatient = "import flight_app.payload.link.downlink as d; d.STALL_SECONDS = 1"
    with bench(patch=impatient) as b, zmq.Context() as context, context.socket(zmq.SUB) as deaf:
        deaf.rcvhwm, deaf.rcvbuf = 1, 1024
        deaf.subscribe(b"")
        deaf.connect(b.rig.config.telemetry)
        assert deaf.poll(30_000)
        while not b.all(d.SUBSCRIBER_DROPPED):
            assert b.capture(CUBE).labels.all()


def test_a_reply_overtakes_the_backlog_of_a_slow_station():
    with bench(apids=QUIET, anchors=200) as b:
        for count in range(1, 9):
            b.send(messages(fields(lines=30, bands=200, noise=300)[0]))
            b.expect(d.RUN_FINISHED, count)
        b.session.listen(Apid.PRODUCTS)
        with closing(Session(b.rig.link, timeout=30, apids=(Apid.REPLIES, Apid.HOUSEKEEPING))) as other:
            other.command(d.PING)  # while the station reads nothing
        b.settle(8)
        kinds = [packet.message for packet in b.heard if packet.message in (d.PONG, d.SEGMENT)]
        assert kinds.index(d.PONG) < len(kinds) / 4

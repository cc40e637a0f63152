"""Our own side of ZeroMQ, against libzmq and JeroMQ."""

import select
import subprocess
import time
from contextlib import closing
from pathlib import Path

import pytest
import zmq

from flight_app.payload.link import sockets
from flight_app.payload.link.downlink import Downlink
from flight_app.payload.link.sockets import Listener
from flight_app.payload.reports import Reports
from flight_app.payload.store.catalogue import Catalogue, Entry
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import decode_telemetry, topic
from flight_app.protocol.schema import Apid
from flight_app.protocol.segments import piece_segments
from ground_sim.simulation.whole_board import free_ports
from tests.support.bench import bench, messages
from tests.support.commandline import eventually
from tests.support.disk import PLANT, failing
from tests.support.mission import QUIET
from tests.support.scenes import fields
from tests.support.tools import need, unavailable

JEROMQ = Path("/usr/share/java/jeromq.jar")


class Ours:
    def __init__(self, kind):
        self.endpoint, self.strangers = f"tcp://127.0.0.1:{free_ports(1)[0]}", []
        bracketed = self.endpoint.replace("127.0.0.1", "[127.0.0.1]")
        self.listener, self.reports = Listener(bracketed, kind, 3, 2**20, self.strangers.append), Reports()
        self.downlink = Downlink(self.listener, self.reports, 256) if kind == b"PUB" else None

    def turn(self):
        self.listener.watch(poller := select.poll())
        self.listener.serve(dict(poller.poll(5)))
        if self.downlink:
            self.downlink.note_subscriptions()
            self.downlink.pump(10**9, None)
        return True

    def receive(self):
        eventually(lambda: self.turn() and self.listener.inbox)
        return self.listener.inbox.popleft()[1]

    def close(self):
        self.listener.close(0)


@pytest.fixture
def context():
    yield (made := zmq.Context())
    made.destroy(linger=0)


def connected(context, kind, endpoint, *prefixes):
    socket = context.socket(kind)
    for prefix in prefixes:
        socket.subscribe(prefix)
    socket.connect(endpoint)
    return socket


def test_a_sender_gets_the_same_through_our_socket_as_through_libzmqs(context):
    sent = [[b""], [b"a" * 255, b"", b"b" * 256], [bytes(range(256)) * 2000], [b"\x04PING"]]
    with closing(Ours(b"PULL")) as ours, context.socket(zmq.PULL) as theirs:
        theirs.bind("tcp://127.0.0.1:*")
        senders = [connected(context, zmq.PUSH, endpoint) for endpoint in (ours.endpoint, theirs.last_endpoint)]
        for sender in senders:
            for message in sent:
                sender.send_multipart(message)
        assert [ours.receive() for _ in sent] == [theirs.recv_multipart() for _ in sent] == sent


def test_a_subscriber_gets_the_same_from_our_socket_as_from_libzmqs(context):
    prefixes = topic(Apid.EVENTS) + b"\xc0\x01", topic(Apid.REPLIES)  # the second event, and every reply
    with closing(Ours(b"PUB")) as ours, context.socket(zmq.XPUB) as theirs:
        theirs.bind("tcp://127.0.0.1:*")
        everything = connected(context, zmq.SUB, ours.endpoint, b"")
        choosy = [connected(context, zmq.SUB, each, *prefixes) for each in (ours.endpoint, theirs.last_endpoint)]
        assert {theirs.recv()[1:] for _ in prefixes} == set(prefixes)
        eventually(lambda: ours.turn() and sum(len(peer.prefixes) for peer in ours.listener.peers) == 3)
        for _ in range(3):
            ours.reports.event(d.KEY_CHANGED)
        ours.turn()
        ours.reports.send(d.PONG)
        ours.turn()
        for _ in range(4):
            theirs.send(everything.recv())
        from_ours, from_theirs = ([socket.recv(), socket.recv()] for socket in choosy)
        assert from_ours == from_theirs and decode_telemetry(from_ours[1]).message is d.PONG


@pytest.mark.parametrize("size", [255, 256])  # ZMTP has another header from 256 bytes
def test_a_batch_of_segments_reaches_each_subscriber_as_its_own_packets(context, size):
    catalogue, segments = Catalogue(size), piece_segments(1, 2, 3, data := bytes(range(250)) * 4)
    with closing(Ours(b"PUB")) as ours:
        downlink = Downlink(ours.listener, ours.reports, size)
        everything = connected(context, zmq.SUB, ours.endpoint, b"")
        choosy = connected(context, zmq.SUB, ours.endpoint, *(topic(Apid.EXTRACTS) + bytes([0xC0, n]) for n in (1, 4)))
        eventually(lambda: ours.turn() and sum(len(peer.prefixes) for peer in ours.listener.peers) == 3)
        catalogue.add(Apid.EXTRACTS, [Entry(1, 2, 1, 3, lambda: segments)])
        downlink.pump(10**9, catalogue)
        packets = [everything.recv() for _ in range(5)]
        assert b"".join(decode_telemetry(packet).values["data"] for packet in packets) == data
        assert [choosy.recv(), choosy.recv()] == [packets[1], packets[4]]


def test_one_subscriber_too_many_is_turned_away_and_the_others_stay(context):
    with closing(Ours(b"PUB")) as ours:
        subscribers = [connected(context, zmq.SUB, ours.endpoint, b"") for _ in range(sockets.MAX_PEERS)]
        eventually(lambda: ours.turn() and sum(bool(peer.prefixes) for peer in ours.listener.peers) == len(subscribers))
        before = list(ours.listener.peers)
        subscribers.append(connected(context, zmq.SUB, ours.endpoint, b""))
        eventually(lambda: ours.turn() and ours.strangers)
        assert ours.listener.peers == before and "turned away" in ours.strangers[0]


def test_a_subscriber_that_reads_a_packet_a_second_is_not_taken_for_stalled(context, monkeypatch):
    with closing(Ours(b"PUB")) as ours, connected(context, zmq.SUB, ours.endpoint, b"") as slow:
        (peer,) = eventually(lambda: ours.turn() and ours.downlink.hears(Apid.REPLIES) and ours.listener.peers)
        while not peer.unsent:
            peer.send(bytes([0, 200]) + bytes(200))
        half_its_queue_later = time.monotonic() + slow.rcvhwm / 2 - 60
        monkeypatch.setattr(time, "monotonic", lambda: half_its_queue_later)
        ours.downlink.drop_the_stalled()
        assert peer.is_open


def test_jeromq_which_speaks_zmtp_2_sends_and_subscribes(tmp_path):
    if not JEROMQ.exists():
        unavailable("libjeromq-java is not installed")
    need("java", "javac")
    (tmp_path / "Relay.java").write_text("""
        import org.zeromq.ZMQ;
        public class Relay {
            public static void main(String[] endpoints) {
                ZMQ.Context context = ZMQ.context(1);
                ZMQ.Socket down = context.socket(ZMQ.SUB), up = context.socket(ZMQ.PUSH);
                down.subscribe(new byte[0]);
                down.connect(endpoints[0]);
                up.connect(endpoints[1]);
                up.sendMore(new byte[300]);
                up.send(down.recv(0), 0);
                down.recv(0);
            }
        }""")
    with closing(Ours(b"PUB")) as down, closing(Ours(b"PULL")) as up:
        with subprocess.Popen(["java", "-cp", JEROMQ, tmp_path / "Relay.java", down.endpoint, up.endpoint]) as java:
            try:
                down.reports.event(d.KEY_CHANGED)
                eventually(lambda: down.turn() and up.turn() and up.listener.inbox)
            finally:
                java.kill()
        padding, packet = up.receive()
        assert (padding, decode_telemetry(packet).message) == (bytes(300), d.KEY_CHANGED)


def test_a_camera_with_heartbeats_outlasts_a_disk_stall(context):
    cube = fields(lines=200, bands=100)[0]
    with (
        bench(patch=PLANT) as b,
        context.socket(zmq.PUSH) as camera,
        camera.get_monitor_socket(zmq.EVENT_DISCONNECTED) as lost,
    ):
        camera.heartbeat_ivl, camera.heartbeat_timeout = 100, 2000
        camera.connect(b.rig.config.frames)
        with failing(b, "pwrite", "slow", "/captures") as was_hit:
            for parts in messages(cube):
                camera.send_multipart(parts)
            eventually(was_hit)
            assert not lost.poll(3000)
        assert b.outcome(1).labels.all()


@pytest.mark.parametrize(
    ("scheme", "heartbeat_ms", "closes"),
    [("tcp", 0, True), ("ipc", 10, True), ("tcp", 10, False), ("tcp", 10, True)],
)
def test_a_camera_loses_nothing_in_a_stall_at_the_end_of_its_capture(context, scheme, heartbeat_ms, closes):
    cube = fields(lines=200, bands=100)[0]  # more than our kernel takes unread, and less than the camera's holds
    with bench(patch=None, apids=QUIET) as b, context.socket(zmq.PUSH) as camera:
        endpoint = b.rig.config.frames if scheme == "ipc" else f"tcp://127.0.0.1:{free_ports(1)[0]}"
        b.rig.config_file.write_text(b.rig.config_file.read_text().replace("ipc://frames", endpoint))
        b.start(PLANT)
        camera.heartbeat_ivl, camera.heartbeat_timeout = heartbeat_ms, 10_000
        camera.connect(endpoint)
        start, *rest = messages(cube)
        camera.send_multipart(start)
        b.expect(d.CAPTURE_STARTED)
        time.sleep(0.05)  # for its first heartbeat
        with failing(b, "pwrite", "slow", "/captures") as was_hit:
            for parts in rest:
                camera.send_multipart(parts)
            if closes:
                camera.close(linger=-1)
            eventually(was_hit)
            time.sleep(6 * sockets.HEARTBEAT_SECONDS)
        assert b.expect(d.CAPTURE_STORED)["lines_stored"] == len(cube)
        assert not b.all(d.END_MISSING)

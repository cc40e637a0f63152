"""Someone else's implementation of PUS-C reads our telemetry and writes our commands."""

import hmac
import struct
from datetime import UTC, datetime

from spacepackets.ccsds.time import CdsShortTimestamp
from spacepackets.ecss import PusTc, PusTm
from spacepackets.ecss.pus_1_verification import ManagedParamsVerification, Service1Tm
from spacepackets.ecss.tm import ManagedParams

from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import decode_telemetry
from tests.support.bench import bench
from tests.support.recordings import split


def test_it_parses_every_packet_of_the_demo(demo):
    packets = split((demo.folder / "downlink.bin").read_bytes())
    assert max(map(len, packets)) == 256
    for packet in packets:
        theirs, ours = PusTm.unpack(packet, timestamp_len=7), decode_telemetry(packet)
        message = ours.message
        assert (theirs.apid, theirs.service, theirs.message_subtype) == (message.apid, message.service, message.subtype)
        assert theirs.seq_count == ours.sequence
        assert bytes(theirs.tm_data) == message.encode(ours.values, 256)
        stamp = CdsShortTimestamp.unpack(theirs.timestamp).as_datetime()
        assert abs((stamp - datetime.fromtimestamp(ours.time, UTC)).total_seconds()) < 0.002
    assert {decode_telemetry(packet).message.service for packet in packets} >= {1, 3, 5, 130}


def test_the_payload_accepts_a_ping_that_it_builds():
    def ping(mac):
        return PusTc(17, 1, apid=0x10, seq_count=5, app_data=struct.pack(">QH", 1, 0) + mac).pack()

    with bench() as b:
        b.uplink.send(ping(hmac.digest(b.rig.link.key, ping(bytes(32))[:-34], "sha256")))
        b.expect(d.COMPLETED)
        assert b.all(d.PONG) == [{}]
        (completion,) = (p for p in split(b.recording.read_bytes()) if decode_telemetry(p).message is d.COMPLETED)
    theirs = Service1Tm.unpack(completion, ManagedParams(timestamp_len=7), ManagedParamsVerification())
    assert theirs.tc_req_id.tc_psc.seq_count == 5

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flight_app.protocol import dictionary as d
from flight_app.protocol.kinds import KINDS
from flight_app.protocol.packets import MAX_PACKET_BYTES, MIN_PACKET_BYTES, TelemetryEncoder, decode_telemetry
from flight_app.protocol.segments import Header, piece_segments

NOW = 1_800_000_000.125


def one_by_one(encoder, message, fields, data, numbers):
    """The kernel's twin: each packet as the dictionary defines it."""
    room = encoder.room - message.fixed_size
    shares = [data[start : start + room] for start in range(0, len(data), room)]
    each = ({"segment": n, "segments": len(shares), "data": shares[n]} for n in numbers if n < len(shares))
    return b"".join(encoder.encode(message, fields | own, NOW) for own in each)


def of_a_piece(data):
    return piece_segments(7, 70_000, 3, data), {"store": 7, "run": 70_000, "piece": 3}


def of_a_product(data):
    segments = Header(KINDS["strip"], 2, 5, len(data), 0xDEADBEEF).segments(7, 9, 70_000, 3, data)
    fields = {"store": 7, "capture": 9, "run": 70_000, "contents": 3, "kind": "strip", "part": 2, "parts": 5}
    return segments, fields | {"checksum": 0xDEADBEEF}


@pytest.mark.parametrize("make", [of_a_piece, of_a_product])
@given(
    st.integers(MIN_PACKET_BYTES, 300) | st.just(MAX_PACKET_BYTES),
    st.integers(0, 5000),
    st.lists(st.sets(st.integers(0, 30) | st.just(70_000)).map(sorted) | st.just(range(60)), min_size=1, max_size=3),
    st.sampled_from([0, 2**14 - 2, 2**16 - 2]),
)
def test_packets_made_together_are_those_made_one_by_one(make, packet_bytes, size, batches, sent_before):
    segments, fields = make(data := np.random.default_rng(size).bytes(size))
    ours, twins = TelemetryEncoder(packet_bytes), TelemetryEncoder(packet_bytes)
    for encoder in (ours, twins):
        encoder.headers(segments.message, 0, NOW, packets=sent_before)
    for numbers in batches:
        assert segments.packets(ours, numbers, NOW) == one_by_one(twins, segments.message, fields, data, numbers)


def test_the_sequence_count_wraps_within_a_batch():
    (encoder := TelemetryEncoder(128)).headers(d.EXTRACT_SEGMENT, 0, NOW, packets=2**14 - 2)
    packets = of_a_piece(bytes(1000))[0].packets(encoder, range(4), NOW)
    assert [decode_telemetry(packets[at : at + 128]).sequence for at in range(0, 512, 128)] == [16_382, 16_383, 0, 1]

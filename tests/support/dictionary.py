"""Packets of every kind, and our own reading of them, to hold other decoders against."""

from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import TelemetryEncoder, decode_telemetry
from flight_app.protocol.schema import Apid
from tests.support.recordings import split


def example(message):
    tails = {"text": "why: Ø", "bytes": b"\0\xff"}
    return {f.name: tails.get(f.type) or f.value(min(f.range[1], 2**53)) for f in message.fields}


def of_every_kind(folder):
    """The demo's, and one of every kind that it has none of."""
    recorded, encoder = split((folder / "downlink.bin").read_bytes()), TelemetryEncoder()
    for _ in range(9000):  # sequence counts clear of the demo's
        for message in (d.PONG, d.SELF_TEST_PASSED):
            encoder.encode(message, {"suppressed": 0}, 0)
    seen = {decode_telemetry(packet).message for packet in recorded}
    return recorded + [
        encoder.encode(m, example(m), 1e9) for m in d.MESSAGES if m.apid != Apid.COMMANDS and m not in seen
    ]


def ours(packet):
    decoded = decode_telemetry(packet)
    values = {f"{decoded.message.name}_{name}": value for name, value in decoded.values.items()}
    return values | {"SRC_SEQ_CTR": decoded.sequence, "CRC": int.from_bytes(packet[-2:])}

"""Products and the pieces of extracts, cut to the size of a packet."""

import struct
from bisect import bisect_left
from collections.abc import Sequence

from flight_app.base.arithmetic import ceil_div
from flight_app.base.value_class import value_class
from flight_app.kernels.segments import segment_packets
from flight_app.protocol import dictionary as d
from flight_app.protocol.kinds import Kind
from flight_app.protocol.packets import TELEMETRY_OVERHEAD, TelemetryEncoder
from flight_app.protocol.schema import Message

# The fields of the dictionary's segments, packed here since there are so very many.
_OF_A_PRODUCT, _OF_A_PIECE, _PLACE = struct.Struct(">HIIBBHH"), struct.Struct(">HII"), struct.Struct(">HH")


def _room(message: Message, packet_bytes: int) -> int:
    return packet_bytes - TELEMETRY_OVERHEAD - message.fixed_size


def segment_count(message: Message, size: int, packet_bytes: int) -> int:
    return ceil_div(size, _room(message, packet_bytes))


def link_bytes(message: Message, size: int, packet_bytes: int) -> int:
    """What so many bytes take with their packets."""
    return size + segment_count(message, size, packet_bytes) * (TELEMETRY_OVERHEAD + message.fixed_size)


@value_class
class Segments:
    """Each has the fields `before`, its number, their count, the fields `after`, and its share of the data."""

    message: Message
    before: bytes
    after: bytes
    data: bytes

    def count(self, packet_bytes: int) -> int:
        return segment_count(self.message, len(self.data), packet_bytes)

    def packets(self, encoder: TelemetryEncoder, numbers: Sequence[int], time: float) -> bytes:
        """Of those segments, whose numbers rise, end to end. All but the last are of the encoder's largest size."""
        count = self.count(encoder.max_bytes)
        numbers = numbers[: bisect_left(numbers, count)]  # the ground may ask for some that there are not
        start = encoder.headers(self.message, encoder.room, time, packets=len(numbers)) + self.before
        head = start + _PLACE.pack(0, count) + self.after
        return segment_packets(head, len(start), self.data, encoder.max_bytes, numbers)


@value_class
class Header:
    """What is said of a product, on disk and in each of its segments."""

    kind: Kind
    part: int
    parts: int
    size: int
    checksum: int

    def segments(self, store: int, capture: int, run: int, contents: int, data: bytes) -> Segments:
        fields = _OF_A_PRODUCT.pack(store, capture, run, contents, self.kind.number, self.part, self.parts)
        return Segments(d.SEGMENT if self.kind.bit else d.LATER_SEGMENT, fields, self.checksum.to_bytes(4), data)


def piece_segments(store: int, run: int, piece: int, sealed: bytes) -> Segments:
    return Segments(d.EXTRACT_SEGMENT, _OF_A_PIECE.pack(store, run, piece), b"", sealed)

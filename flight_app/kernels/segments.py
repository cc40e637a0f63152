"""Many Space Packets at once, since making each in Python would cost more than coding its data."""

import struct
from collections.abc import Sequence

import numpy as np

from flight_app.kernels.checks import require
from flight_app.kernels.library import call

_HEADERS_BYTES, _CRC_BYTES = 20, 2


def segment_packets(head: bytes, number_at: int, data: bytes, packet_bytes: int, numbers: Sequence[int]) -> bytes:
    """End to end. Each is `head` with its own counts, length and number, then its share of the data, and a CRC."""
    count, room = len(numbers), packet_bytes - len(head) - _CRC_BYTES
    require(_HEADERS_BYTES <= number_at <= len(head) - 2 and 0 < room < 2**15, "a head, and room for data")
    out, packed = np.empty(count * packet_bytes, np.uint8), struct.pack(f"{count}H", *numbers)
    return out[: call("segments", head, len(head), number_at, data, len(data), room, packed, count, out)].tobytes()

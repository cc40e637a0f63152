"""Finds the whole packets in a recording, whatever lies between them."""

import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import BinaryIO

from flight_app.base.errors import InputError
from flight_app.protocol.packets import (
    MAX_PACKET_BYTES,
    PacketError,
    Telemetry,
    crc16,
    decode_telemetry,
    stated_size,
    topic,
)
from flight_app.protocol.schema import Apid

# One of our APIDs, an unsegmented packet, a plausible length, and PUS-C.
_START = re.compile(
    b"(?:"
    + b"|".join(re.escape(topic(apid)) for apid in Apid if apid != Apid.COMMANDS)
    + b")[\xc0-\xff].[\x00-\x0f].\x20",
    re.DOTALL,
)
_START_BYTES = 7
_PIECE_BYTES = 2**20


@dataclass
class LinkCounts:
    packets: int = 0  # whole and understood
    corrupt: int = 0  # started like a packet, but failed the CRC or were cut short
    unknown: int = 0  # whole, but not in this release's dictionary
    repeated: int = 0
    skipped_bytes: int = 0  # of everything that was not a whole packet
    bytes_read: int = 0  # by `scan_file`


def _candidate(data: bytes, header: re.Match[bytes]) -> bytes:
    return data[header.start() : header.start() + min(stated_size(header[0]), MAX_PACKET_BYTES)]


def _is_overrun(data: bytes, start: int, end: int) -> bool:
    """Whether a whole packet begins within these bytes and ends after them.

    Once in 65,536 times, a cut packet and the start of the next pass the CRC together.
    """
    while match := _START.search(data, start + 1, end + _START_BYTES - 1):
        start, other = match.start(), _candidate(data, match)
        if start + len(other) > end and len(other) == stated_size(other) and not crc16(other):
            return True
    return False


def scan_file(file: BinaryIO, counts: LinkCounts) -> Iterator[Telemetry]:
    data = b""
    while piece := file.read(_PIECE_BYTES):
        counts.bytes_read += len(piece)
        data += piece
        data = data[(yield from scan(data, counts, max(len(data) - 2 * MAX_PACKET_BYTES, 0))) :]
    yield from scan(data, counts)


def scan(data: bytes, counts: LinkCounts, stop: int | None = None) -> Generator[Telemetry, None, int]:
    """The packets that begin before `stop`. Returns where the rest begins.

    After a fault the search goes on from the next byte, so a damaged length hides nothing.
    """
    done = position = 0
    stop = len(data) if stop is None else stop
    while (match := _START.search(data, position)) and match.start() < stop:
        start, packet = match.start(), _candidate(data, match)
        try:
            if not crc16(packet) and _is_overrun(data, start, start + len(packet)):
                raise PacketError("a packet is cut short")
            telemetry = decode_telemetry(packet)
        except PacketError:
            counts.corrupt += 1
            position = start + 1
            continue
        except InputError:
            counts.unknown += 1
        else:
            counts.packets += 1
            yield telemetry
        counts.skipped_bytes += start - done
        done = position = start + len(packet)
    counts.skipped_bytes += max(stop - done, 0)
    return max(stop, done)

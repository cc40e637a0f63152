"""ZeroMQ's wire protocol (ZMTP 3.1, without security), for the listening side. Bytes in, messages out.

libzmq holds a whole message before it shows any of it, however many parts it has, and gives no queue for each
subscriber. So the payload speaks the protocol itself. Its peers are ordinary ZeroMQ sockets.
"""

import struct
from dataclasses import dataclass

from flight_app.errors import InputError

_GREETING_BYTES, _LONGEST_COMMAND = 64, 1024
_MORE, _LONG, _COMMAND = 1, 2, 4
_PEERS = {b"PULL": (b"PUSH",), b"PUB": (b"SUB", b"XSUB")}


@dataclass(frozen=True)
class Oversized:
    """Stands for a message that was past the limits, and was skipped unread."""

    reason: str


def framed(body: bytes, flags: int = 0) -> bytes:
    return (bytes([flags, len(body)]) if len(body) < 256 else struct.pack(">BQ", flags | _LONG, len(body))) + body


PING = framed(b"\x04PING\0\0", _COMMAND)


def opening(kind: bytes) -> bytes:
    """The greeting and the READY command of a PULL or PUB socket."""
    greeting = b"\xff" + bytes(7) + b"\x01\x7f\x03\x01NULL".ljust(_GREETING_BYTES - 8, b"\0")
    return greeting + framed(b"\x05READY\x0bSocket-Type" + len(kind).to_bytes(4) + kind, _COMMAND)


class Decoder:
    """It never holds more than `most_parts` parts of `largest_part` bytes."""

    def __init__(self, kind: bytes, most_parts: int, largest_part: int) -> None:
        self.is_ready = self.answers_pings = False
        self.pong = b""  # to send back, if the peer has pinged
        self._kind, self._most_parts, self.largest_part = kind, most_parts, largest_part
        self._greeted, self._head = False, b""
        self._flags, self._left = 0, -1  # of the part under way; −1 between parts
        self._pieces: list[memoryview] = []
        self._parts: list[bytes] = []
        self._skipping: Oversized | None = None

    def feed(self, data: bytes) -> list[list[bytes] | Oversized]:
        """The messages that these bytes complete. Raises InputError if the peer must be dropped."""
        found: list[list[bytes] | Oversized] = []
        view, at, size = memoryview(data), 0, len(data)
        while at < size or not self._left:
            if self._left < 0:
                if not self._head and self._greeted:
                    self._head, at = data[at : at + 1], at + 1
                wanted = self._head_bytes() - len(self._head)
                self._head, at = self._head + data[at : at + wanted], at + wanted
                if at > size:
                    break
                self._begin_part()
                continue
            piece = view[at : at + self._left]
            at, self._left = at + len(piece), self._left - len(piece)
            if self._flags & _COMMAND or not self._skipping:
                # A view keeps all of `data` alive, so a small piece is copied out of it if it has to wait.
                self._pieces.append(memoryview(bytes(piece)) if self._left and 8 * len(piece) < size else piece)
            if not self._left and (message := self._end_part()) is not None:
                found.append(message)
        return found

    def _head_bytes(self) -> int:
        if not self._greeted:
            return _GREETING_BYTES
        return 9 if self._head and self._head[0] & _LONG else 2

    def _begin_part(self) -> None:
        head, self._head = self._head, b""
        if not self._greeted:
            if head[0] != 0xFF or head[10] < 3 or not head.startswith(b"NULL\0", 12):
                raise InputError("a peer does not speak ZeroMQ 4 without security")
            self._greeted, self.answers_pings = True, head[10:12] > b"\3\0"
            return
        self._flags, self._left = head[0], int.from_bytes(head[1:])
        if self._flags & _COMMAND:
            if self._left > _LONGEST_COMMAND:
                raise InputError("a peer's ZeroMQ command is too long")
        elif not self.is_ready:
            raise InputError("a peer sent a message before its handshake")
        elif self._skipping is None and self._left > self.largest_part:
            self._skip(f"a part of {self._left:,} bytes is past the limit of {self.largest_part:,}")
        elif self._skipping is None and len(self._parts) == self._most_parts:
            self._skip(f"a message has more than {self._most_parts} parts")

    def _skip(self, reason: str) -> None:
        self._skipping, self._parts = Oversized(reason), []

    def _end_part(self) -> list[bytes] | Oversized | None:
        body, self._pieces, self._left = b"".join(self._pieces), [], -1
        if self._flags & _COMMAND:
            return self._obey(body)
        if not self._skipping:
            self._parts.append(body)
        if self._flags & _MORE:
            return None
        message, self._parts, self._skipping = self._skipping or self._parts, [], None
        return message

    def _obey(self, command: bytes) -> list[bytes] | None:
        """A subscription comes out as ZMTP 3.0 sends it: a message of 1 or 0, then the prefix."""
        if command.startswith(b"\x05READY"):
            named = (b"\x0bsocket-type" + len(peer).to_bytes(4) + peer.lower() for peer in _PEERS[self._kind])
            if not any(each in command.lower() for each in named):
                raise InputError(f"a peer's socket is not of type {_PEERS[self._kind][0].decode()}")
            self.is_ready = True
        elif command.startswith(b"\x04PING"):
            self.pong = framed(b"\x04PONG" + command[7:23], _COMMAND)
        elif command.startswith(b"\x09SUBSCRIBE"):
            return [b"\1" + command[10:]]
        elif command.startswith(b"\x06CANCEL"):
            return [b"\0" + command[7:]]
        return None

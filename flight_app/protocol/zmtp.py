"""ZeroMQ's wire protocol (ZMTP 2.0, 3.0 and 3.1, without security), for the listening side. Bytes in, messages out.

libzmq holds a whole message before it shows any of it, however many parts it has, and does not tell a sender whose
queue is full. So the payload speaks the protocol itself. Its peers are ordinary ZeroMQ sockets.

Both sides first send a signature and their major version. What follows depends on the peer's: from 3, the rest of a
64-byte greeting and a READY command; in 2.0, a byte for the socket's type and a message that holds its identity.
"""

import struct

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class

SIGNATURE = b"\xff" + bytes(7) + b"\x01\x7f\x03"  # with our major version
_GREETING_BYTES, _LONGEST_HEAD, _LONGEST_COMMAND = 64, 9, 1024
_MORE, _LONG, _COMMAND = 1, 2, 4
_PEERS = {b"PULL": (b"PUSH",), b"PUB": (b"SUB", b"XSUB")}
_TYPES_IN_2 = {b"PUB": 1, b"SUB": 2, b"PULL": 7, b"PUSH": 8, b"XSUB": 10}
_VERSION_2 = 1  # as its greeting says it


@value_class
class Oversized:
    """Stands for a message that was past the limits, and was skipped unread."""

    reason: str


def framed(body: bytes, flags: int = 0) -> bytes:
    return (bytes([flags, len(body)]) if len(body) < 256 else struct.pack(">BQ", flags | _LONG, len(body))) + body


PING = framed(b"\x04PING\0\0", _COMMAND)
PONG = framed(b"\x04PONG", _COMMAND)


def opening(kind: bytes) -> bytes:
    """The greeting and the READY command of a PULL or PUB socket."""
    greeting = (SIGNATURE + b"\x01NULL").ljust(_GREETING_BYTES, b"\0")
    return greeting + framed(b"\x05READY\x0bSocket-Type" + len(kind).to_bytes(4) + kind, _COMMAND)


class Decoder:
    """It never holds more than `most_parts` parts of `largest_part` bytes."""

    def __init__(self, kind: bytes, most_parts: int, largest_part: int) -> None:
        self.is_ready = self.answers_pings = self.has_pinged = False
        self.handshake = b""  # to send after our signature, once the peer's version is known
        self.pong = b""  # to send back, if the peer has pinged
        self._kind, self._most_parts, self.largest_part = kind, most_parts, largest_part
        self._version, self._greeted, self._head = 0, False, b""
        self._flags, self._left = 0, -1  # of the part under way; −1 between parts
        self._pieces: list[memoryview] = []
        self._parts: list[bytes] = []
        self._skipping: Oversized | None = None

    @property
    def is_between_messages(self) -> bool:
        return self._left < 0 and not (self._head or self._parts or self._skipping)

    def feed(self, data: bytes) -> list[list[bytes] | Oversized]:
        """The messages that these bytes complete. Raises InputError if the peer must be dropped."""
        found: list[list[bytes] | Oversized] = []
        if data[:1] not in (b"", b"\xff") and not (self._version or self._head):  # ZMTP 1.0 sends no more unasked
            raise InputError("a peer does not speak ZMTP 2.0 or later")
        view, at, size = memoryview(data), 0, len(data)
        while at < size or not self._left:
            is_at_a_head = self._left < 0 and self._greeted and not self._head
            if is_at_a_head and (end := at + (_LONGEST_HEAD if data[at] & _LONG else 2)) <= size:  # it is whole
                self._begin_part(data[at:end])
                at = end
            elif self._left < 0:
                if is_at_a_head:
                    self._head, at = data[at : at + 1], at + 1
                wanted = self._head_bytes() - len(self._head)
                self._head, at = self._head + data[at : at + wanted], at + wanted
                if at > size:
                    break
                head, self._head = self._head, b""
                self._begin_part(head)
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
        if not self._version:
            return len(SIGNATURE)
        if not self._greeted:
            return 1 if self._version == _VERSION_2 else _GREETING_BYTES - len(SIGNATURE)
        return _LONGEST_HEAD if self._head and self._head[0] & _LONG else 2

    def _begin_part(self, head: bytes) -> None:
        if not self._greeted:
            (self._take_greeting if self._version else self._take_signature)(head)
            return
        self._flags, self._left = head[0], int.from_bytes(head[1:])
        if self._flags & _COMMAND:
            if self._left > _LONGEST_COMMAND:
                raise InputError("a peer's ZeroMQ command is too long")
        elif not self.is_ready and self._version != _VERSION_2:
            raise InputError("a peer sent a message before its handshake")
        elif self._skipping is None and self._left > self.largest_part:
            self._skip(f"a part of {self._left:,} bytes is past the limit of {self.largest_part:,}")
        elif self._skipping is None and len(self._parts) == self._most_parts:
            self._skip(f"a message has more than {self._most_parts} parts")

    def _take_signature(self, signature: bytes) -> None:
        if signature[0] != 0xFF or not signature[9] & 1 or not signature[10]:
            raise InputError("a peer does not speak ZMTP 2.0 or later")
        self._version = signature[10]
        is_old = self._version == _VERSION_2
        self.handshake = (
            bytes([_TYPES_IN_2[self._kind]]) + framed(b"") if is_old else opening(self._kind)[len(SIGNATURE) :]
        )

    def _take_greeting(self, rest: bytes) -> None:
        if self._version == _VERSION_2:
            self._require_type(rest[0] in (_TYPES_IN_2[peer] for peer in _PEERS[self._kind]))
        elif not rest.startswith(b"NULL\0", 1):
            raise InputError("a peer asks for ZeroMQ's security, which the payload does not speak")
        self._greeted, self.answers_pings = True, (self._version, rest[0]) > (3, 0)

    def _require_type(self, is_right: bool) -> None:
        if not is_right:
            raise InputError(f"a peer's socket is not of type {_PEERS[self._kind][0].decode()}")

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
        if not self.is_ready:  # it is the identity of a 2.0 peer
            self.is_ready = True
            return None
        return message

    def _obey(self, command: bytes) -> list[bytes] | None:
        """A subscription comes out as ZMTP 3.0 sends it: a message of 1 or 0, then the prefix."""
        if command.startswith(b"\x05READY"):
            named = (b"\x0bsocket-type" + len(peer).to_bytes(4) + peer.lower() for peer in _PEERS[self._kind])
            self._require_type(any(each in command.lower() for each in named))
            self.is_ready = True
        elif command.startswith(b"\x04PING"):
            self.has_pinged = True
            self.pong = framed(b"\x04PONG" + command[7:23], _COMMAND)
        elif command.startswith(b"\x09SUBSCRIBE"):
            return [b"\1" + command[10:]]
        elif command.startswith(b"\x06CANCEL"):
            return [b"\0" + command[7:]]
        return None

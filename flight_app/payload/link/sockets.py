"""Listening sockets that ZeroMQ peers connect to. Nothing here waits, and every buffer has a bound.

A TCP sender may close while its kernel still holds data for us. Any byte that we then send resets the connection, and
that data is lost. Yet a sender with heartbeats must hear from us. So when all that is left of a capture could be in the
sender's kernel, we read on ahead of the inbox, and answer only once that has been emptied.
"""

import fcntl
import math
import select
import socket
import sys
import termios
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from flight_app.base.errors import InputError
from flight_app.protocol import zmtp

MAX_PEERS = 64  # of each socket; one more is turned away, unless another has long been silent
READABLE, WRITABLE = select.POLLIN, select.POLLOUT
_READ_BYTES = 2**18
_PING_SECONDS, _SILENT_SECONDS = 5.0, 30.0
HEARTBEAT_SECONDS = 0.05  # between signs of life to a sender that is held back
_SENDERS_BUFFER = 4 * 2**20  # the most that Linux holds for a TCP sender, by default
_READ_AHEAD = _SENDERS_BUFFER + 2**20

Message = list[bytes] | zmtp.Oversized


class Peer:
    def __init__(self, connection: socket.socket, decoder: zmtp.Decoder, opening: bytes) -> None:
        self.connection, self.decoder = connection, decoder
        self.unsent = bytearray(opening)
        self.heard = self.pinged = time.monotonic()
        self.drained = self.behind_since = time.monotonic()  # when it last took anything, and all
        self.prefixes: set[bytes] = set()  # of a subscriber
        self.is_open = True
        self.to_come: float | None = None  # bytes of its capture; followed only for a camera that pings over TCP
        self.read_ahead = 0  # bytes, since the inbox was last empty
        self._read_unanswered = 0

    @property
    def is_read_ahead(self) -> bool:
        return self.read_ahead < _READ_AHEAD and self._may_have_closed

    @property
    def _may_have_closed(self) -> bool:
        return self.to_come is not None and self.to_come - self._unread_bytes() <= _SENDERS_BUFFER

    def _unread_bytes(self) -> int:
        return int.from_bytes(fcntl.ioctl(self.connection, termios.FIONREAD, bytes(4)), sys.byteorder)

    def answer_ping(self) -> None:
        if not self.decoder.pong:
            return
        is_behind = self._may_have_closed and (self._unread_bytes() or not self.decoder.is_between_messages)
        if is_behind and self._read_unanswered < _READ_AHEAD:
            return
        if not self.unsent:
            self.send(self.decoder.pong)
        self.decoder.pong, self._read_unanswered = b"", 0

    def send(self, data: bytes = b"") -> None:
        """What the socket does not take now stays in `unsent`."""
        if not self.unsent:
            self.drained = self.behind_since = time.monotonic()
        self.unsent += data
        try:
            if self.unsent:
                del self.unsent[: self.connection.send(self.unsent, socket.MSG_NOSIGNAL)]
                self.drained = time.monotonic()
        except BlockingIOError:
            pass
        except OSError:  # it has gone, and what it sent before is still to be read
            self.unsent.clear()
            self.prefixes.clear()

    def receive(self) -> list[Message]:
        try:
            data = self.connection.recv(_READ_BYTES)
        except BlockingIOError:
            return []
        except OSError:
            data = b""
        self.heard, self.is_open = time.monotonic(), bool(data)
        messages = self.decoder.feed(data)
        if self.decoder.handshake:
            self.send(self.decoder.handshake)
        self.decoder.handshake = b""
        self.read_ahead += len(data)
        self._read_unanswered += len(data) if self.decoder.pong else 0
        return messages

    @property
    def silence(self) -> float:
        """Since it last sent or took anything."""
        return time.monotonic() - max(self.heard, self.drained)


class Listener:
    """A PULL or PUB socket. `on_stranger` is told why a peer was dropped."""

    def __init__(
        self,
        endpoint: str,
        kind: bytes,
        most_parts: int,
        largest_part: int,
        on_stranger: Callable[[str], object],
        most_peers: int = MAX_PEERS,
        bytes_to_come: Callable[[Message], float] | None = None,
    ) -> None:
        self.largest_part, self._kind, self._most_parts, self._on_stranger = largest_part, kind, most_parts, on_stranger
        self.peers: list[Peer] = []
        self._most_peers, self._was_full_at = most_peers, -math.inf
        self._bytes_to_come = bytes_to_come
        self._watched: set[int] = set()
        self.inbox: deque[tuple[Peer, Message]] = deque()
        try:
            self._socket = _listen(endpoint)
        except OSError as error:
            raise InputError(f"cannot listen on {endpoint}: {error.strerror or error}") from error

    def watch(self, poller: "select.poll") -> None:
        """While messages wait in the inbox nothing more is read, which holds the sender back."""
        poller.register(descriptor := self._socket.fileno(), READABLE)
        self._watched = {descriptor}
        for peer in self.peers:
            is_read = not self.inbox or peer.is_read_ahead
            if flags := (READABLE if is_read else 0) | (WRITABLE if peer.unsent else 0):
                poller.register(descriptor := peer.connection.fileno(), flags)
                self._watched.add(descriptor)

    def _read(self, peer: Peer) -> None:
        peer.decoder.largest_part = self.largest_part
        messages = peer.receive()
        self.inbox.extend((peer, message) for message in messages)
        if self._bytes_to_come and peer.decoder.has_pinged and peer.connection.family != socket.AF_UNIX:
            peer.to_come = self._bytes_to_come(messages[-1]) if messages else peer.to_come or 0
        peer.answer_ping()

    def serve(self, ready: dict[int, int]) -> bool:
        """Whether anything was ready."""
        if self._watched.isdisjoint(ready):
            return False
        reading = not self.inbox
        for peer in self.peers:
            if flags := ready.get(peer.connection.fileno(), 0):
                peer.send()
            if reading:
                peer.read_ahead = 0
            if flags & ~WRITABLE and (reading or peer.is_read_ahead):
                try:
                    self._read(peer)
                except InputError as error:
                    peer.is_open = False
                    self._on_stranger(str(error))
        for peer in [peer for peer in self.peers if not peer.is_open]:
            self.drop(peer)
        if self._socket.fileno() in ready:
            self._accept()
        return True

    def drop_the_dead(self, patience: float) -> None:
        """Those that answer no ping for so many seconds, or never finish their handshake."""
        now = time.monotonic()
        for peer in [peer for peer in self.peers if peer.decoder.answers_pings or not peer.decoder.is_ready]:
            if not peer.decoder.is_ready and now - peer.heard > _SILENT_SECONDS:
                self.drop(peer)
                self._on_stranger("a peer did not finish its handshake")
            elif now - peer.heard > patience and not peer.unsent:
                self.drop(peer)
            elif peer.decoder.is_ready and now - peer.pinged > _PING_SECONDS and not peer.unsent:
                peer.pinged = now
                peer.send(zmtp.PING)

    def reassure(self) -> None:
        """While nothing is read, a sender's pings wait behind its data; but any traffic counts as their answer.

        A TCP peer that has not pinged gets nothing. It may have closed, and would then drop what it has yet to send.
        """
        for peer in self.peers:
            if peer.is_read_ahead:
                continue
            may_ping = peer.decoder.answers_pings and peer.connection.family == socket.AF_UNIX
            if (peer.decoder.has_pinged or may_ping) and not peer.unsent and peer.silence > HEARTBEAT_SECONDS:
                peer.send(zmtp.PONG)

    def drop(self, peer: Peer) -> None:
        peer.is_open = False
        peer.connection.close()
        self.peers.remove(peer)

    def close(self, linger: float) -> None:
        deadline = time.monotonic() + linger
        while (behind := [peer for peer in self.peers if peer.unsent]) and time.monotonic() < deadline:
            select.select([], [peer.connection for peer in behind], [], 0.05)
            for peer in behind:
                peer.send()
        for peer in list(self.peers):
            self.drop(peer)
        self._socket.close()

    def _accept(self) -> None:
        try:
            connection = self._socket.accept()[0]
        except OSError:  # it has left already
            return
        if len(self.peers) >= self._most_peers and not self._make_room():
            connection.close()
            return
        connection.setblocking(False)
        if connection.family != socket.AF_UNIX:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._kind == b"PUB":  # a backlog here could not be overtaken by a reply
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 8192)
        decoder = zmtp.Decoder(self._kind, self._most_parts, self.largest_part)
        self.peers.append(peer := Peer(connection, decoder, zmtp.SIGNATURE))
        peer.send()

    def _make_room(self) -> bool:
        """A live peer keeps its place: dropped, it would connect again at once, and push out the next."""
        if (quietest := max(self.peers, key=lambda peer: peer.silence)).silence > _SILENT_SECONDS:
            self.drop(quietest)
            return True
        if time.monotonic() - self._was_full_at > _SILENT_SECONDS:
            self._was_full_at = time.monotonic()
            self._on_stranger(f"a peer was turned away: the limit is {self._most_peers} on this socket")
        return False


def _listen(endpoint: str) -> socket.socket:
    scheme, _, address = endpoint.partition("://")
    if scheme == "tcp":
        host, _, port = address.rpartition(":")
        host = host.strip("[]")
        if host[:1].isalpha():  # it may name an interface
            addresses = psutil.net_if_addrs().get(host, [])
            host = next((each.address for each in addresses if each.family == socket.AF_INET), host)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server(("" if host == "*" else host, int(port)), family=family)
    else:
        if not address.startswith("@"):
            with suppress(FileNotFoundError):
                Path(address).unlink()  # left by the last run
        listener = socket.socket(socket.AF_UNIX)
        listener.bind("\0" + address[1:] if address.startswith("@") else address)
        listener.listen()
    listener.setblocking(False)
    return listener

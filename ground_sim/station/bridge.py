"""The payload as a ground system's TCP link: packets end to end both ways, with commands signed here.

Whoever can connect can command, so it listens on loopback unless it is told otherwise.
"""

import itertools
import select
import socket
import struct
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import (
    MAX_PACKET_BYTES,
    Refusal,
    Telemetry,
    TelemetryEncoder,
    crc16,
    decode_unsigned,
    is_command,
    is_dated,
    request_id,
    source_of,
    stated_size,
    with_time_field,
)
from flight_app.protocol.schema import Apid, Message, Values
from ground_sim.station.commander import Order
from ground_sim.station.held_events import HeldEvents
from ground_sim.station.session import Session

DEFAULT_ADDRESS = "127.0.0.1:10015"
_MOST_CLIENTS, _MOST_ORDERS, _MOST_BACKLOG = 16, 64, 2**22
_HEADER_BYTES = 6
_CUC = struct.Struct(">BIH")  # P-field, seconds, and 65,536ths
_CUC_FIELD = 0x2E
_GPS_EPOCH = 315_964_800 - 18  # in seconds since 1970, less the leap seconds from 1980 to 2017, the last so far


def as_cuc(time: float) -> bytes:
    """GPS time, as Yamcs expects. A time from a clock that was not set falls in the 1980s."""
    seconds, fraction = divmod(round(65_536 * (time - _GPS_EPOCH if is_dated(time) else time)) + 1, 65_536)
    return _CUC.pack(_CUC_FIELD, seconds % 2**32, fraction)


@dataclass(eq=False)
class _Client:
    connection: socket.socket
    received: bytes = b""
    unsent: bytearray = field(default_factory=bytearray)


@dataclass(eq=False)
class _Relayed:
    order: Order
    request: int  # as its sender knows it
    source: int
    is_told_accepted: bool = False


class Bridge:
    def __init__(
        self, address: tuple[str, int], keeps_cds: bool, tell: Callable[[str], None], folder: Path | None = None
    ) -> None:
        try:
            family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
            self._socket = socket.create_server(address, family=family)
        except OSError as error:
            raise InputError(f"cannot listen on {address[0]}:{address[1]}: {error.strerror}") from error
        self._keeps_cds, self._tell = keeps_cds, tell
        self._clients: list[_Client] = []
        self._relayed: list[_Relayed] = []
        self._encoder = TelemetryEncoder(MAX_PACKET_BYTES)
        self._held = HeldEvents(folder)
        self._sources = itertools.cycle(range(1, 2**16))
        self._now = 0.0  # by the payload's clock

    def close(self) -> None:
        for connection in (self._socket, *(client.connection for client in self._clients)):
            connection.close()

    def turn(self, session: Session, packets: list[Telemetry]) -> None:
        readable = select.select([self._socket, *(client.connection for client in self._clients)], [], [], 0)[0]
        for client in list(self._clients):  # first, so that no event goes to one that has left
            self._serve(session, client, client.connection in readable)
        if self._socket in readable:
            self._accept()
        for packet in packets:
            self._pass_down(packet, session.mission.log.dated(packet.time))
        for relayed in list(self._relayed):
            self._verify(relayed)

    def _pass_down(self, packet: Telemetry, time: float) -> None:
        if packet.message.apid == Apid.REPLIES or packet.message is d.HOUSEKEEPING:  # these are never old
            self._now = time
        if packet.message.apid == Apid.EVENTS and not self._clients:
            self._held.add(self._timed(packet.packet, time))
        elif packet.message.apid != Apid.REPLIES:
            self._send(packet.packet, time)
        elif asker := next((relayed for relayed in self._relayed if packet in relayed.order.replies), None):
            self._reply(packet.message, packet.values, asker.source)

    def _verify(self, relayed: _Relayed) -> None:
        """Once each, and under the sender's own request, however often the command had to go up."""
        order, values = relayed.order, {"request": relayed.request}
        if not relayed.is_told_accepted and (order.accepted or (order.has_ended and not order.was_rejected)):
            self._reply(d.ACCEPTED, values, relayed.source)
            relayed.is_told_accepted = True
        if order.has_ended:
            self._relayed.remove(relayed)
            failure = d.FAILED if relayed.is_told_accepted else d.REJECTED
            why = {"failure": order.failure, "reason": order.reason}
            self._reply(failure if order.failure else d.COMPLETED, values | why, relayed.source)
            self._tell(
                f"{order.message.name}: " + (f"{order.failure}: {order.reason}" if order.failure else "completed")
            )

    def _reply(self, message: Message, values: Values, destination: int) -> None:
        self._send(self._encoder.encode(message, values, self._now, destination), self._now)

    def _timed(self, packet: bytes, time: float) -> bytes:
        return packet if self._keeps_cds else with_time_field(packet, as_cuc(time))

    def _send(self, packet: bytes, time: float) -> None:
        packet = self._timed(packet, time)
        for client in self._clients:
            if len(client.unsent) < _MOST_BACKLOG:  # a link that only commands never reads
                client.unsent += packet

    def _accept(self) -> None:
        connection, address = self._socket.accept()
        if len(self._clients) >= _MOST_CLIENTS:
            connection.close()
            return
        connection.setblocking(False)
        self._clients.append(_Client(connection, unsent=bytearray(self._held.take())))
        self._tell(f"a ground system has connected from {address[0]}")

    def _serve(self, session: Session, client: _Client, is_readable: bool) -> None:
        try:
            if is_readable:
                if not (data := client.connection.recv(2**16)):
                    raise ConnectionError("it has hung up")
                client.received += data
                self._take_commands(session, client)
            if client.unsent:
                del client.unsent[: client.connection.send(client.unsent, socket.MSG_NOSIGNAL)]
        except BlockingIOError:
            pass
        except OSError as error:
            self._clients.remove(client)
            client.connection.close()
            self._tell(f"a ground system has left: {error.strerror or error}")

    def _take_commands(self, session: Session, client: _Client) -> None:
        while len(client.received) >= _HEADER_BYTES:
            if not is_command(client.received):  # nothing after stray bytes is trusted: a web page can send those
                raise ConnectionError("it sent something that is not a command for this payload")
            if len(client.received) < (size := stated_size(client.received)):
                return
            packet, client.received = client.received[:size], client.received[size:]
            try:
                self._relayed.append(_Relayed(self._submit(session, packet), request_id(packet), source_of(packet)))
            except InputError as error:
                why = {"failure": error.failure if isinstance(error, Refusal) else "bad_argument", "reason": str(error)}
                self._reply(d.REJECTED, {"request": request_id(packet), **why}, source_of(packet))
                self._tell(f"a command was not sent: {error}")

    def _submit(self, session: Session, packet: bytes) -> Order:
        if crc16(packet):
            raise InputError("the command fails its CRC-16, or has none")
        message, values = decode_unsigned(packet)
        if message is d.CHANGE_KEY:
            raise Refusal("bad_argument", "the next key must be kept: use `anchorline send change-key`")
        if len(self._relayed) >= _MOST_ORDERS:
            raise Refusal("busy", f"{_MOST_ORDERS} commands are waiting for the payload")
        order = session.submit(message, **values)
        order.source = (order.source + next(self._sources)) % 2**16 or 1  # its own, so that its replies are known
        return order

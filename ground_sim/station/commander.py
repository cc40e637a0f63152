"""Gets commands through a lossy link: signs them, repeats them, and follows each to its end. No I/O."""

import secrets
import time
from dataclasses import dataclass, field

from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import SEQUENCE_MODULUS, Command, Telemetry, encode_command
from flight_app.protocol.schema import Apid, Message, Values

WINDOW = 24  # well within the commands that the payload remembers
_FIRST_WAIT, _LONGEST_WAIT, _BACK_OFF = 0.2, 3.0, 1.2
_USABLE_COUNTERS, _LEAP, _RENUMBERINGS = 2**63, 2**16, 3


@dataclass(eq=False)
class Order:
    message: Message
    values: Values
    counter: int | None = None  # given when it is first sent
    attempts: int = 0
    due: float = 0.0
    accepted: bool = False
    has_ended: bool = False
    failure: str | None = None  # once it has ended: None if it succeeded
    renumbered: int = 0
    reason: str = ""
    replies: list[Telemetry] = field(default_factory=list)


class Commander:
    def __init__(self, key: bytes, packet_bytes: int) -> None:
        self._key, self._packet_bytes = key, packet_bytes
        self._orders: list[Order] = []  # from the oldest that the payload has not yet confirmed
        self._counter = 0
        self._source = 1 + secrets.randbelow(0xFFFF)  # replies are addressed to it

    def use_key(self, key: bytes) -> None:
        self._key, self._counter = key, 0

    def submit(self, message: Message, values: Values) -> Order:
        encode_command(Command(message, values, 0, 0), self._key, self._packet_bytes)  # refuse bad values now
        self._orders.append(Order(message, values))
        return self._orders[-1]

    def _next_counter(self) -> int:
        """Microseconds, so that separate programs need no shared state. Its low bits name the request."""
        self._counter = max(self._counter + 1, time.time_ns() // 1000)
        taken = {order.counter % SEQUENCE_MODULUS for order in self._orders if order.counter}
        while self._counter % SEQUENCE_MODULUS in taken:
            self._counter += 1
        return self._counter

    def packets_due(self) -> list[bytes]:
        now, packets = time.monotonic(), []
        unconfirmed = (n for n, order in enumerate(self._orders) if not (order.accepted or order.has_ended))
        first = next(unconfirmed, len(self._orders))
        long_running = [order for order in self._orders[:first] if not order.has_ended]
        self._orders = long_running + self._orders[first:]
        for order in self._orders[: len(long_running) + WINDOW]:
            if not order.has_ended and order.due <= now:
                order.counter = order.counter or self._next_counter()
                command = Command(order.message, order.values, order.counter, min(order.attempts, 0xFFFF), self._source)
                packets.append(encode_command(command, self._key, self._packet_bytes))
                order.due = now + min(_FIRST_WAIT * _BACK_OFF ** min(order.attempts, 32), _LONGEST_WAIT)
                order.attempts += 1
        return packets

    def hear(self, packet: Telemetry) -> None:
        message, values = packet.message, packet.values
        if message is d.HOUSEKEEPING and self._counter < values["last_counter"] < _USABLE_COUNTERS:
            # Our clock may be behind. Other senders count on from the same number, so each leaps its own way.
            self._counter = values["last_counter"] + secrets.randbelow(_LEAP)
        if message.apid != Apid.REPLIES or packet.destination not in (self._source, 0):  # release 1 addresses none
            return
        for order in self._orders:
            if order.counter is None or order.has_ended:
                continue
            if "request" not in values:
                order.replies.append(packet)
            elif (values["request"] - order.counter) % SEQUENCE_MODULUS or values.get("failure") == "replayed":
                continue  # another's command, or an echo of ours
            elif message is d.ACCEPTED:
                if not order.accepted and order.message in (d.APPLY_LABELS, d.ADD_LABELS, d.EXTEND_MODEL, d.REPROCESS):
                    order.due = time.monotonic() + _LONGEST_WAIT  # these last as long as their job
                order.accepted = True
            elif values.get("failure") == "stale" and order.attempts == 1 and order.renumbered < _RENUMBERINGS:
                # Another sender took its counter. It was sent once and refused, so it cannot have run.
                order.counter, order.attempts, order.due, order.renumbered = None, 0, 0.0, order.renumbered + 1
                self._counter += secrets.randbelow(_LEAP)
            elif message is not d.EXECUTION_STARTED:
                order.has_ended, order.failure, order.reason = True, values.get("failure"), values.get("reason", "")

"""Gets commands through a slow, lossy link: signs them, repeats them, and follows each to its end. No I/O."""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import COMPLETION, SEQUENCE_MODULUS, Command, Telemetry, encode_command
from flight_app.protocol.schema import Apid, Message, Values

WINDOW = 24  # well within the commands that the payload remembers
_FIRST_WAIT, _SHORTEST_WAIT, _JOB_WAIT, _LONGEST_WAIT = 1.5, 0.2, 3.0, 20.0  # seconds, for a reply
_BACK_OFF = 1.2
_OUT_OF_VIEW_SECONDS = 3.0
_USABLE_COUNTERS, _LEAP, _RENUMBERINGS = 2**63, 2**16, 3
_JOBS = d.APPLY_LABELS, d.ADD_LABELS, d.EXTEND_MODEL, d.REPROCESS  # these last as long as their job


@dataclass(eq=False)
class Order:
    message: Message
    values: Values
    source: int  # replies are addressed to it
    counter: int | None = None  # given when it is first sent
    attempts: int = 0
    sent: float = 0.0
    due: float = 0.0
    accepted: bool = False
    has_ended: bool = False
    was_rejected: bool = False  # so it did not run
    failure: str | None = None  # once it has ended: None if it succeeded
    renumbered: int = 0
    store: int | None = None  # the one for which its numbers are meant
    reason: str = ""
    replies: list[Telemetry] = field(default_factory=list)
    renew: Callable[[], Values] | None = None  # for values that age: each try is then a new command
    on_send: Callable[["Order"], None] = lambda order: None


def request_number(counter: int) -> int:
    """What a reply's `request` has of its command's counter."""
    return counter % SEQUENCE_MODULUS


class RoundTrip:
    """How long to wait for a reply, as TCP reckons it (RFC 6298)."""

    def __init__(self) -> None:
        self._mean: float | None = None
        self._spread = 0.0
        self.wait = _FIRST_WAIT

    def measured(self, seconds: float) -> None:
        if self._mean is None:
            self._mean, self._spread = seconds, seconds / 8
        self._spread += (abs(seconds - self._mean) - self._spread) / 4
        self._mean += (seconds - self._mean) / 8
        self.wait = min(max(self._mean + max(4 * self._spread, self._mean / 5), _SHORTEST_WAIT), _LONGEST_WAIT)

    def perhaps_too_short(self) -> None:
        """A reply to a repeated command may be to any try, so it measures nothing."""
        if self._mean is None:
            self.wait = min(1.5 * self.wait, _LONGEST_WAIT)


class Commander:
    def __init__(self, key: bytes, packet_bytes: int) -> None:
        self._key, self.packet_bytes = key, packet_bytes
        self._orders: list[Order] = []  # from the oldest that the payload has not yet confirmed
        self._counter = 0
        self._store: int | None = None  # by the latest housekeeping
        self.source = 1 + secrets.randbelow(0xFFFF)
        self.round_trip = RoundTrip()
        self._heard = self._answered = 0.0  # when anything last came, and when a reply to us did
        self._passed = 0.0  # when the latest command that was answered had been sent

    def use_key(self, key: bytes) -> None:
        self._key, self._counter = key, 0

    def submit(self, message: Message, values: Values) -> Order:
        encode_command(Command(message, values, 0, 0), self._key, self.packet_bytes)  # refuse bad values now
        self._orders.append(Order(message, values, self.source))
        return self._orders[-1]

    def once(self, message: Message, values: Values) -> tuple[int, bytes]:
        """A packet that is not followed up, and its request number. It asks only to be told of its completion."""
        command = Command(message, values, self._next_counter(), 0, self.source, COMPLETION)
        return request_number(command.counter), encode_command(command, self._key, self.packet_bytes)

    def _next_counter(self) -> int:
        """Microseconds, so that separate programs need no shared state. Its low bits name the request."""
        self._counter = max(self._counter + 1, time.time_ns() // 1000)
        taken = {request_number(order.counter) for order in self._orders if order.counter}
        while request_number(self._counter) in taken:
            self._counter += 1
        return self._counter

    def _is_due(self, order: Order, now: float) -> bool:
        """While replies to earlier commands keep coming, it may only be waiting its turn in the radio."""
        is_overtaken = order.accepted or order.sent < self._passed
        return not order.attempts or (
            now >= order.due and (is_overtaken or now - self._answered > self.round_trip.wait)
        )

    def packets_due(self) -> list[bytes]:
        now = time.monotonic()
        unconfirmed = (n for n, order in enumerate(self._orders) if not (order.accepted or order.has_ended))
        first = next(unconfirmed, len(self._orders))
        long_running = [order for order in self._orders[:first] if not order.has_ended]
        self._orders = long_running + self._orders[first:]
        waiting = [order for order in self._orders[: len(long_running) + WINDOW] if not order.has_ended]
        if now - self._heard > _OUT_OF_VIEW_SECONDS:  # one is enough to find out
            waiting = waiting[:1]
        return [self._send(order, now) for order in waiting if self._is_due(order, now)]

    def _send(self, order: Order, now: float) -> bytes:
        if order.renew:
            order.values, order.counter = order.renew(), None
        order.counter = order.counter or self._next_counter()
        command = Command(
            order.message, order.values, order.counter, min(order.attempts, 0xFFFF), order.source, store=order.store
        )
        wait = self.round_trip.wait
        order.sent, order.due = now, now + min(wait * _BACK_OFF ** min(order.attempts, 32), max(wait, _JOB_WAIT))
        if order.renew and order.attempts:  # the reply to the last try no longer counts, so this one needs longer
            self.round_trip.perhaps_too_short()
        order.attempts += 1
        order.on_send(order)
        return encode_command(command, self._key, self.packet_bytes)

    def hear(self, packet: Telemetry) -> None:
        message, values = packet.message, packet.values
        self._heard = time.monotonic()
        if message is d.HOUSEKEEPING and self._counter < values["last_counter"] < _USABLE_COUNTERS:
            # Our clock may be behind. Other senders count on from the same number, so each leaps its own way.
            self._counter = values["last_counter"] + secrets.randbelow(_LEAP)
        if message is d.HOUSEKEEPING:
            self._store = values["store"]
        if message.apid != Apid.REPLIES:
            return
        if packet.destination == self.source or any(packet.destination == order.source for order in self._orders):
            self._answered = self._heard
        for order in self._orders:
            if order.counter is None or order.has_ended or packet.destination not in (order.source, 0):
                continue  # 1.0 addresses no reply
            if "request" not in values:
                order.replies.append(packet)
            elif request_number(values["request"]) == request_number(order.counter):
                self._follow(order, packet)

    def _follow(self, order: Order, packet: Telemetry) -> None:
        failure = packet.values.get("failure")
        if failure == "replayed" or packet.message is d.EXECUTION_STARTED:
            return
        if not order.accepted and order.attempts == 1:
            self.round_trip.measured(self._heard - order.sent)
            self._passed = max(self._passed, order.sent)
        elif not order.accepted:
            self.round_trip.perhaps_too_short()
        # Another sender took its counter. If it was sent only once it cannot have run.
        can_go_again = order.message in d.REPEATABLE or order.attempts == 1
        if packet.message is d.ACCEPTED:
            if not order.accepted and order.message in _JOBS:
                order.due = self._heard + _JOB_WAIT
            order.accepted = True
        elif failure == "stale" and can_go_again and order.renumbered < _RENUMBERINGS:
            order.counter, order.attempts, order.renumbered = None, 0, order.renumbered + 1
            self._counter += secrets.randbelow(_LEAP)
        elif failure == "unknown_command" and order.store is not None and order.store == self._store:
            order.store, order.counter, order.attempts = None, None, 0  # 1.0 and 1.1 leave that check to us
        else:
            order.was_rejected = packet.message is d.REJECTED
            order.has_ended, order.failure, order.reason = True, failure, packet.values.get("reason", "")
            if failure == "unknown_command" and order.store is not None:
                order.failure, order.reason = (
                    "not_found",
                    f"the store has changed: this was meant for store {order.store}",
                )

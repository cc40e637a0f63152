"""Replies, events and housekeeping on their way from any thread to the downlink."""

import logging
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from flight_app.base.value_class import value_class
from flight_app.payload.clock import Clock
from flight_app.payload.logbook import Logbook
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import DEFAULT_PACKET_BYTES, MAX_EVENT_BYTES, TelemetryEncoder
from flight_app.protocol.schema import Apid, Message, Values

QUEUE_LENGTHS = {Apid.REPLIES: 4096, Apid.HOUSEKEEPING: 1}
EVENT_BURST = 5  # of one kind of warning; after that, one a second
# These come once for a capture, so a run of them is news and no flood.
_LONG_BURSTS = dict.fromkeys(
    (
        d.CAPTURE_REFUSED,
        d.FIT_POOR,
        d.CAPTURE_BLANK,
        d.MODEL_REFUSED,
        d.PRODUCTS_DROPPED,
        d.RULE_NOT_JUDGED,
        d.EXTRACT_REFUSED,
    ),
    64,
)
_INFO = 1

log = logging.getLogger("anchorline")


@value_class
class Report:
    message: Message
    values: Values
    time: float
    destination: int = 0  # the source of the command that it answers


@dataclass
class _Allowance:
    burst: int
    tokens: float
    checked: float
    suppressed: int = 0
    newest: Values | None = None

    def take(self) -> bool:
        now = time.monotonic()
        self.tokens, self.checked = min(self.burst, self.tokens + now - self.checked), now
        if self.tokens < 1:
            return False
        self.tokens -= 1
        return True


class Reports:
    """A full queue drops its oldest report, and counts that. Events and history go into the logbook."""

    def __init__(self, clock: Clock | None = None, packet_bytes: int = DEFAULT_PACKET_BYTES) -> None:
        self.clock, self.logbook = clock or Clock(), Logbook()
        self.on_logged: Callable[[], None] = lambda: None
        self._encoder = TelemetryEncoder(min(packet_bytes, MAX_EVENT_BYTES))
        self.queues: dict[Apid, deque[Report]] = {apid: deque(maxlen=n) for apid, n in QUEUE_LENGTHS.items()}
        self.dropped = 0
        self._allowances: dict[Message, _Allowance] = {}
        self._lock = threading.RLock()
        self.wakeup_reader, self._wakeup_writer = socket.socketpair()
        self._wakeup_writer.setblocking(False)

    def wake_poller(self) -> None:
        with suppress(BlockingIOError):
            self._wakeup_writer.send(b"!")

    def send(self, message: Message, /, **values: Any) -> None:
        self.reply(0, message, **values)

    def reply(self, destination: int, message: Message, /, **values: Any) -> None:
        with self._lock:
            queue = self.queues[message.apid]
            if len(queue) == queue.maxlen and message.apid != Apid.HOUSEKEEPING:
                self.dropped += 1
            queue.append(Report(message, values, self.clock.now(), destination))
        self.wake_poller()

    def record(self, message: Message, /, **values: Any) -> None:
        with self._lock:
            self.logbook.add(self._encoder.encode(message, values, self.clock.now()), self.clock.running)
        self.on_logged()
        self.wake_poller()

    def event(self, message: Message, /, **values: Any) -> bool:
        """Whether it went out, and was not held back."""
        with self._lock:
            burst = _LONG_BURSTS.get(message, EVENT_BURST)
            allowance = self._allowances.setdefault(message, _Allowance(burst, burst, time.monotonic()))
            if message.subtype == _INFO or allowance.take():
                self._emit(message, allowance, values)
                return True
            allowance.suppressed, allowance.newest = allowance.suppressed + 1, values
            return False

    def damage(self, reason: str) -> None:
        self.event(d.STORE_DAMAGED, reason=reason)

    def release_suppressed(self) -> None:
        """Once a flood ends, its last event goes out with the count of the others."""
        with self._lock:
            for message, allowance in self._allowances.items():
                if allowance.newest is not None and allowance.take():
                    allowance.suppressed -= 1
                    self._emit(message, allowance, allowance.newest)

    def _emit(self, message: Message, allowance: _Allowance, values: Values) -> None:
        log.log(logging.INFO if message.subtype == _INFO else logging.WARNING, "%s %s", message.name, values)
        self.record(message, suppressed=allowance.suppressed, **values)
        allowance.suppressed, allowance.newest = 0, None

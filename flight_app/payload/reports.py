"""Replies, events and housekeeping on their way from any thread to the downlink."""

import logging
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from flight_app.protocol.dictionary import STORE_DAMAGED
from flight_app.protocol.schema import Apid, Message, Values

QUEUE_LENGTHS = {Apid.REPLIES: 4096, Apid.EVENTS: 512, Apid.HOUSEKEEPING: 1}
EVENT_BURST = 5  # of one kind of warning; after that, one a second
_INFO = 1

log = logging.getLogger("anchorline")


@dataclass(frozen=True)
class Report:
    message: Message
    values: Values
    time: float
    destination: int = 0  # the source of the command that it answers


@dataclass
class _Allowance:
    tokens: float
    checked: float
    suppressed: int = 0
    newest: Values | None = None

    def take(self) -> bool:
        now = time.monotonic()
        self.tokens, self.checked = min(EVENT_BURST, self.tokens + now - self.checked), now
        if self.tokens < 1:
            return False
        self.tokens -= 1
        return True


class Reports:
    """A full queue drops its oldest report, and counts that."""

    def __init__(self) -> None:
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
            queue.append(Report(message, values, time.time(), destination))
        self.wake_poller()

    def event(self, message: Message, /, **values: Any) -> bool:
        """Whether it went out, and was not held back."""
        with self._lock:
            allowance = self._allowances.setdefault(message, _Allowance(EVENT_BURST, time.monotonic()))
            if message.subtype == _INFO or allowance.take():
                self._emit(message, allowance, values)
                return True
            allowance.suppressed, allowance.newest = allowance.suppressed + 1, values
            return False

    def damage(self, reason: str) -> None:
        self.event(STORE_DAMAGED, reason=reason)

    def release_suppressed(self) -> None:
        """Once a flood ends, its last event goes out with the count of the others."""
        with self._lock:
            for message, allowance in self._allowances.items():
                if allowance.newest is not None and allowance.take():
                    allowance.suppressed -= 1
                    self._emit(message, allowance, allowance.newest)

    def _emit(self, message: Message, allowance: _Allowance, values: Values) -> None:
        log.log(logging.INFO if message.subtype == _INFO else logging.WARNING, "%s %s", message.name, values)
        self.send(message, suppressed=allowance.suppressed, **values)
        allowance.suppressed, allowance.newest = 0, None

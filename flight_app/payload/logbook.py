"""Events and the history of housekeeping, as whole packets, until the ground acknowledges them. No I/O.

A packet that is sent again is the same to the byte, so it keeps its time, and every ground tool knows it for a repeat.
"""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

from flight_app.protocol.dictionary import CAPTURE_JUDGED, HISTORY, NEWEST_EVENT, TIME_SET
from flight_app.protocol.packets import fingerprint, message_of
from flight_app.protocol.schema import Message

MAX_EVENTS, MAX_HISTORY = 4096, 512
IN_FLIGHT_SECONDS = 2.0  # the acknowledgement of a packet this young may be on its way


class Lane(Enum):
    CLOCK = auto()  # what dates the others
    HEADLINES = auto()  # one line for each capture
    NEW = auto()
    AGAIN = auto()
    HISTORY = auto()  # goes only when it is asked for


_OWN_LANES: dict[Message | None, Lane] = {TIME_SET: Lane.CLOCK, CAPTURE_JUDGED: Lane.HEADLINES, HISTORY: Lane.HISTORY}


def _is_known(message: Message | None, newest_event: int) -> bool:
    """A station never acknowledges an event that it cannot read, so it must not be made to wait for one."""
    return (message.ident or 0) <= newest_event if message else newest_event > NEWEST_EVENT


@dataclass(eq=False)
class Entry:
    packet: bytes
    message: Message | None  # None if a later release stored it
    running: float  # the clock's running time
    was_sent: bool = False
    sent_at: float = -math.inf

    @property
    def lane(self) -> Lane:
        return _OWN_LANES.get(self.message) or (Lane.AGAIN if self.was_sent else Lane.NEW)


class Logbook:
    """Entries go by their packets' fingerprints."""

    def __init__(self) -> None:
        self.dropped = 0
        self._lock = threading.Lock()
        self._entries: dict[int, Entry] = {}  # oldest first
        self._kinds: dict[Message | None, dict[int, None]] = defaultdict(dict)
        self._due: dict[Lane, dict[int, None]] = {lane: {} for lane in Lane}
        self._changed: dict[int, None] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def backlog(self, running: float, newest_event: int) -> int:
        """Without the history of the last moments, of which there is always more."""
        with self._lock:
            fresh = sum(running - self._entries[key].running < 2 * IN_FLIGHT_SECONDS for key in self._kinds[HISTORY])
            return sum(len(keys) for kind, keys in self._kinds.items() if _is_known(kind, newest_event)) - fresh

    def add(self, packet: bytes, running: float) -> None:
        with self._lock:
            self._insert(Entry(packet, message_of(packet), running))
            self._changed[fingerprint(packet)] = None
            self._keep_bounds()

    def restore(self, stored: Iterable[Entry]) -> None:
        """Those of earlier starts, which go before the ones that are here."""
        with self._lock:
            entries = [*stored, *self._entries.values()]
            self._entries, self._due = {}, {lane: {} for lane in Lane}
            self._kinds.clear()
            for entry in entries:
                self._insert(entry)
            self._keep_bounds()

    def _insert(self, entry: Entry) -> None:
        self._entries[key := fingerprint(entry.packet)] = entry
        self._kinds[entry.message][key] = None
        if not entry.was_sent and entry.lane is not Lane.HISTORY:
            self._due[entry.lane][key] = None

    def _remove(self, key: int) -> None:
        if entry := self._entries.pop(key, None):
            del self._kinds[entry.message][key]
            for due in self._due.values():
                due.pop(key, None)
            self._changed[key] = None

    def _keep_bounds(self) -> None:
        """A flood of one kind of event pushes out only its own."""
        if len(history := self._kinds[HISTORY]) > MAX_HISTORY:
            keys = list(history)
            times = [self._entries[key].running for key in keys]
            most_crowded = min(range(1, len(keys) - 1), key=lambda n: times[n + 1] - times[n - 1])
            self._remove(keys[most_crowded])
        while len(self._entries) - len(history) > MAX_EVENTS:
            commonest = max((keys for keys in self._kinds.values() if keys is not history), key=len)
            self._remove(next(iter(commonest)))
            self.dropped += 1

    def has_due(self, lane: Lane) -> bool:
        return bool(self._due[lane])

    def take(self, lane: Lane) -> bytes | None:
        with self._lock:
            if (key := next(iter(self._due[lane]), None)) is None:
                return None
            del self._due[lane][key]
            entry = self._entries[key]
            if not entry.was_sent:
                self._changed[key] = None
            entry.was_sent, entry.sent_at = True, time.monotonic()
            return entry.packet

    def acknowledge(self, fingerprints: Iterable[int]) -> None:
        with self._lock:
            for key in fingerprints:
                self._remove(key)

    def resend(self, newest_event: int = NEWEST_EVENT) -> None:
        with self._lock:
            for key, entry in self._entries.items():
                if _is_known(entry.message, newest_event) and time.monotonic() - entry.sent_at > IN_FLIGHT_SECONDS:
                    self._due[entry.lane][key] = None

    def changes(self) -> dict[int, Entry | None]:
        """Since the last call. None for an entry that has gone."""
        with self._lock:
            changed, self._changed = self._changed, {}
            return {key: self._entries.get(key) for key in changed}

    def not_stored(self, keys: Iterable[int]) -> None:
        """Of those changes, so that they come again."""
        with self._lock:
            self._changed = dict.fromkeys(keys) | self._changed

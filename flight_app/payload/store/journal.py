"""What has become of the latest commands, kept over restarts.

A command is written here before it runs. The same counter with a higher attempt is an honest retry, and
gets the recorded outcome again. The very same packet is a replay.
"""

import hashlib
import threading
import time
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from flight_app.payload.store.durable import Damaged, Record
from flight_app.payload.reports import Reports
from flight_app.protocol.dictionary import ACCEPTED, COMPLETED, FAILED
from flight_app.protocol.packets import Command, Refusal

REMEMBERED = 64  # commands may overtake each other by this many
_REASON_BYTES = 120
_PADDED_BYTES = 14_000  # the file stays at four disk blocks, so that a full disk cannot stop it


@dataclass
class _Entry:
    attempt: int
    digest: bytes
    request: int
    failure: str | None = None  # None while it runs; "none" once it has succeeded
    reason: str = ""


class Journal:
    def __init__(self, store: Path, reports: Reports) -> None:
        self._record, self._reports = Record(store / "journal", b"ALJO", reports.damage), reports
        self._lock = threading.Lock()
        try:
            content = self._record.load() or {"floor": -1, "entries": {}}
        except Damaged:  # counters are by convention microseconds, so this still shuts out old commands
            content = {"floor": time.time_ns() // 1000, "entries": {}}
        self._floor: int = content["floor"]
        self._entries = {counter: _Entry(*entry) for counter, entry in content["entries"].items()}
        self._save()

    @property
    def last_counter(self) -> int:
        with self._lock:
            return max(0, self._floor, *self._entries)

    def admit(self, command: Command, request: int) -> bool:
        """Report acceptance, and say whether the command is new and must now run."""
        digest = hashlib.sha256(repr((command.message.name, command.values)).encode()).digest()[:8]
        with self._lock:
            known = self._entries.get(command.counter)
            if known and known.digest == digest and command.attempt <= known.attempt:
                raise Refusal("replayed", f"command {command.counter} has been seen before")
            if known.digest != digest if known else command.counter <= self._floor:
                raise Refusal("stale", f"counter {command.counter} is used or too old")
            entry = self._entries[command.counter] = known or _Entry(command.attempt, digest, request)
            entry.attempt = command.attempt
            for counter in sorted(c for c, e in self._entries.items() if e.failure)[:-REMEMBERED]:
                self._floor = max(self._floor, counter)
                del self._entries[counter]
            self._save()
            self._reports.send(ACCEPTED, request=request)
            self._report(entry)
            return known is None

    def conclude(self, counter: int | None, failure: str = "none", reason: str = "") -> None:
        with self._lock:
            if (entry := self._entries.get(counter)) and not entry.failure:
                entry.failure, entry.reason = failure, reason.encode()[:_REASON_BYTES].decode(errors="ignore")
                self._save()
                self._report(entry)

    def close_interrupted(self, resuming: Collection[int | None]) -> None:
        for counter in set(self._entries) - set(resuming):
            self.conclude(
                counter, "interrupted", "a restart came while it ran: check its effect before sending it again"
            )

    def _report(self, entry: _Entry) -> None:
        if entry.failure == "none":
            self._reports.send(COMPLETED, request=entry.request)
        elif entry.failure:
            self._reports.send(FAILED, request=entry.request, failure=entry.failure, reason=entry.reason)

    def _save(self) -> None:
        entries = {counter: tuple(vars(entry).values()) for counter, entry in self._entries.items()}
        used = sum(32 + len((entry.failure or "") + entry.reason) for entry in self._entries.values())
        self._record.save({"floor": self._floor, "entries": entries, "padding": bytes(max(_PADDED_BYTES - used, 0))})

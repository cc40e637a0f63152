"""A command's life, and the memory of the latest ones. No I/O: the caller stores, runs and reports.

The same counter with a higher attempt is an honest retry, and gets the recorded outcome again without running. The
very same packet is a replay. A command with an effect runs only once it is on disk, so no restart lets it run twice.
"""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from flight_app.base.value_class import value_class
from flight_app.protocol.packets import ACCEPTANCE, COMPLETION, Command, Refusal

REMEMBERED = 64  # commands may overtake each other by this many
MOST_LEAP = 200 * 365 * 86_400 * 10**6  # counters are microseconds, and a board without a clock starts in 1970
_USABLE_COUNTERS = 2**63
_REASON_BYTES, _REASONS_KEPT = 120, 16


class State(Enum):
    RECEIVED = auto()  # authentic and new, but not yet on disk
    ACCEPTED = auto()  # it runs, or waits as a job
    ENDED = auto()
    FORGOTTEN = auto()  # it never ran, so a retry is new


class Event(Enum):
    RECORDED = auto()
    NOT_RECORDED = auto()
    CONCLUDED = auto()


TRANSITIONS = {
    (State.RECEIVED, Event.RECORDED): State.ACCEPTED,
    (State.RECEIVED, Event.NOT_RECORDED): State.FORGOTTEN,
    (State.ACCEPTED, Event.CONCLUDED): State.ENDED,
}


@value_class
class Outcome:
    failure: str | None = None  # one of the dictionary's FAILURES; None if it succeeded
    reason: str = ""


SUCCESS = Outcome()
INTERRUPTED = Outcome("interrupted", "a restart came while it ran: check its effect before sending it again")


@dataclass
class Entry:
    counter: int
    attempt: int
    digest: bytes
    request: int
    source: int = 0
    acknowledge: int = ACCEPTANCE | COMPLETION
    state: State = State.RECEIVED
    outcome: Outcome = SUCCESS  # once it has ended


class Ledger:
    def __init__(self, floor: int = -1) -> None:
        self._floor = floor  # no counter up to this is new
        self._entries: dict[int, Entry] = {}

    @property
    def last_counter(self) -> int:
        """The ground counts on from this, so an absurd one is not passed on."""
        return max(0, self._floor, *(counter for counter in self._entries if counter < _USABLE_COUNTERS))

    def get(self, counter: int | None) -> Entry | None:
        return None if counter is None else self._entries.get(counter)

    def receive(self, command: Command, request: int, now: int) -> tuple[Entry, bool]:
        """Its entry, and whether it is new. `now` is in microseconds. Raises Refusal."""
        digest = hashlib.sha256(repr((command.message.name, command.values)).encode()).digest()[:8]
        if known := self._entries.get(command.counter):
            is_the_same_command = (known.digest, known.source) == (digest, command.source)
            if not is_the_same_command:
                raise Refusal("stale", f"counter {command.counter} is used")
            if command.attempt <= known.attempt:
                raise Refusal("replayed", f"command {command.counter} has been seen before")
            known.attempt = command.attempt
            return known, False
        if command.counter <= self._floor:
            raise Refusal("stale", f"counter {command.counter} is too old; change_key starts the counters afresh")
        if command.counter > max(self.last_counter, now) + MOST_LEAP:
            raise Refusal("bad_argument", f"counter {command.counter} is so far ahead that it would shut others out")
        entry = Entry(command.counter, command.attempt, digest, request, command.source, command.acknowledge)
        self._entries[command.counter] = entry
        return entry, True

    def apply(self, entry: Entry, event: Event, outcome: Outcome = SUCCESS) -> None:
        entry.state = TRANSITIONS[entry.state, event]
        if entry.state is State.FORGOTTEN:
            self._entries.pop(entry.counter, None)
        elif entry.state is State.ENDED:
            entry.outcome = Outcome(outcome.failure, outcome.reason.encode()[:_REASON_BYTES].decode(errors="ignore"))
            for counter in sorted(c for c, e in self._entries.items() if e.state is State.ENDED)[:-REMEMBERED]:
                self._floor = max(self._floor, counter)
                del self._entries[counter]

    def interrupt(self, resuming: Collection[int | None]) -> None:
        """After a restart, ends what was running, but for the jobs that carry on."""
        for entry in list(self._entries.values()):
            if entry.state is State.ACCEPTED and entry.counter not in resuming:
                self.apply(entry, Event.CONCLUDED, INTERRUPTED)

    def dump(self, about_to_run: Entry | None = None) -> dict[str, Any]:
        """What is to be stored. Of the commands that are only received, it has the one that is `about_to_run`."""
        entries = [e for e in self._entries.values() if e.state is not State.RECEIVED or e is about_to_run]
        explained = [e.counter for e in entries if e.outcome.reason][-_REASONS_KEPT:]
        rows = {}
        for e in entries:
            failure = (e.outcome.failure or "none") if e.state is State.ENDED else None
            rows[e.counter] = (
                e.attempt,
                e.digest,
                e.request,
                failure,
                e.outcome.reason if e.counter in explained else "",
            )
        return {"floor": self._floor, "entries": rows, "senders": [(e.source, e.acknowledge) for e in entries]}

    @classmethod
    def load(cls, content: dict[str, Any]) -> "Ledger":
        ledger, senders = cls(content["floor"]), iter(content.get("senders", []))
        for counter, (attempt, digest, request, failure, reason) in content["entries"].items():
            source, acknowledge = next(senders, (0, ACCEPTANCE | COMPLETION))
            state = State.ACCEPTED if failure is None else State.ENDED
            outcome = SUCCESS if failure in (None, "none") else Outcome(failure, reason)
            ledger._entries[counter] = Entry(counter, attempt, digest, request, source, acknowledge, state, outcome)
        return ledger

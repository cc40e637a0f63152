"""Where commands come in and are answered for. The poller admits them; all that touches the disk is the keeper's."""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

from flight_app.payload.link.ledger import Entry, Event, Ledger, Outcome, State
from flight_app.payload.reports import Reports
from flight_app.payload.store.faults import explain
from flight_app.payload.store.journal import Journal
from flight_app.payload.store.parameters import Parameters
from flight_app.protocol import dictionary as d
from flight_app.protocol import packets
from flight_app.protocol.packets import Command, PacketError, Refusal, decode_command, request_id
from flight_app.protocol.schema import Message

QUEUED_COMMANDS = 128
_VALUES_A_PACKET = 16
_HOLD_SECONDS = 0.5  # the longest that an answer waits for the journal
INSTANT = d.PING, d.GET_PARAMETER  # answered on the poller


class Desk:
    def __init__(self, key: bytes, journal: Journal, parameters: Parameters, reports: Reports) -> None:
        self.counts: Counter[str] = Counter()
        self.waiting: queue.Queue[tuple[Entry, Command] | None] = queue.Queue(QUEUED_COMMANDS)  # None: save now
        self._held: dict[Callable[[], None], float] = {}  # answers, and when each goes at the latest
        self.is_loaded = self.is_unsaved = False
        self._key, self._journal, self._parameters, self._reports = key, journal, parameters, reports
        self._ledger, self._lock, self._saving = Ledger(), threading.RLock(), threading.Lock()

    @property
    def last_counter(self) -> int:
        with self._lock:
            return self._ledger.last_counter

    def take(self, packet: bytes, fault: str | None) -> None:
        """On the poller. `fault` is why the store cannot be used, if that is known."""
        try:
            command = decode_command(packet, self._key)
            if command.message not in INSTANT and not self.is_loaded:
                if fault:
                    raise Refusal("internal", f"safe mode: {fault}")
                return  # the sender will try again
            self._admit(command, request_id(packet))
            if fault or not self.is_loaded or len(self._held) > QUEUED_COMMANDS:
                self._release(list(self._held))
        except PacketError as error:
            self.corrupt(str(error))
        except Refusal as error:
            self.counts[error.failure] += 1
            # Whoever lacks the key must not be able to fill the downlink with rejections.
            if self._reports.event(d.COMMAND_REFUSED, reason=str(error)) or error.failure != "forged":
                values = {"request": request_id(packet), "failure": error.failure, "reason": str(error)}
                self._reports.reply(packets.source_of(packet), d.REJECTED, **values)

    def corrupt(self, reason: str) -> None:
        self.counts["corrupt"] += 1
        self._reports.event(d.COMMAND_REFUSED, reason=reason)

    def _admit(self, command: Command, request: int) -> None:
        if command.message not in INSTANT and self.waiting.full():
            return
        if command.message is d.CHANGE_KEY:  # whatever its counter: the old key ends with it, and so does any replay
            self.waiting.put((Ledger().receive(command, request, now=2**64)[0], command))
            return
        with self._lock:
            entry, is_new = self._ledger.receive(command, request, time.time_ns() // 1000)
            if is_new and command.message not in INSTANT:
                self.waiting.put((entry, command))
            elif is_new:
                self._ledger.apply(entry, Event.RECORDED)
                self._ledger.apply(entry, Event.CONCLUDED)
                self.counts["accepted"] += 1
                self._hold(partial(self._answer, entry, command))
            elif entry.state is State.ENDED and command.message is not d.UPLOAD_PART:
                self._hold(partial(self._repeat, entry))
            else:
                self._repeat(entry)

    def _hold(self, answer: Callable[[], None]) -> None:
        """Until the journal has the packet, so that it is a replay after a restart too."""
        self._held[answer], self.is_unsaved = time.monotonic() + _HOLD_SECONDS, True
        if self.waiting.empty():
            self.waiting.put(None)

    def _release(self, answers: list[Callable[[], None]]) -> None:
        with self._lock:
            for answer in answers:
                if self._held.pop(answer, None):
                    answer()

    def release_overdue(self) -> None:
        with self._lock:
            self._release([answer for answer, latest in self._held.items() if latest < time.monotonic()])

    def _answer(self, entry: Entry, command: Command) -> None:
        self._report_beginning(entry)
        self._report_values(command)
        self._report_end(entry)

    def _report_values(self, command: Command) -> None:
        if command.message is d.PING:
            self._reports.reply(command.source, d.PONG)
            return
        pairs = [(name, self._parameters[name]) for (name,) in command.message.groups(command.values)]
        for first in range(0, len(pairs), _VALUES_A_PACKET):
            values = d.PARAMETER_VALUE.of_groups(pairs[first : first + _VALUES_A_PACKET])
            self._reports.reply(command.source, d.PARAMETER_VALUE, **values)

    def load(self) -> None:
        """Raises OSError if the journal cannot be read."""
        content, key = self._journal.load()
        with self._lock:
            self._ledger, self._key, self.is_loaded = Ledger.load(content), key, True

    def resume(self, counters: list[int | None]) -> set[int | None]:
        """Ends the commands that a restart cut short. Gives those of the waiting jobs' `counters` that have ended."""
        with self._lock:
            self._ledger.interrupt(counters)
            self.is_unsaved = True
            return {c for c in counters if (entry := self._ledger.get(c)) and entry.state is State.ENDED}

    def save(self, about_to_run: Entry | None = None) -> None:
        with self._saving:
            with self._lock:
                content, self.is_unsaved = self._ledger.dump(about_to_run), False
                held = list(self._held)
            try:
                self._journal.save(content, self._key)
            except OSError:
                self.is_unsaved = True
                raise
            finally:
                self._release(held)
            if about_to_run:  # before another save can leave it out
                self._accept(about_to_run)

    def begin(self, entry: Entry, command: Command) -> None:
        """Raises OSError if the command must not run, since it could not be recorded."""
        if command.message in d.REPEATABLE:
            self._accept(entry)
        else:
            self.save(entry)

    def turn_away(self, entry: Entry, outcome: Outcome) -> None:
        with self._lock:
            self._ledger.apply(entry, Event.NOT_RECORDED)
        self._reply(entry, d.REJECTED, failure=outcome.failure, reason=outcome.reason)

    def change_key(self, entry: Entry, salt: bytes) -> None:
        """Raises OSError, and then the old key stays."""
        if len(salt) != packets.SALT_BYTES:
            self.turn_away(entry, Outcome("bad_argument", f"the salt has {packets.SALT_BYTES} bytes"))
            return
        key, ledger = packets.next_key(self._key, salt), Ledger()
        with self._saving:
            self._journal.save(ledger.dump(), key)
            with self._lock:
                self._key, self._ledger = key, ledger
                while not self.waiting.empty():  # they were signed with the old key, and a retry of this one among them
                    self.waiting.get()
                self._accept(entry)
                self._ledger.apply(entry, Event.CONCLUDED)
                self._report_end(entry)
        self._reports.event(d.KEY_CHANGED)

    def conclude(self, counter: int | None, outcome: Outcome, durably: bool = True) -> None:
        with self._lock:
            if (entry := self._ledger.get(counter)) is None or entry.state is not State.ACCEPTED:
                return
            self._ledger.apply(entry, Event.CONCLUDED, outcome)
        if durably:
            try:
                self.save()
            except OSError as error:  # it has run all the same, and the keeper will try again
                self._reports.event(d.DISK_FAILED, reason=explain(error)[1])
        self._report_end(entry)

    def _accept(self, entry: Entry) -> None:
        with self._lock:
            self._ledger.apply(entry, Event.RECORDED)
            self.counts["accepted"] += 1
            self._report_beginning(entry)

    def _repeat(self, entry: Entry) -> None:
        if entry.state is not State.RECEIVED:
            self._report_beginning(entry)
        if entry.state is State.ENDED:
            self._report_end(entry)

    def _report_beginning(self, entry: Entry) -> None:
        if entry.acknowledge & packets.ACCEPTANCE:
            self._reply(entry, d.ACCEPTED)
        if entry.acknowledge & packets.START:
            self._reply(entry, d.EXECUTION_STARTED)

    def _report_end(self, entry: Entry) -> None:
        """The flags ask for reports of success. A failure is always reported."""
        if entry.outcome.failure:
            self._reply(entry, d.FAILED, failure=entry.outcome.failure, reason=entry.outcome.reason)
        elif entry.acknowledge & packets.COMPLETION:
            self._reply(entry, d.COMPLETED)

    def _reply(self, entry: Entry, message: Message, **values: object) -> None:
        self._reports.reply(entry.source, message, request=entry.request, **values)

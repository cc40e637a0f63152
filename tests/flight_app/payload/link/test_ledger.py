from collections import Counter

import msgpack
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from flight_app.payload.link.ledger import REMEMBERED, Event, Ledger, State
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Command, Refusal


class Commands(RuleBasedStateMachine):
    """Two senders that pick the same counters, a disk that may fail, and a restart at any moment."""

    def __init__(self):
        super().__init__()
        self.ledger, self.waiting, self.running = Ledger(), [], []
        self.runs, self.told_done, self.newest = Counter(), set(), 0
        self.save()

    def save(self, about_to_run=None):
        self.disk = msgpack.packb(self.ledger.dump(about_to_run))

    @rule(step=st.integers(-3, 1), source=st.integers(1, 2), attempt=st.integers(0, 3))
    def send(self, step, source, attempt):
        counter = max(self.newest + step, 0)
        self.newest = max(self.newest, counter)
        try:
            entry, is_new = self.ledger.receive(Command(d.REPROCESS, {"capture": 1}, counter, attempt, source), 0, 0)
        except Refusal:
            return
        if is_new:
            self.waiting.append(entry)
        elif entry.state is State.ENDED and not entry.outcome.failure:
            self.told_done.add((counter, source))

    @precondition(lambda self: self.waiting)
    @rule(disk=st.sampled_from(["works", "works", "fails", "writes and fails"]))
    def begin(self, disk):
        entry = self.waiting.pop(0)
        if disk != "fails":
            self.save(entry)
        self.ledger.apply(entry, Event.RECORDED if disk == "works" else Event.NOT_RECORDED)
        if disk == "works":
            self.runs[entry.counter, entry.source] += 1
            self.running.append(entry)

    @precondition(lambda self: self.running)
    @rule(disk_works=st.booleans())
    def conclude(self, disk_works):
        self.ledger.apply(entry := self.running.pop(0), Event.CONCLUDED)
        if disk_works:
            self.save()
        self.told_done.add((entry.counter, entry.source))

    @rule()
    def ping_until_the_rest_are_forgotten(self):
        for counter in range(self.newest + 1, self.newest + 2 + REMEMBERED):
            entry, _ = self.ledger.receive(Command(d.PING, {}, counter, 0), 0, 0)
            self.ledger.apply(entry, Event.RECORDED)
            self.ledger.apply(entry, Event.CONCLUDED)
        self.newest, old = counter, self.newest
        self.send(old - counter, 1, 9)

    @rule()
    def restart(self):
        self.ledger = Ledger.load(msgpack.unpackb(self.disk, strict_map_key=False))
        self.ledger.interrupt(resuming=[])
        self.waiting, self.running = [], []

    @invariant()
    def none_runs_twice_and_what_is_reported_done_has_run(self):
        assert set(self.runs.values()) <= {1}
        assert self.told_done <= set(self.runs)

    @invariant()
    def none_is_accepted_and_then_never_run(self):
        accepted = [c for c in range(self.newest + 1) if (e := self.ledger.get(c)) and e.state is State.ACCEPTED]
        assert accepted == sorted(entry.counter for entry in self.running)


TestCommands = Commands.TestCase
TestCommands.settings = settings(max_examples=60, stateful_step_count=40)

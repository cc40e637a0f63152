from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from flight_app.payload.intake.life import Capture, Event, Job
from flight_app.payload.intake.sorting import MOST_HELD, Begin, Close, Keep, Sorter
from flight_app.protocol.frames import Frame, Geometry

GEOMETRY = Geometry(12, 1, 1, "uint16")


class Captures(RuleBasedStateMachine):
    """A camera with two tokens, whose frames may be lost, repeated or late. A line's CRC names its capture.

    Left out is what no receiver can tell apart: a late line that could also be among the first of its token's next
    capture, right before that begins; and a capture without a start that pauses within the last one's gaps.
    """

    def __init__(self):
        super().__init__()
        self.captures, self.lines, self.mapped, self.records = [], {}, {}, {}
        self.running, self.shot, self.unsent, self.delayed = None, 0, [], []
        self.restart()

    def take(self, frame):
        self.carry_out(self.sorter.take(frame))

    def carry_out(self, steps):
        for step in steps:
            match step:
                case Begin(frame):
                    number = len(self.captures) + 1
                    self.captures.append(capture := Capture(number, frame.token, GEOMETRY, jobs=[Job(number % 2)]))
                    self.lines[number] = {}
                    self.save(capture)
                case Keep(capture, frame):
                    if capture.admit_line(model=capture.number % 2):
                        self.save(capture)
                    assert frame.line not in self.lines[capture.number]
                    self.lines[capture.number][frame.line] = frame.data_crc
                    capture.frontier = max(capture.frontier, frame.line + 1)
                case Close(capture):
                    self.close(capture)

    def save(self, capture):
        self.records[capture.number] = capture.dump()

    def close(self, capture):
        capture.apply(Event.CLOSE)
        capture.frontier = GEOMETRY.lines
        self.save(capture)

    @precondition(lambda self: not self.unsent)
    @rule(has_start=st.booleans(), has_end=st.booleans(), gaps=st.sets(st.integers(0, 11), max_size=3))
    def shoot(self, has_start, has_end, gaps):
        self.shot += 1
        token = self.shot % 2
        self.delayed = [frame for frame in self.delayed if frame.token != token]
        lines = [Frame("line", token, GEOMETRY, line, data_crc=self.shot) for line in range(GEOMETRY.lines)]
        self.delayed += [frame for frame in lines if frame.line in gaps]
        self.unsent = [frame for frame in lines if frame.line not in gaps]
        if any(frame.line < MOST_HELD for frame in self.sorter.held):
            self.carry_out(self.sorter.release())
        if has_start:
            self.take(Frame("start", token, GEOMETRY))
        else:
            self.deliver(len(gaps) + 4)
        if has_end:
            self.unsent.append(Frame("end", token, GEOMETRY))

    @precondition(lambda self: self.unsent)
    @rule(count=st.integers(1, 14), twice=st.booleans())
    def deliver(self, count, twice=False):
        frames, self.unsent = self.unsent[:count], self.unsent[count:]
        for frame in frames + (frames[-1:] if twice else []):
            self.take(frame)

    @precondition(lambda self: self.delayed)
    @rule()
    def deliver_late(self):
        self.take(self.delayed.pop())

    @rule()
    def time_out(self):
        self.carry_out(self.sorter.release())
        for capture in [capture for capture in self.captures if capture.is_open]:
            self.close(capture)

    @rule()
    def work(self):
        """A job begins with the lines so far, or ends."""
        if self.running:
            (capture, job, lines), self.running = self.running, None
            self.mapped[capture.number] = lines
            capture.finish(job, len(lines))
            self.save(capture)
        else:
            ready = ((c, job, set(self.lines[c.number])) for c in self.captures if (job := c.ready_job(0)))
            self.running = next(ready, None)

    @rule()
    def restart(self):
        self.captures, self.running = [Capture.load(*each) for each in self.records.items()], None
        for capture in self.captures:
            lines = self.lines[capture.number]
            capture.lines_stored, capture.frontier = len(lines), max(lines, default=-1) + 1
        self.sorter = Sorter(lambda: self.captures, lambda c, line: self.lines[c.number].get(line), len(self.captures))

    @invariant()
    def no_line_enters_another_capture(self):
        assert all(len(set(lines.values())) <= 1 for lines in self.lines.values())

    def teardown(self):
        self.time_out()
        while any(capture.jobs for capture in self.captures):
            self.work()
        assert self.mapped == {number: set(lines) for number, lines in self.lines.items()}


TestCaptures = Captures.TestCase
TestCaptures.settings = settings(max_examples=100, stateful_step_count=40)

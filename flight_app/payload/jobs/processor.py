"""The worker that takes jobs in turn, and answers for how each one ends."""

import time
from collections.abc import Callable

from flight_app.classifier.common.streams import Workers
from flight_app.payload.intake.captures import Captures
from flight_app.payload.intake.life import MOST_STRIKES, Capture, Event, Job
from flight_app.payload.jobs.remaking import Remaker
from flight_app.payload.jobs.runs import Runner
from flight_app.payload.jobs.selftest import self_test
from flight_app.payload.reports import Reports
from flight_app.payload.store.faults import explain
from flight_app.payload.store.store import Store
from flight_app.payload.store.witness import Ending, Witness
from flight_app.payload.worker import Worker
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Refusal

# So a capture is set aside after 3 crashes, 8 kills, or 24 power cuts during its job.
STRIKES = {Ending.CRASHED: 8, Ending.KILLED: 3, Ending.POWER_CUT: 1}
LONGEST_DELAY = 60.0  # seconds, between tries of a job that the disk fails

Conclude = Callable[[int | None, str | None, str], None]  # a command's counter, its failure if any, and the reason


class _Stopping(Exception):
    pass


class Processor(Worker):
    def __init__(
        self, store: Store, captures: Captures, witness: Witness, reports: Reports, conclude: Conclude
    ) -> None:
        super().__init__("processor", reports)
        self.has_passed: bool | None = None  # the self-test; None until that ends
        self._captures, self._witness, self._conclude = captures, witness, conclude
        self._verdicts = store.verdicts
        self.remaker = Remaker(store, captures, reports)
        self._aborted: Job | None = None
        self._workers = Workers(self._checkpoint)
        self.runner = Runner(store, captures, reports, self._workers)
        for capture in captures.all():
            started = [job for job in capture.jobs if job.strikes]
            if started and capture.number == witness.capture:
                started[0].strikes += STRIKES[witness.ending] - 1  # one was counted at its start

    def abort(self) -> None:
        if not (running := self._captures.running):
            raise Refusal("not_found", "nothing is being processed")
        self._aborted = running[1]

    def _checkpoint(self) -> None:
        self.beat()
        if self.stopping.is_set():
            raise _Stopping
        if self._captures.running and self._captures.running[1] is self._aborted:
            raise Refusal("aborted", "aborted by command")

    def step(self) -> None:
        if self.has_passed is None:
            self._test()
        with self._captures.changed:
            taken = self._captures.take_job() if self.has_passed else None
            if not taken:
                self.runner.forget_deleted()
                self.remaker.queue_one()
                self._captures.changed.wait(0.2)
                return
        try:
            self._attempt(*taken)
        finally:
            self._captures.running = None
            self._witness.note(0)

    def _test(self) -> None:
        try:
            self_test(self._workers)
        except _Stopping:
            return
        except Exception as error:
            self.has_passed = False
            self.reports.event(d.SELF_TEST_FAILED, reason=explain(error)[1])
        else:
            self.has_passed = True
            self.reports.event(d.SELF_TEST_PASSED)

    def _strike(self, capture: Capture, job: Job, strikes: int) -> None:
        with self._captures.changed:
            job.strikes += strikes
            self._captures.save(capture)

    def _attempt(self, capture: Capture, job: Job) -> None:
        if job.strikes >= MOST_STRIKES:
            self._give_up(capture, job)
            return
        started = time.monotonic()
        try:
            self._strike(capture, job, 1)  # Counted first: a crash leaves no chance to count it afterwards.
            self._witness.note(capture.number)
            run, lines_used = self.runner.run(capture, job)
        except _Stopping:
            self._strike(capture, job, -1)
        except Exception as error:
            self._fail(capture, job, error)
        else:
            duration = int(1000 * (time.monotonic() - started))
            self.reports.event(d.RUN_FINISHED, capture=capture.number, run=run, duration=duration)
            with self._captures.changed:
                self._captures.running = None
                if capture.finish(job, lines_used, self._calls_for_a_survey(capture, job)):
                    self._conclude(job.counter, None, "")
                self._captures.save(capture)

    def _calls_for_a_survey(self, capture: Capture, job: Job) -> bool:
        judgement = self._verdicts.get(capture.number)
        return job.counter is None and job.applies_a_model and judgement is not None and judgement.verdict.survey

    def _give_up(self, capture: Capture, job: Job) -> None:
        with self._captures.changed:
            if not capture.is_open:  # or else a late line has just come, and this waits for its close
                capture.apply(Event.GIVE_UP)
                self.reports.event(d.CAPTURE_SET_ASIDE, capture=capture.number)
                self._drop(capture, job, "internal", "processing it keeps ending the payload")

    def _fail(self, capture: Capture, job: Job, error: Exception) -> None:
        failure, reason = explain(error)
        if failure == "internal":
            self.report_crash(error)
        try:
            if isinstance(error, OSError) and job.counter is None:  # nobody would know to ask for it again
                job.delay = min(2 * job.delay or 0.5, LONGEST_DELAY)
                job.not_before = time.monotonic() + job.delay
                self._strike(capture, job, -1)
            else:
                self._drop(capture, job, failure, reason)
        finally:
            self.reports.event(d.RUN_FAILED, capture=capture.number, reason=reason)

    def _drop(self, capture: Capture, job: Job, failure: str, reason: str) -> None:
        with self._captures.changed:
            self._captures.running = None
            capture.drop(job)
            self._conclude(job.counter, failure, reason)
            self._captures.save(capture)

    def wind_up(self) -> None:
        self._workers.close()

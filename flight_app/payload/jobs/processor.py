"""The worker that takes jobs in turn, and answers for how each one ends."""

import time

from flight_app.classifier.streams import Workers
from flight_app.payload.store.captures import Capture, Job
from flight_app.payload.jobs.runs import Pipeline
from flight_app.payload.reports import Reports
from flight_app.payload.jobs.selftest import self_test
from flight_app.payload.store.store import Store
from flight_app.payload.worker import Worker, explain
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Refusal

MAX_ATTEMPTS = 3


class _Stopping(Exception):
    pass


class Processor(Worker):
    def __init__(self, store: Store, reports: Reports) -> None:
        super().__init__("processor", reports)
        self.fit: bool | None = None  # by the self-test; None until that ends
        self._store, self._captures = store, store.captures
        self._aborted: Job | None = None
        self._workers = Workers(self._checkpoint)
        self.pipeline = Pipeline(store, reports, self._workers)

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
        if self.fit is None:
            self._test()
        with self._captures.changed:
            taken = self._captures.take_job() if self.fit else None
            if not taken:
                self.pipeline.forget_deleted()
                self._captures.changed.wait(0.2)
                return
        try:
            self._attempt(*taken)
        finally:
            self._captures.running = None

    def _test(self) -> None:
        try:
            self_test(self._workers)
        except _Stopping:
            return
        except Exception as error:
            self.fit = False
            self.reports.event(d.SELF_TEST_FAILED, reason=explain(error)[1])
        else:
            self.fit = True
            self.reports.event(d.SELF_TEST_PASSED)

    def _count_attempts(self, capture: Capture, job: Job, attempts: int) -> None:
        with self._captures.changed:
            job.attempts = attempts
            self._captures.save(capture)

    def _attempt(self, capture: Capture, job: Job) -> None:
        if job.attempts >= MAX_ATTEMPTS:
            capture.set_aside = True
            self._end(capture, job, "internal", f"processing ended the payload {job.attempts} times")
            self.reports.event(d.CAPTURE_SET_ASIDE, capture=capture.number)
            return
        # Counted first: a crash leaves no chance to count it afterwards.
        self._count_attempts(capture, job, job.attempts + 1)
        started = time.monotonic()
        try:
            run, lines_used = self.pipeline.run(capture, job)
        except _Stopping:
            self._count_attempts(capture, job, job.attempts - 1)
        except Exception as error:
            failure, reason = explain(error)
            if failure == "internal":
                self.report_crash(error)
            self._end(capture, job, failure, reason)
            self.reports.event(d.RUN_FAILED, capture=capture.number, reason=reason)
        else:
            self.reports.event(
                d.RUN_FINISHED, capture=capture.number, run=run, duration=int(1000 * (time.monotonic() - started))
            )
            self._end_or_repeat(capture, job, lines_used)

    def _end_or_repeat(self, capture: Capture, job: Job, lines_used: int) -> None:
        """A capture's own job runs again if lines have come that its map does not show."""
        with self._captures.changed:
            if job.counter is None and capture.lines_stored() > lines_used:
                self._count_attempts(capture, job, 0)
            else:
                self._end(capture, job)

    def _end(self, capture: Capture, job: Job, failure: str = "none", reason: str = "") -> None:
        with self._captures.changed:
            self._captures.running, capture.fresh = None, False
            capture.jobs.remove(job)
            self._store.journal.conclude(job.counter, failure, reason)
            self._captures.save(capture)

    def wind_up(self) -> None:
        self._workers.close()

"""The captures in the store, shared by the workers. Each change is made under one lock, and then stored."""

import threading
import time
from contextlib import closing

import numpy as np

from flight_app.base.metadata import Metadata, read_metadata
from flight_app.payload.intake.life import Capture, Event, Job, State
from flight_app.payload.store.spool import Spool
from flight_app.payload.store.store import Store
from flight_app.protocol.frames import Geometry
from flight_app.protocol.packets import Refusal
from flight_app.rules import Verdict

MAX_COMMANDED_JOBS = 32


class Captures:
    """Hold `changed` to change a capture, and call `save` before letting go of it. Looking needs no lock."""

    def __init__(self, store: Store) -> None:
        self._files, self._extracts, self._verdicts = store.captures, store.extracts, store.verdicts
        self.changed = threading.Condition()
        self.running: tuple[Capture, Job] | None = None
        self._captures: dict[int, Capture] = {}
        self._unsaved: set[Capture] = set()
        for number, content, metadata in self._files.load():
            self._captures[number] = capture = Capture.load(number, content)
            capture.metadata = read_metadata(metadata, capture.geometry.bands)[0]
            with closing(self.spool(capture)) as spool:
                arrived = np.flatnonzero(spool.arrived())
                capture.lines_stored, capture.frontier = len(arrived), int(arrived.max(initial=-1)) + 1
                if not capture.is_open:
                    spool.release()

    def spool(self, capture: Capture) -> Spool:
        return Spool(self._files.folder(capture.number), capture.geometry)

    def save(self, capture: Capture) -> None:
        """If the disk fails, the change still holds, and `save_again` tries later."""
        with self.changed:
            self.changed.notify_all()
            self._unsaved.add(capture)
            self._files.record(capture.number, "capture").save(capture.dump())
            self._unsaved.remove(capture)

    def save_again(self) -> None:
        if self._unsaved:
            with self.changed:
                for capture in list(self._unsaved):
                    self.save(capture)

    def create(self, token: int, geometry: Geometry, metadata: Metadata, job: Job, now: float) -> Capture:
        capture = Capture(0, token, geometry, jobs=[job], metadata=metadata, is_checked=True, began=now)
        capture.number = self._files.create(capture.dump(), metadata.as_map())
        with self.changed:
            self._captures[capture.number] = capture
            self.changed.notify_all()
        return capture

    def describe(self, capture: Capture, metadata: Metadata) -> None:
        capture.metadata = metadata
        self._files.record(capture.number, "metadata").save(metadata.as_map())

    def keep_labels(self, capture: Capture, labels: bytes) -> None:
        """Those of its latest class map, for the next round to add to."""
        self._files.record(capture.number, "labels").save({"labels": labels})

    def last_labels(self, capture: Capture) -> bytes:
        """Those that its jobs will have used, once all that wait have run."""
        if waiting := [job.labels for job in list(capture.jobs) if job.labels and not job.model]:
            return waiting[-1]
        if not (kept := self._files.record(capture.number, "labels").load()):
            raise Refusal("not_found", f"capture {capture.number} has no labels to add to")
        return kept["labels"]

    def owed_extract(self, capture: Capture, verdict: Verdict | None = None) -> str:
        """The cause of the extract that its verdict asks of its present map, until that is delivered or cancelled."""
        judgement = self._verdicts.get(capture.number)
        if not judgement or not (verdict := verdict or judgement.verdict).extract:
            return ""
        cause = capture.extract_cause(verdict.extract, judgement.map if verdict.extract_terms.classes else 0)
        return "" if cause in capture.extracted else cause

    def awaits_an_extract(self, capture: Capture, verdict: Verdict | None = None) -> bool:
        """The invariant: while this holds, nothing deletes the cube."""
        return bool(self.owed_extract(capture, verdict) or self._extracts.of(capture.number))

    def all(self) -> list[Capture]:
        return list(self._captures.values())

    def holds(self, capture: Capture) -> bool:
        return capture.number in self._captures

    def get(self, number: int) -> Capture:
        if (capture := self._captures.get(number)) is None:
            raise Refusal("not_found", f"there is no capture {number}")
        return capture

    def jobs(self) -> list[Job]:
        return [job for capture in self.all() for job in list(capture.jobs)]

    def add_job(self, capture: Capture, job: Job) -> None:
        with self.changed:
            if sum(queued.counter is not None for queued in self.jobs()) >= MAX_COMMANDED_JOBS:
                raise Refusal("busy", f"{MAX_COMMANDED_JOBS} commanded jobs are waiting already")
            capture.jobs.append(job)
            capture.apply(Event.COMMAND)
            try:
                self.save(capture)
            except OSError:
                capture.jobs.remove(job)
                raise

    def add_own_job(self, capture: Capture, job: Job) -> None:
        """Unless it has gone, has other work, or was set aside."""
        with self.changed:
            if self.holds(capture) and capture.state is State.CLOSED and not capture.jobs:
                capture.jobs.append(job)
                self.save(capture)

    def pin(self, number: int, is_pinned: bool) -> None:
        with self.changed:
            (capture := self.get(number)).is_pinned = is_pinned
            self.save(capture)

    def take_job(self) -> tuple[Capture, Job] | None:
        """A live capture first, then the oldest."""
        with self.changed:
            ready = [(capture, job) for capture in self.all() if (job := capture.ready_job(time.monotonic()))]
            self.running = max(ready, key=lambda pair: (pair[0].is_open, -pair[0].number), default=None)
            return self.running

    def delete(self, number: int) -> list[Job]:
        """Gives the jobs that will now never run."""
        with self.changed:
            capture = self._captures.get(number)
            if capture and (capture.is_open or (self.running and self.running[0] is capture)):
                raise Refusal("busy", f"capture {number} is being received or processed")
            if capture and capture.is_pinned:
                raise Refusal("busy", f"capture {number} is pinned: unpin it first")
            if self._extracts.of(number):
                raise Refusal("busy", f"capture {number} has an extract under way: cancel it first")
            if capture and self.awaits_an_extract(capture):
                raise Refusal("busy", f"capture {number} waits for its rule's extract: cancel-extract lets it go")
            doomed = self._files.doom(number)
            if capture:
                self._unsaved.discard(self._captures.pop(number))
            self.changed.notify_all()
        self._files.remove(doomed)
        return capture.jobs if capture else []

"""The worker that checks frames and spools them, and that opens and closes captures."""

import queue
import time
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from flight_app.classifier.observation import runs_the_other_way
from flight_app.errors import InputError
from flight_app.metadata import Metadata
from flight_app.payload.intake.budget import check_disk, slice_size
from flight_app.payload.store.captures import Capture, Job
from flight_app.payload.reports import Reports
from flight_app.payload.store.spool import Spool
from flight_app.payload.store.store import Store
from flight_app.payload.worker import Worker, explain
from flight_app.protocol import dictionary as d
from flight_app.protocol.frames import Frame, Geometry, OversizedFrame, ShortFrame, decode_frame
from flight_app.protocol.schema import Message

QUEUED_FRAMES = 4
MAX_OPEN = 4


@dataclass
class _Open:
    capture: Capture
    spool: Spool
    arrived: np.ndarray
    awaits_end: bool  # False if it was closed once, and a late line reopened it
    heard: float = field(default_factory=time.monotonic)


class Intake(Worker):
    def __init__(self, store: Store, reports: Reports) -> None:
        super().__init__("intake", reports)
        self.frames: queue.Queue[list[bytes]] = queue.Queue(QUEUED_FRAMES)
        self.lines_stored = self.frames_refused = 0
        self._store, self._captures = store, store.captures
        self._open: dict[int, _Open] = {}
        self._refused: deque[int] = deque(maxlen=16)
        for capture in self._captures.all():
            if capture.receiving:  # the sensor may still be sending it
                self._attach(capture, awaits_end=True)

    def step(self) -> None:
        try:
            parts = self.frames.get(timeout=0.1)
        except queue.Empty:
            pass
        else:
            if self.frames.empty():
                self.reports.ring()  # the poller stops reading when the queue is full
            self._take(parts)
        for opened in list(self._open.values()):
            if time.monotonic() - opened.heard > self._store.parameters.seconds("sensor_timeout"):
                self._close(opened, d.END_MISSING if opened.arrived[-1] else d.SENSOR_SILENT)

    def wind_up(self) -> None:
        while not self.frames.empty():
            self._take(self.frames.get())
        for opened in self._open.values():
            opened.spool.sync()

    def _refuse(self, event: Message, **values: object) -> None:
        self.frames_refused += 1
        self.reports.event(event, **values)

    def _take(self, parts: list[bytes]) -> None:
        try:
            frame = decode_frame(parts)
        except InputError as error:
            kinds = {ShortFrame: d.FRAME_SHORT, OversizedFrame: d.FRAME_OVERSIZED}
            self._refuse(kinds.get(type(error), d.FRAME_CORRUPT), reason=str(error))
            return
        opened = self._open.get(frame.token)
        if frame.kind == "start":
            if not opened or not opened.awaits_end or opened.capture.geometry != frame.geometry:
                opened = self._begin(frame)
            elif opened.capture.metadata == Metadata():  # its lines overtook it
                self._captures.describe(opened.capture, frame.metadata)
            if opened and frame.metadata_faults:
                reason = "; ".join(frame.metadata_faults)
                self.reports.event(d.METADATA_REFUSED, capture=opened.capture.number, reason=reason)
        elif frame.kind == "end":
            if opened:
                self._close(opened)
        elif opened := opened or self._find(frame):
            self._keep(opened, frame)
        else:
            self.frames_refused += 1

    def _own_job(self, geometry: Geometry, metadata: Metadata) -> tuple[Job, str]:
        """What the mode asks for; or a survey, and why the model cannot be used."""
        parameters = self._store.parameters
        if parameters.get("mode") != "live":
            return Job(), ""
        try:
            number, model = self._store.models.last_good(parameters["model"], geometry.bands)
            runs_the_other_way(model.metadata.wavelengths, self._store.calibrations.wavelengths(geometry, metadata))
            return Job(model=number), ""
        except InputError as error:
            return Job(), str(error)

    def _begin(self, frame: Frame) -> _Open | None:
        for other in list(self._open.values()):
            # Only a start message proves that the camera has moved on.
            if frame.kind == "start" or len(self._open) >= MAX_OPEN:
                self._close(other, d.END_MISSING)
        job, unfit = self._own_job(frame.geometry, frame.metadata)
        try:
            slice_size(self._store.parameters, frame.geometry, bool(self._store.calibrations.current))
            check_disk(self._store, frame.geometry, surveyed=not job.model)
            capture = self._captures.create(frame.token, frame.geometry, frame.metadata, job)
        except (InputError, OSError) as error:
            self._refused.append(frame.token)
            self.reports.event(d.CAPTURE_REFUSED, reason=explain(error)[1])
            return None
        self.reports.event(d.CAPTURE_STARTED, capture=capture.number, **vars(frame.geometry))
        if unfit:
            self.reports.event(d.MODEL_REFUSED, capture=capture.number, reason=unfit)
        if frame.kind != "start":
            self.reports.event(d.START_MISSING, capture=capture.number)
        return self._attach(capture, awaits_end=True)

    def _find(self, frame: Frame) -> _Open | None:
        """The capture of a line that belongs to none that is open."""
        with self._captures.changed:
            capture = self._captures.by_token(frame.token)
            if capture and capture.geometry == frame.geometry:
                opened = self._attach(capture, awaits_end=False)
                if opened.arrived[frame.line]:
                    self._open.pop(frame.token).spool.close()
                    self.reports.event(d.FRAME_REPEATED, capture=capture.number, line=frame.line)
                    return None
                capture.receiving = True
                if not any(job.counter is None for job in capture.jobs):
                    job, unfit = self._own_job(capture.geometry, capture.metadata)
                    capture.jobs.append(job)
                    if unfit:
                        self.reports.event(d.MODEL_REFUSED, capture=capture.number, reason=unfit)
                self._captures.save(capture)
                return opened
        return None if frame.token in self._refused else self._begin(frame)

    def _attach(self, capture: Capture, awaits_end: bool) -> _Open:
        spool = Spool(capture.folder, capture.geometry)
        opened = self._open[capture.token] = _Open(capture, spool, spool.arrived(), awaits_end)
        capture.frontier = max(capture.frontier, int(np.flatnonzero(opened.arrived).max(initial=-1)) + 1)
        return opened

    def _keep(self, opened: _Open, frame: Frame) -> None:
        capture, line = opened.capture, frame.line
        opened.heard = time.monotonic()
        if frame.geometry != capture.geometry:
            self._refuse(d.FRAME_CORRUPT, reason=f"line {line} does not have the geometry of capture {capture.number}")
            return
        if opened.arrived[line]:
            self._refuse(d.FRAME_REPEATED, capture=capture.number, line=line)
            return
        opened.spool.write(line, frame.data, frame.data_crc)
        opened.arrived[line] = True
        self.lines_stored += 1
        if line < capture.frontier:
            self.reports.event(d.FRAME_LATE, capture=capture.number, line=line)
        self._advance(capture, line, line + 1)
        if not opened.awaits_end and opened.arrived.all():
            self._close(opened)

    def _advance(self, capture: Capture, expected_by: int, frontier: int) -> None:
        if (skipped := expected_by - capture.frontier) > 0:
            self.reports.event(d.LINES_MISSING, capture=capture.number, line=capture.frontier, lines=skipped)
        with self._captures.changed:
            capture.frontier = max(capture.frontier, frontier)
            if self._captures.running and self._captures.running[0] is capture:
                self._captures.changed.notify_all()

    def _close(self, opened: _Open, fault: Message | None = None) -> None:
        capture = opened.capture
        del self._open[capture.token]
        if fault and opened.awaits_end:
            self.reports.event(fault, capture=capture.number)
        try:
            opened.spool.sync()
        finally:
            opened.spool.close()
            self._advance(capture, capture.geometry.lines, capture.geometry.lines)
            with self._captures.changed:
                capture.receiving = False
                self._captures.save(capture)
                self.reports.event(d.CAPTURE_STORED, capture=capture.number, lines_stored=int(opened.arrived.sum()))

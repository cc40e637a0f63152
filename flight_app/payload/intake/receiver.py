"""The worker that checks frames, and carries out what the sorter decides: it opens, fills and closes captures."""

import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

from flight_app.base.errors import InputError
from flight_app.base.metadata import Metadata
from flight_app.payload.intake.budget import scratch_bytes, slice_size
from flight_app.payload.intake.captures import Captures
from flight_app.payload.intake.life import Capture, Event, Job, State
from flight_app.payload.intake.room import Room
from flight_app.payload.intake.sorting import Begin, Close, Describe, Keep, Refuse, Sorter, Step
from flight_app.payload.reports import Reports
from flight_app.payload.store.faults import explain
from flight_app.payload.store.spool import Spool
from flight_app.payload.store.store import Store
from flight_app.payload.worker import Worker
from flight_app.protocol import dictionary as d
from flight_app.protocol.frames import Frame, Geometry, OversizedFrame, ShortFrame, decode_frame
from flight_app.protocol.schema import Message
from flight_app.protocol.zmtp import Oversized

QUEUED_FRAMES = 4
_TICK_SECONDS = 0.09
HOLD_SECONDS = 2.0  # for a line that may be of an earlier capture or of a new one


@dataclass
class _Open:
    spool: Spool
    heard: float = field(default_factory=time.monotonic)


class Receiver(Worker):
    def __init__(self, store: Store, captures: Captures, reports: Reports) -> None:
        super().__init__("intake", reports)
        self.frames: queue.Queue[list[bytes] | Oversized] = queue.Queue(QUEUED_FRAMES)
        self.lines_stored = self.frames_refused = 0
        self.is_holding_up = False  # the poller, which stops reading when the queue is full
        self._store, self._captures = store, captures
        self._room = Room(store, captures, reports)
        self._sorter = Sorter(captures.all, self._stored_crc, store.numbers["capture"])
        self._open = {capture: _Open(captures.spool(capture)) for capture in captures.all() if capture.is_open}
        self._last_start: Frame | None = None
        self._heard = self._minded = time.monotonic()
        self._claims = ThreadPoolExecutor(1, "claims")  # claiming space may take seconds, and lines do not wait

    def step(self) -> None:
        try:
            message = self.frames.get(timeout=0.1)
        except queue.Empty:
            pass
        else:
            if self.is_holding_up and self.frames.qsize() <= 1:
                self.reports.wake_poller()
            self._take(message)
        if time.monotonic() - self._minded > _TICK_SECONDS:
            self._mind_the_silence()

    def wind_up(self) -> None:
        while not self.frames.empty():
            self._take(self.frames.get())
        self._carry_out(self._sorter.release())
        for opened in self._open.values():
            opened.spool.sync()

    def _mind_the_silence(self) -> None:
        """Only while no frame waits: a slow disk must not pass for a silent sensor."""
        now, timeout = time.monotonic(), self._store.parameters.seconds("sensor_timeout")
        if not self.frames.empty():
            return
        self._minded = now
        if now - self._heard > min(HOLD_SECONDS, timeout):
            self._carry_out(self._sorter.release())
        for capture in [capture for capture, opened in self._open.items() if now - opened.heard > timeout]:
            self._close(capture, d.END_MISSING if capture.frontier == capture.geometry.lines else d.SENSOR_SILENT)

    def _refuse(self, event: Message, **values: object) -> None:
        self.frames_refused += 1
        self.reports.event(event, **values)

    def _take(self, message: list[bytes] | Oversized) -> None:
        try:
            if isinstance(message, Oversized):
                raise OversizedFrame(message.reason)
            frame = decode_frame(message)
        except InputError as error:
            kinds = {ShortFrame: d.FRAME_SHORT, OversizedFrame: d.FRAME_OVERSIZED}
            self._refuse(kinds.get(type(error), d.FRAME_CORRUPT), reason=str(error))
            return
        if frame.kind == "start":
            self._last_start = frame
        opened = next((capture for capture in self._open if capture.token == frame.token), None)
        if opened and frame.kind == "line" and frame.geometry != opened.geometry:
            self._refuse(
                d.FRAME_CORRUPT, reason=f"line {frame.line} does not have the geometry of capture {opened.number}"
            )
            return
        self._carry_out(self._sorter.take(frame))
        self._heard = time.monotonic()

    def _carry_out(self, steps: Iterator[Step]) -> None:
        for step in steps:
            try:
                self._do(step)
            except OSError as error:
                self.report_crash(error)

    def _do(self, step: Step) -> None:
        match step:
            case Begin(frame):
                self._begin(frame)
            case Describe(capture, frame):
                if capture.metadata == Metadata() != frame.metadata:
                    self._captures.describe(capture, frame.metadata)
            case Keep(capture, frame):
                self._keep(capture, frame)
            case Close(capture, has_ended):
                self._close(capture, None if has_ended else d.END_MISSING)
            case Refuse(frame, Capture() as capture):
                self._refuse(d.FRAME_REPEATED, capture=capture.number, line=frame.line)
            case Refuse():
                self.frames_refused += 1

    def _stored_crc(self, capture: Capture, line: int) -> int | None:
        if opened := self._open.get(capture):
            return opened.spool.crc(line) if line < capture.frontier else None
        with closing(self._captures.spool(capture)) as spool:
            return spool.crc(line)

    def _model_for(self, geometry: Geometry, metadata: Metadata) -> tuple[int, str]:
        """The model that the mode asks for, or 0 for a survey; and why, if it cannot be used."""
        parameters = self._store.parameters
        if parameters.get("mode") != "live":
            return 0, ""
        try:
            known = self._store.calibrations.calibrated(geometry, metadata)
            number, _ = self._store.models.last_good(parameters["model"], known, geometry.bands)
        except InputError as error:
            return 0, str(error)
        except OSError:  # its job will try again
            return parameters["model"], ""
        return number, ""

    def _begin(self, frame: Frame) -> None:
        store, start = self._store, self._last_start
        if start and (start.token, start.geometry) == (frame.token, frame.geometry):
            frame = start  # the disk failed it, and a line tries again
        model, unfit = self._model_for(frame.geometry, frame.metadata)
        try:
            slice_size(store.parameters, frame.geometry, bool(store.calibrations.current))
            promised = sum(opened.spool.unclaimed_bytes for opened in self._open.values())
            cube = frame.geometry.lines * frame.geometry.line_bytes
            self._room.make(cube, 0 if model else scratch_bytes(frame.geometry), promised)
            now = self.reports.clock.now()
            capture = self._captures.create(frame.token, frame.geometry, frame.metadata, Job(model), now)
        except (InputError, OSError) as error:
            self._sorter.is_refusing = isinstance(error, InputError)
            self._last_start = None if self._sorter.is_refusing else self._last_start
            self.reports.event(d.CAPTURE_REFUSED, reason=explain(error)[1])
            return
        self._last_start, self._open[capture] = None, _Open(self._captures.spool(capture))
        self._in_the_background(self._captures.spool(capture).claim)
        self.reports.event(d.CAPTURE_STARTED, capture=capture.number, **vars(frame.geometry))
        if unfit:
            self.reports.event(d.MODEL_REFUSED, capture=capture.number, reason=unfit)
        if frame.metadata_faults:
            self.reports.event(d.METADATA_REFUSED, capture=capture.number, reason="; ".join(frame.metadata_faults))
        if frame.kind != "start":
            self.reports.event(d.START_MISSING, capture=capture.number)

    def _keep(self, capture: Capture, frame: Frame) -> None:
        with self._captures.changed:
            if not self._captures.holds(capture):
                return
            model, unfit = (0, "") if capture.has_own_job else self._model_for(capture.geometry, capture.metadata)
            if capture not in self._open:
                self._open[capture] = _Open(self._captures.spool(capture))
            must_save = capture.admit_line(model)
        opened = self._open[capture]
        try:
            if must_save:
                self._captures.save(capture)
            self._captures.save_again()  # a line must not outlive the record of its job
            opened.spool.write(frame.line, frame.data, frame.data_crc)
        except OSError:
            capture.withdraw_line()
            self.frames_refused += 1
            raise
        finally:
            opened.heard = time.monotonic()
        self.lines_stored += 1
        if unfit:
            self.reports.event(d.MODEL_REFUSED, capture=capture.number, reason=unfit)
        if frame.line < capture.frontier:
            self.reports.event(d.FRAME_LATE, capture=capture.number, line=frame.line)
        self._advance(capture, frame.line, frame.line + 1)
        opened.spool.sync_when_due()
        if capture.state is State.REOPENED and capture.lines_stored == capture.geometry.lines:
            self._close(capture)

    def _advance(self, capture: Capture, expected_by: int, frontier: int) -> None:
        if (skipped := expected_by - capture.frontier) > 0:
            self.reports.event(d.LINES_MISSING, capture=capture.number, line=capture.frontier, lines=skipped)
        with self._captures.changed:
            capture.frontier = max(capture.frontier, frontier)
            if self._captures.running and self._captures.running[0] is capture:
                self._captures.changed.notify_all()

    def _close(self, capture: Capture, fault: Message | None = None) -> None:
        spool = self._open.pop(capture).spool
        if fault and capture.state is State.RECEIVING:
            self.reports.event(fault, capture=capture.number)
        try:
            spool.sync()
        finally:
            spool.close()
            self._advance(capture, capture.geometry.lines, capture.geometry.lines)
            self._in_the_background(partial(self._release, capture))
            with self._captures.changed:
                capture.apply(Event.CLOSE)
                self._captures.save(capture)
        self.reports.event(d.CAPTURE_STORED, capture=capture.number, lines_stored=capture.lines_stored)

    def _in_the_background(self, task: Callable[[], None]) -> None:
        def reporting() -> None:
            try:
                task()
            except Exception as error:
                self.report_crash(error)

        self._claims.submit(reporting)

    def _release(self, capture: Capture) -> None:
        """After its claim, on the same thread. The lock keeps a late line from reopening it meanwhile."""
        with self._captures.changed, closing(self._captures.spool(capture)) as spool:
            is_short = capture.lines_stored < capture.geometry.lines
            if is_short and capture not in self._open and self._captures.holds(capture):
                spool.release()

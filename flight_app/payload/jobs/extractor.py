"""The worker that starts the rules' extracts, and codes pieces for the downlink. It rests while a job runs."""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from flight_app.base.arithmetic import ceil_div
from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_EXTRACT_ERROR
from flight_app.extracts.pieces import code_pieces, estimate_bytes
from flight_app.extracts.planning import NothingSelected, Request, Source, plan
from flight_app.payload.intake.captures import Captures
from flight_app.payload.intake.life import Capture
from flight_app.payload.jobs.judging import announce
from flight_app.payload.jobs.remaking import model_for
from flight_app.payload.reports import Reports
from flight_app.payload.store.extracts import Extract
from flight_app.payload.store.pixels_down import PixelsDown
from flight_app.payload.store.store import Store
from flight_app.payload.worker import Worker, beat
from flight_app.protocol import dictionary as d
from flight_app.protocol.codec import strip_count
from flight_app.protocol.packets import Refusal
from flight_app.protocol.schema import Apid, Values
from flight_app.rules import Extractable

_IDLE_SECONDS = 0.5
_MOST_CAUSES = 64  # remembered of a capture


class Extractor(Worker):
    def __init__(self, store: Store, captures: Captures, reports: Reports) -> None:
        super().__init__("extractor", reports)
        self._store, self._captures, self._extracts = store, captures, store.extracts
        self._starting = threading.RLock()
        self._refused: dict[int, tuple[str, int]] = {}  # by capture: the cause, and the run of its map

    def step(self) -> None:
        self._store.catalogue.wanted[Apid.EXTRACTS].wait(_IDLE_SECONDS)
        self._store.catalogue.wanted[Apid.EXTRACTS].clear()
        if self._captures.running:  # the job needs the memory and the cores
            self._extracts.forget_coded()
            return
        self.start_one_of_the_rules()
        if work := self._extracts.to_code():
            self._code(*work)

    def _code(self, extract: Extract, pieces: list[int]) -> None:
        try:
            with self._source(self._captures.get(extract.capture)) as source:
                for number, piece in zip(
                    pieces, code_pieces(extract.description, pieces, source.read_line), strict=True
                ):
                    self._extracts.put_coded(extract, number, piece.sealed())
        except Refusal as error:  # the capture's own record was damaged
            self._extracts.remove(extract)
            self.reports.event(d.EXTRACT_REFUSED, capture=extract.capture, reason=str(error))
        self.reports.wake_poller()

    @contextmanager
    def _source(self, capture: Capture) -> Iterator[Source]:
        def has_data(start: int, stop: int) -> np.ndarray:
            return np.broadcast_to(spool.arrived(start, stop)[:, None], (stop - start, geometry.samples))

        def read_line(line: int) -> np.ndarray | None:
            beat()
            lines, is_sound = spool.read(line, line + 1)
            return lines[0] if is_sound[0] else None

        geometry, metadata = capture.geometry, capture.metadata
        if not metadata.wavelengths:  # a calibration is then in the camera's order
            metadata = self._store.calibrations.calibrated(geometry, metadata)
        with closing(self._captures.spool(capture)) as spool:
            spool.on_rot = lambda line: self.reports.damage(f"line {line} of capture {capture.number} fails its CRC")
            yield Source(
                capture.number,
                geometry.shape,
                geometry.sample_type,
                metadata,
                has_data,
                read_line,
                packet_bytes=self._store.packet_bytes,
            )

    def _with_its_map(self, source: Source, request: Request) -> Source:
        if not request.classes:
            return source
        judgement = self._store.verdicts.get(source.number)
        run = judgement and self._store.outbox.get(judgement.run)
        strips, novel = (list(run.parts(kind).values()) if run else [] for kind in ("strip", "novel_strip"))
        count = strip_count(source.shape[0])
        if not judgement or (len(strips), len(novel)) != (count, count if judgement.findings.novel_pixels else 0):
            model = model_for(self._store, judgement) if judgement else self._store.parameters["model"]
            how = f"`reprocess {source.number} {model}` makes one"
            raise InputError(f"capture {source.number} has no map on board to choose classes by: {how}")
        return replace(source, findings=judgement.findings, strips=strips, novel_strips=novel)

    def _down(self, capture: int, error: int = MAX_EXTRACT_ERROR) -> PixelsDown:
        return PixelsDown(self._store.captures.record(capture, "extracted"), error)

    def estimate(self, capture: Capture, request: Request, cause: str = "") -> Extract:
        """With a rule's `cause`, only of the pixels that are not yet down. Raises InputError, with the reason."""
        if capture.is_open:
            raise Refusal("busy", f"capture {capture.number} is still being received")
        with self._source(capture) as source:
            is_down = partial(self._down(capture.number, request.error).rows, source.shape[1]) if cause else None
            description = plan(request, replace(self._with_its_map(source, request), is_down=is_down))
            return Extract(0, description, estimate_bytes(description, source.read_line, source.packet_bytes), cause)

    def begin(self, capture: Capture, request: Request, cause: str = "") -> Extract:
        planned = self.estimate(capture, request, cause)
        with self._captures.changed:
            self._captures.get(capture.number)  # it may have gone meanwhile
            extract = self._extracts.add(planned.description, planned.link_bytes, cause)
        self.reports.event(d.EXTRACT_STARTED, **self.entry(extract))
        return extract

    def entry(self, extract: Extract) -> Values:
        return {
            "capture": extract.capture,
            "run": extract.number,
            "pixels": extract.description.pixels,
            "link_bytes": extract.link_bytes,
            "seconds": ceil_div(8 * extract.link_bytes, self._store.parameters["downlink_rate"]),
            "pieces": extract.pieces,
            "pieces_sent": self._extracts.pieces_sent(extract),
        }

    def start_one_of_the_rules(self) -> None:
        """The most urgent that is owed, if there is room. One that is refused is tried again with the next map."""
        with self._in_turn():
            for capture in sorted(self._captures.all(), key=lambda each: -self._store.verdicts.priority(each.number)):
                if not (capture.is_open or capture.jobs) and self._start_what_is_owed(capture):
                    return

    def _start_what_is_owed(self, capture: Capture) -> bool:
        cause, judgement = self._captures.owed_extract(capture), self._store.verdicts.get(capture.number)
        if not (cause and judgement) or self._refused.get(capture.number) == (cause, judgement.run):
            return False
        for outdated in [each for each in self._extracts.of(capture.number) if each.cause not in ("", cause)]:
            self._extracts.withdraw(outdated)
        # One that has begun ends first, so that its pixels are not sent twice.
        if self._extracts.is_full or any(each.cause for each in self._extracts.of(capture.number)):
            return False
        if cause != self._captures.owed_extract(capture, judgement.verdict):  # it has just been judged again
            return False
        try:
            return bool(self.begin(capture, Request.of(judgement.verdict), cause))
        except NothingSelected:
            self._note_done(capture.number, cause)
        except InputError as refusal:
            if not (isinstance(refusal, Refusal) and refusal.failure == "busy"):
                self._refused[capture.number] = cause, judgement.run
                self.reports.event(d.EXTRACT_REFUSED, capture=capture.number, reason=str(refusal))
        return False

    @contextmanager
    def _in_turn(self) -> Iterator[None]:
        """Planning a large extract can take the other thread a while."""
        while not self._starting.acquire(timeout=_IDLE_SECONDS):
            beat()
        try:
            yield
        finally:
            self._starting.release()

    def end(self, extract: Extract, is_delivered: bool = False) -> None:
        """Or else it is cancelled."""
        with self._in_turn():
            if is_delivered:
                self._down(extract.capture).add(extract.description)
            if extract.cause:
                self._note_done(extract.capture, extract.cause)
            self._extracts.remove(extract)

    def cancel(self, capture: Capture) -> None:
        """Also what its rule asks for, and has not been made."""
        with self._in_turn():
            if not self._captures.awaits_an_extract(capture):
                raise Refusal("not_found", f"capture {capture.number} has no extract under way")
            if (cause := self._captures.owed_extract(capture)) and (
                judgement := self._store.verdicts.get(capture.number)
            ):
                self._note_done(capture.number, cause)
                findings = replace(judgement.findings, extractable=Extractable())  # it no longer holds the cube
                if (amended := self._store.verdicts.amend(judgement, findings=findings)).verdict != judgement.verdict:
                    announce(self._store, self.reports, amended)
            for extract in self._extracts.of(capture.number):
                self.end(extract)

    def _note_done(self, number: int, cause: str) -> None:
        with self._captures.changed:
            for capture in (capture for capture in self._captures.all() if capture.number == number):
                capture.extracted = [*capture.extracted[-_MOST_CAUSES:], cause]
                self._captures.save(capture)

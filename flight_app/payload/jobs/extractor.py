"""The worker that starts the rules' extracts, and codes pieces for the downlink. It rests while a job runs."""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np

from flight_app.base.arithmetic import ceil_div
from flight_app.base.errors import InputError
from flight_app.extracts.pieces import code_pieces, estimate_bytes
from flight_app.extracts.planning import NothingSelected, Request, Source, plan
from flight_app.payload.intake.captures import Captures
from flight_app.payload.intake.life import Capture
from flight_app.payload.reports import Reports
from flight_app.payload.store.extracts import Extract
from flight_app.payload.store.store import Store
from flight_app.payload.worker import Worker
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Refusal
from flight_app.protocol.schema import Apid, Values

_IDLE_SECONDS = 0.5


class Extractor(Worker):
    def __init__(self, store: Store, captures: Captures, reports: Reports) -> None:
        super().__init__("extractor", reports)
        self._store, self._captures, self._extracts = store, captures, store.extracts
        self._starting = threading.Lock()
        self._refused: dict[int, tuple[str, int]] = {}  # by capture: a rule's request, and the run of its map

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
            lines, is_sound = spool.read(line, line + 1)
            return lines[0] if is_sound[0] else None

        geometry, metadata = capture.geometry, capture.metadata
        if not metadata.wavelengths:  # a calibration is then in the camera's order
            metadata = self._store.calibrations.calibrated(geometry, metadata)
        with closing(self._captures.spool(capture)) as spool:
            spool.on_rot = lambda line: self.reports.damage(f"line {line} of capture {capture.number} fails its CRC")
            yield Source(capture.number, geometry.shape, geometry.sample_type, metadata, has_data, read_line)

    def _with_its_map(self, source: Source) -> Source:
        if not (judgement := self._store.verdicts.get(source.number)):
            return source
        run = self._store.outbox.get(judgement.run)
        return replace(source, findings=judgement.findings, strips=list(run.parts("strip").values()) if run else ())

    def begin(self, capture: Capture, request: Request, cause: str = "", only_estimates: bool = False) -> Extract:
        """Raises InputError, with the reason."""
        if capture.is_open:
            raise Refusal("busy", f"capture {capture.number} is still being received")
        with self._source(capture) as source:
            description = plan(request, self._with_its_map(source))
            size = estimate_bytes(description, source.read_line, self._store.packet_bytes)
        if only_estimates:
            return Extract(0, description, size, cause)
        with self._captures.changed:
            self._captures.get(capture.number)  # it may have gone meanwhile
            extract = self._extracts.add(description, size, cause)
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
        """Each request once for a capture. One that is refused is tried again when the capture has another map."""
        with self._starting:
            for capture in self._captures.all():
                judgement = self._store.verdicts.get(capture.number)
                if not (judgement and judgement.verdict.extract) or capture.is_open or capture.jobs:
                    continue
                cause = capture.extract_cause(judgement.verdict.extract)
                known = [*capture.extracted, *(extract.cause for extract in self._extracts.of(capture.number))]
                if cause in known or self._refused.get(capture.number) == (cause, judgement.run):
                    continue
                try:
                    self.begin(capture, Request.of(judgement.verdict), cause)
                except NothingSelected:
                    self._note_done(capture.number, cause)
                except InputError as refusal:
                    self._refused[capture.number] = cause, judgement.run
                    self.reports.event(d.EXTRACT_REFUSED, capture=capture.number, reason=str(refusal))
                return

    def end(self, extract: Extract) -> None:
        """It is delivered, or cancelled."""
        if extract.cause:
            self._note_done(extract.capture, extract.cause)
        self._extracts.remove(extract)

    def cancel(self, capture: Capture) -> None:
        """Also what a rule has asked for, and could not be made."""
        with self._starting:
            if refused := self._refused.pop(capture.number, None):
                self._note_done(capture.number, refused[0])
            elif not self._extracts.of(capture.number):
                raise Refusal("not_found", f"capture {capture.number} has no extract under way")
            for extract in self._extracts.of(capture.number):
                self.end(extract)

    def _note_done(self, number: int, cause: str) -> None:
        with self._captures.changed:
            for capture in (capture for capture in self._captures.all() if capture.number == number):
                capture.extracted.append(cause)
                self._captures.save(capture)

"""One job: from a spooled capture, through the classifier, to products in the outbox."""

import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import numpy as np

from flight_app.base.errors import InputError
from flight_app.classifier.common.streams import Source, Workers
from flight_app.classifier.light.fit import Fit
from flight_app.classifier.model.file import dump_model
from flight_app.classifier.sensor.observation import Observation, observe
from flight_app.classifier.settings import Settings
from flight_app.payload.intake.budget import scratch_bytes, slice_size
from flight_app.payload.intake.captures import Captures
from flight_app.payload.intake.life import Capture, Job
from flight_app.payload.intake.room import Room
from flight_app.payload.jobs.budgets import narrow_to_budgets
from flight_app.payload.jobs.judging import announce, note_run, standing_verdict
from flight_app.payload.reports import Reports
from flight_app.payload.store.runs import Run
from flight_app.payload.store.spool import Spool
from flight_app.payload.store.store import Store
from flight_app.pipeline.finish import Circumstances, finish
from flight_app.pipeline.process import Request, Result, begin_live, process
from flight_app.pipeline.tally import Tally
from flight_app.pipeline.workspace import Workspace
from flight_app.protocol import dictionary as d
from flight_app.protocol.kinds import Product
from flight_app.protocol.products import Summary, decode_labels
from flight_app.rules import least_budget

LATE_LINES = 8  # live mode waits for a missing line until this many later ones have come
_SUPERSEDED = Fit(0.0, "this map was made in the light of the first lines, and a later run replaces it")


class _Arriving:
    """A spool whose reads wait for the camera."""

    def __init__(self, spool: Spool, capture: Capture, captures: Captures, workers: Workers) -> None:
        self.shape = spool.shape
        self._spool, self._capture, self._changed, self._workers = spool, capture, captures.changed, workers
        self._missed = np.zeros(self.shape[0], bool)

    @property
    def lines_used(self) -> int:
        """Those that were there whenever they were wanted."""
        return int(np.count_nonzero(~self._missed))

    def _settled(self, start: int, stop: int) -> bool:
        ahead = self._capture.frontier - stop
        return (
            not self._capture.is_open or ahead >= LATE_LINES or (ahead >= 0 and all(self._spool.arrived(start, stop)))
        )

    def arrived(self, start: int, stop: int) -> np.ndarray:
        with self._changed:
            while not self._settled(start, stop):
                self._workers.checkpoint()
                self._changed.wait(0.2)
        arrived = self._spool.arrived(start, stop)
        self._missed[start:stop] |= ~arrived
        return arrived

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        self.arrived(start, stop)
        return self._spool.read(start, stop)


class Runner:
    def __init__(self, store: Store, captures: Captures, reports: Reports, workers: Workers) -> None:
        self._captures = captures
        self._store, self._reports, self._workers = store, reports, workers
        self._room = Room(store, captures, reports)
        self._workspace = Workspace(workers, store.folder)
        self._surveyed: tuple[Capture, int] | None = None  # whose survey the workspace may hold, with so many lines
        self._previewed: set[tuple[int, ...]] = set()  # the pixels whose spectra were sent
        self._made: tuple[Summary, int] | None = None  # of the run that is being made: with its map's checksum
        self.active_run = self.progress = 0

    def forget_deleted(self) -> None:
        if self._surveyed and not self._captures.holds(self._surveyed[0]):
            self._forget()

    def _forget(self) -> None:
        self._workspace.forget()
        self._surveyed, self._previewed = None, set()

    def run(self, capture: Capture, job: Job) -> tuple[int, int]:
        """Gives the number of the last run, and how many stored lines it took in."""

        def on_rot(line: int) -> None:
            self._reports.damage(f"line {line} of capture {capture.number} fails its CRC")

        with closing(self._captures.spool(capture)) as spool:
            spool.on_rot = None if capture.is_checked else on_rot
            return (self._apply if job.applies_a_model else self._learn)(capture, job, spool)

    @contextmanager
    def _making(self, capture: Capture) -> Iterator[Run]:
        try:
            with self._store.outbox.making(capture.number) as run:
                self.active_run, self.progress = run.number, 0
                self._reports.event(d.RUN_STARTED, capture=capture.number, run=run.number)
                self._made = None
                yield run
                judgement = self._made and note_run(self._store, capture, run, *self._made)
        finally:
            self.active_run = 0
        narrow_to_budgets(self._store, capture.number)  # the rules may have changed meanwhile
        if judgement:
            self._store.catalogue.reorder()
            announce(self._store, self._reports, judgement)
        self._room.forget_verdicts()

    def _observe(self, capture: Capture, source: Source) -> Observation:
        try:
            return observe(source, capture.metadata, self._store.calibrations.current)
        except InputError as error:
            self._reports.event(d.CALIBRATION_REFUSED, capture=capture.number, reason=str(error))
            return Observation(source, capture.metadata)

    def _settings(self, capture: Capture, anchors: int = 0, classes: int = 0) -> Settings:
        parameters, calibrated = self._store.parameters, bool(self._store.calibrations.current)
        theta = slice_size(parameters, capture.geometry, calibrated, anchors, classes)
        if theta < parameters["theta"]:
            self._reports.event(d.THETA_REDUCED, capture=capture.number, theta=theta)
        return replace(parameters.settings, theta=theta)

    def _circumstances(self, capture: Capture, model: int) -> Circumstances:
        return Circumstances(
            capture.geometry.sample_type, model, packet_bytes=self._store.packet_bytes, is_on_board=True
        )

    def _apply(self, capture: Capture, job: Job, spool: Spool) -> tuple[int, int]:
        self._forget()
        source = _Arriving(spool, capture, self._captures, self._workers)
        known = self._store.calibrations.calibrated(capture.geometry, capture.metadata)
        number, model = self._store.models.last_good(job.model, known, capture.geometry.bands)
        request = Request(self._settings(capture, len(model.anchors), len(model.classes)), model)
        observation, result = self._observe(capture, source), None
        circumstances = self._circumstances(capture, number)
        if capture.is_open:
            with self._making(capture) as run:
                begun = begin_live(observation, model, request.settings, self._workspace)
                tally = self._add_map(run, begun)
                result = process(observation, request, self._workspace, begun)
                if result.blocks is begun.blocks:
                    self._finish(run, capture, request, result, tally, circumstances)
                    return run.number, source.lines_used
                superseded = replace(begun, fit=_SUPERSEDED, novelty=None)
                self._add(run, finish(request, superseded, tally, (), circumstances).products)
                run.become(budget=least_budget(self._store.verdicts.rules))
                self._reports.event(d.MAP_SUPERSEDED, capture=capture.number, run=run.number)
        with self._making(capture) as run:
            result = result or process(observation, request, self._workspace)
            self._finish(run, capture, request, result, self._add_map(run, result), circumstances)
        return run.number, source.lines_used

    def _learn(self, capture: Capture, job: Job, spool: Spool) -> tuple[int, int]:
        with self._making(capture) as run:
            if not (stored := int(spool.arrived().sum())):
                raise InputError("no line of the capture arrived")
            if self._surveyed != (capture, stored):
                self._forget()
                with suppress(InputError):  # the reserve may yet do
                    self._room.make(0, scratch_bytes(capture.geometry))
            self._surveyed = capture, stored
            request = self._request(capture, job)
            result = process(self._observe(capture, spool), request, self._workspace)
            number = self._store.models.add(dump_model(result.model))
            self._reports.event(d.MODEL_STORED, model=number)
            if not job.labels:
                capture.cluster_models.append(number)
                self._previewed = set()
            previewed, standing = self._previewed if job.labels else None, standing_verdict(self._store, capture)
            circumstances = replace(self._circumstances(capture, number), previewed=previewed, standing=standing)
            self._finish(run, capture, request, result, self._add_map(run, result), circumstances)
            if job.labels and not job.model:
                self._captures.keep_labels(capture, job.labels)
        self._previewed |= set(map(tuple, result.anchors[:, :2].tolist()))
        return run.number, stored

    def _request(self, capture: Capture, job: Job) -> Request:
        if not job.labels:
            return Request(self._settings(capture))
        labels, names = decode_labels(job.labels)
        base = self._store.models.load(job.model) if job.model else None
        anchors, classes = len(labels), set(labels[:, 2].tolist()) - {0}
        if base:
            anchors, classes = anchors + len(base.anchors), classes | set(base.classes.tolist())
        return Request(self._settings(capture, anchors, len(classes)), base, labels, names)

    def _add(self, run: Run, products: list[Product], at_once: bool = False) -> None:
        for product in products:
            self._workers.checkpoint()
            self._store.outbox.add(run, product, at_once)

    def _add_map(self, run: Run, result: Result) -> Tally:
        """A model's strips go as they are made, unless a rule may yet withhold them."""

        def take(strip: Product) -> None:
            self._add(run, [strip], result.source == "model" and least_budget(self._store.verdicts.rules) != "summary")
            self.progress = 100 * (strip.part + 1) // strip.parts

        return Tally(result, take, bool(self._store.parameters["detail"]))

    def _finish(
        self, run: Run, capture: Capture, request: Request, result: Result, tally: Tally, circumstances: Circumstances
    ) -> None:
        ending = finish(request, result, tally, self._store.verdicts.rules, circumstances)
        self._add(run, ending.products)
        run.become(budget=ending.verdict.sends)
        exact = (product.data for product in ending.products if product.kind == "novel_strip")
        self._made = ending.summary, zlib.crc32(b"".join(exact), tally.checksum)
        if result.fit and result.fit.verdict == "poor":
            score = round(1000 * result.fit.score)
            self._reports.event(
                d.FIT_POOR, capture=capture.number, run=run.number, score=score, reason=result.fit.reason
            )
        if result.novelty and len(finds := result.novelty.finds):
            first = dict(zip(("line", "sample", "pixels", "novelty"), finds[0].tolist(), strict=True))
            counts = {"novel_pixels": result.novelty.pixels, "finds": len(finds)}
            self._reports.event(d.NOVELTY_FOUND, capture=capture.number, run=run.number, **counts, **first)
        if result.blank:
            self._reports.event(d.CAPTURE_BLANK, capture=capture.number, reason=result.blank)

"""One job: from a spooled capture, through the classifier, to products in the outbox."""

from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np

from flight_app import codec
from flight_app.classifier import preview
from flight_app.classifier.mapping import FaultCounts, MapBlock, live
from flight_app.classifier.model import Model
from flight_app.classifier.model_file import dump_model
from flight_app.classifier.streams import Workers
from flight_app.classifier.survey import Survey
from flight_app.errors import InputError
from flight_app.payload.budget import slice_size
from flight_app.payload.captures import Capture, Captures, Job
from flight_app.payload.outbox import Run
from flight_app.payload.reports import Reports
from flight_app.payload.scratch import ScratchFile
from flight_app.payload.spool import Spool
from flight_app.payload.store import Store
from flight_app.protocol import dictionary as d
from flight_app.protocol import products

LATE_LINES = 8  # live mode waits for a missing line until this many later ones have come


class _Arriving:
    """A spool whose reads wait for the camera."""

    def __init__(self, spool: Spool, capture: Capture, captures: Captures, workers: Workers) -> None:
        self.shape, self.lines_used = spool.shape, 0
        self._spool, self._capture, self._changed, self._workers = spool, capture, captures.changed, workers

    def _settled(self, start: int, stop: int) -> bool:
        ahead = self._capture.frontier - stop
        return (
            not self._capture.receiving or ahead >= LATE_LINES or (ahead >= 0 and all(self._spool.arrived(start, stop)))
        )

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        with self._changed:
            while not self._settled(start, stop):
                self._workers.checkpoint()
                self._changed.wait(0.2)
        self.lines_used += int(self._spool.arrived(start, stop).sum())
        return self._spool.read(start, stop)


@dataclass
class _Kept:
    """The last survey, kept for the labels that are likely to follow."""

    capture: Capture
    key: tuple[object, ...]
    survey: Survey
    scratch: ScratchFile
    previewed: np.ndarray | None = None  # the anchors whose spectra were sent


@dataclass
class _Plan:
    source: str
    model: Model
    model_number: int
    theta: int
    blocks: Iterable[MapBlock]
    faults: FaultCounts
    note: str = ""


class Pipeline:
    def __init__(self, store: Store, reports: Reports, workers: Workers) -> None:
        self._store, self._reports, self._workers = store, reports, workers
        self._kept: _Kept | None = None
        self.active_run = self.progress = 0

    def forget_deleted(self) -> None:
        if self._kept and not self._kept.capture.folder.exists():
            self._forget()

    def _forget(self) -> None:
        if self._kept:
            self._kept.scratch.close()
        self._kept = None

    def run(self, capture: Capture, job: Job) -> tuple[int, int]:
        """Gives the number of the run, and how many stored lines it took in."""

        def on_rot(line: int) -> None:
            self._reports.damage(f"line {line} of capture {capture.number} fails its CRC")

        with ExitStack() as stack:
            spool = stack.enter_context(
                closing(Spool(capture.folder, capture.geometry, None if capture.fresh else on_rot))
            )
            stack.callback(setattr, self, "active_run", 0)
            run = stack.enter_context(self._store.outbox.making(capture.number))
            self.active_run, self.progress = run.number, 0
            self._reports.event(d.RUN_STARTED, capture=capture.number, run=run.number)
            return run.number, (self._with_model if job.model else self._with_survey)(run, capture, job, spool)

    def _theta(self, capture: Capture, anchors: int = 0, classes: int = 0) -> int:
        theta = slice_size(self._store.parameters, capture.geometry, anchors, classes)
        if theta < self._store.parameters["theta"]:
            self._reports.event(d.THETA_REDUCED, capture=capture.number, theta=theta)
        return theta

    def _with_model(self, run: Run, capture: Capture, job: Job, spool: Spool) -> int:
        self._forget()
        number, model = self._store.models.last_good(job.model, capture.geometry.bands)
        theta = self._theta(capture, len(model.anchors), len(model.classes))
        source = _Arriving(spool, capture, self._store.captures, self._workers)
        run.announce("summary", "strip", "quicklook")
        self._map(run, capture, _Plan("model", model, number, theta, *live(source, model, theta, self._workers)))
        self._quick_look(run, spool, model)
        return source.lines_used

    def _survey(self, capture: Capture, spool: Spool, arrived: np.ndarray, theta: int) -> _Kept:
        settings = replace(self._store.parameters.settings, theta=theta)
        key = capture.number, int(arrived.sum()), settings.features, settings.anchors, settings.seed
        if not self._kept or self._kept.key != key:
            self._forget()
            with ExitStack() as unless_done:
                scratch = unless_done.enter_context(closing(ScratchFile(self._store.folder)))
                self._kept = _Kept(capture, key, Survey(spool, scratch, self._workers, settings, arrived), scratch)
                unless_done.pop_all()
        self._kept.survey.settings = settings
        return self._kept

    def _with_survey(self, run: Run, capture: Capture, job: Job, spool: Spool) -> int:
        if not (arrived := spool.arrived()).any():
            raise InputError("no line of the capture arrived")
        if job.labels:
            listed, names = products.decode_labels(job.labels)
            theta = self._theta(capture, len(listed), len(set(listed[:, 2].tolist()) - {0}))
            kept = self._survey(capture, spool, arrived, theta)
            model, note = kept.survey.labelled_model(listed, names)
        else:
            kept = self._survey(capture, spool, arrived, theta := self._theta(capture))
            listed, names = kept.survey.unanswered(), {}
            model, note = kept.survey.cluster_model()
        # The ground has the picture and the spectra already, unless these labels name other pixels.
        spectra = not job.labels or kept.previewed is None or not np.array_equal(kept.previewed, listed[:, :2])
        run.announce("summary", "anchors", "strip", *["spectra"] * spectra, *["quicklook"] * (not job.labels))

        number = self._store.models.add(dump_model(model))
        self._reports.event(d.MODEL_STORED, model=number)
        outbox, source = self._store.outbox, "labels" if job.labels else "clusters"
        self._map(run, capture, _Plan(source, model, number, theta, kept.survey.map(model), kept.survey.faults, note))
        outbox.add(run, "anchors", products.encode_labels(listed, {}))
        if spectra:
            outbox.add(
                run, "spectra", products.encode_spectra(*preview.anchor_spectra(spool, model.basis.screen, listed))
            )
            kept.previewed = listed[:, :2]
        if not job.labels:
            self._quick_look(run, spool, model)
        return int(arrived.sum())

    def _quick_look(self, run: Run, spool: Spool, model: Model) -> None:
        self._workers.checkpoint()
        self._store.outbox.add(
            run, "quicklook", products.encode_quick_look(*preview.quick_look(spool, model.basis.screen))
        )

    def _map(self, run: Run, capture: Capture, plan: _Plan) -> None:
        lines = capture.geometry.lines
        pixels, confidence, strips = np.zeros(256, np.int64), 0, codec.strip_count(lines)
        for part, block in enumerate(plan.blocks):
            strip = codec.encode_strip(codec.Strip(lines, block.first_line, block.labels))
            self._store.outbox.add(run, "strip", strip, part, strips, at_once=plan.source == "model")
            pixels += np.bincount(block.labels.ravel(), minlength=256)
            confidence += int(block.confidence.sum(dtype=np.int64))
            self.progress = 100 * (part + 1) // strips
        summary = products.Summary(
            {number: count for number, count in enumerate(pixels.tolist()) if count},
            *capture.geometry.shape,
            source=plan.source,
            features=plan.model.space.name,
            theta=plan.theta,
            model=plan.model_number,
            confidence=round(confidence / 255 / max(int(pixels[1:].sum()), 1), 4),
            screening=plan.faults.as_dict(),
            names=plan.model.names,
            note=plan.note,
        )
        self._store.outbox.add(run, "summary", summary.encode())

"""The stored captures, and the work that each is waiting for. Shared by the poller and both workers."""

import shutil
import threading
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from flight_app.metadata import Metadata, read_metadata
from flight_app.payload.store.durable import Damaged, Numbers, OnDamage, Record, sync_directory
from flight_app.payload.store.spool import Spool
from flight_app.protocol.frames import Geometry
from flight_app.protocol.packets import Refusal

MAX_COMMANDED_JOBS = 32


@dataclass(eq=False)
class Job:
    model: int = 0  # apply this model, or extend it with the labels
    labels: bytes = b""  # with neither, it is a survey
    counter: int | None = None  # of the command that asked for it; None for a new capture's own job
    attempts: int = 0  # starts that did not end

    @property
    def is_live(self) -> bool:
        """Whether it can start before the capture has ended."""
        return bool(self.model) and not self.labels


@dataclass(eq=False)
class Capture:
    number: int
    folder: Path
    token: int
    geometry: Geometry
    receiving: bool = True
    set_aside: bool = False
    jobs: list[Job] = field(default_factory=list)
    metadata: Metadata = field(default_factory=Metadata)  # in a file of its own
    # Not stored:
    frontier: int = 0  # one past the highest line that has come
    fresh: bool = False  # its lines passed their CRC in this process, and no job has ended since

    @property
    def state(self) -> str:
        return (
            "receiving" if self.receiving else "waiting" if self.jobs else "set_aside" if self.set_aside else "stored"
        )

    def lines_stored(self) -> int:
        with closing(Spool(self.folder, self.geometry)) as spool:
            return int(spool.arrived().sum())


class Captures:
    """Hold `changed` to change a capture, and call `save` before letting go of it."""

    def __init__(self, store: Path, numbers: Numbers, on_damage: OnDamage) -> None:
        self._folder, self._numbers, self._on_damage = store / "captures", numbers, on_damage
        self.changed = threading.Condition()
        self.running: tuple[Capture, Job] | None = None
        self._captures: dict[int, Capture] = {}
        self._folder.mkdir(exist_ok=True)
        for folder in sorted(self._folder.iterdir()):
            if folder.name.isdigit():
                self._load(folder)
            elif folder.suffix == ".deleted":
                shutil.rmtree(folder)

    def _record(self, folder: Path) -> Record:
        return Record(folder / "capture", b"ALCA", self._on_damage)

    def _load(self, folder: Path) -> None:
        number = int(folder.name)
        self._numbers.saw("capture", number)
        try:
            content = self._record(folder).load()
        except Damaged:
            return  # its lines stay until it is deleted by number
        if content is None:  # a reset came before its first line
            shutil.rmtree(folder)
            return
        content |= {"geometry": Geometry(**content["geometry"]), "jobs": [Job(**job) for job in content["jobs"]]}
        self._captures[number] = capture = Capture(number, folder, **content)
        with suppress(Damaged):
            capture.metadata = read_metadata(self._metadata_record(folder).load() or {}, capture.geometry.bands)[0]

    def _metadata_record(self, folder: Path) -> Record:
        return Record(folder / "metadata", b"ALME", self._on_damage)

    def _labels_record(self, capture: Capture) -> Record:
        return Record(capture.folder / "labels", b"ALLA", self._on_damage)

    def keep_labels(self, capture: Capture, labels: bytes) -> None:
        """Those of its latest class map, for the next round to add to."""
        self._labels_record(capture).save({"labels": labels})

    def last_labels(self, capture: Capture) -> bytes:
        """Those that its jobs will have used, once all that wait have run."""
        with self.changed:
            waiting = [job.labels for job in capture.jobs if job.labels and not job.model]
        if waiting:
            return waiting[-1]
        if not (kept := self._labels_record(capture).load()):
            raise Refusal("not_found", f"capture {capture.number} has no labels to add to")
        return kept["labels"]

    def describe(self, capture: Capture, metadata: Metadata) -> None:
        if metadata != capture.metadata:
            self._metadata_record(capture.folder).save(metadata.as_map())
            capture.metadata = metadata

    def save(self, capture: Capture) -> None:
        with self.changed:
            self.changed.notify_all()
            self._record(capture.folder).save(
                {
                    "token": capture.token,
                    "geometry": asdict(capture.geometry),
                    "receiving": capture.receiving,
                    "set_aside": capture.set_aside,
                    "jobs": [asdict(job) for job in capture.jobs],
                }
            )

    def create(self, token: int, geometry: Geometry, metadata: Metadata, job: Job) -> Capture:
        number = self._numbers.next("capture")
        capture = Capture(number, self._folder / f"{number:08}", token, geometry, jobs=[job], fresh=True)
        capture.folder.mkdir()
        try:
            with closing(Spool(capture.folder, geometry)) as spool:
                spool.reserve()
            self.describe(capture, metadata)
            with self.changed:
                self.save(capture)
                sync_directory(self._folder)
                self._captures[number] = capture
        except OSError:
            shutil.rmtree(capture.folder, ignore_errors=True)
            raise
        return capture

    def all(self) -> list[Capture]:
        with self.changed:
            return list(self._captures.values())

    def get(self, number: int) -> Capture:
        if (capture := self._captures.get(number)) is None:
            raise Refusal("not_found", f"there is no capture {number}")
        return capture

    def by_token(self, token: int) -> Capture | None:
        return next((capture for capture in reversed(self.all()) if capture.token == token), None)

    def jobs(self) -> list[Job]:
        with self.changed:
            return [job for capture in self._captures.values() for job in capture.jobs]

    def add_job(self, capture: Capture, job: Job) -> None:
        with self.changed:
            if sum(queued.counter is not None for queued in self.jobs()) >= MAX_COMMANDED_JOBS:
                raise Refusal("busy", f"{MAX_COMMANDED_JOBS} commanded jobs are waiting already")
            capture.jobs.append(job)
            capture.set_aside = False
            try:
                self.save(capture)
            except OSError:
                capture.jobs.remove(job)
                raise

    def take_job(self) -> tuple[Capture, Job] | None:
        """A live capture first, then the oldest; a survey waits for its capture to close."""
        with self.changed:
            ready = [c for c in self._captures.values() if c.jobs and (c.jobs[0].is_live or not c.receiving)]
            capture = max(ready, key=lambda c: (c.receiving, -c.number), default=None)
            self.running = (capture, capture.jobs[0]) if capture else None
            return self.running

    def delete(self, number: int) -> list[Job]:
        """Gives the jobs that will now never run."""
        folder = self._folder / f"{number:08}"
        with self.changed:
            capture = None if folder.exists() and number not in self._captures else self.get(number)
            if capture and (capture.receiving or (self.running and self.running[0] is capture)):
                raise Refusal("busy", f"capture {number} is being received or processed")
            doomed = folder.rename(folder.with_suffix(".deleted"))
            self._captures.pop(number, None)
            self.changed.notify_all()
        sync_directory(self._folder)
        shutil.rmtree(doomed)
        return capture.jobs if capture else []

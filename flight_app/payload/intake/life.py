"""A capture's life: its states, the events that move it, and its jobs. No I/O.

The one rule is that every stored line ends in a map. So a line is admitted only with the capture's own job in the
queue, and that job ends only if its map has taken in every line.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from flight_app.base.metadata import Metadata
from flight_app.protocol.frames import Geometry

# A start that does not end is one strike, and more if the payload is known to have died of it.
MOST_STRIKES = 24


class State(Enum):
    RECEIVING = auto()
    REOPENED = auto()  # by a late line; no end is awaited
    CLOSED = auto()
    SET_ASIDE = auto()  # processing it keeps ending the payload


class Event(Enum):
    LINE = auto()
    CLOSE = auto()  # by its end, the next start, or silence
    GIVE_UP = auto()
    COMMAND = auto()  # the ground asks for a job


TRANSITIONS = {
    (State.RECEIVING, Event.LINE): State.RECEIVING,
    (State.RECEIVING, Event.CLOSE): State.CLOSED,
    (State.RECEIVING, Event.COMMAND): State.RECEIVING,
    (State.REOPENED, Event.LINE): State.REOPENED,
    (State.REOPENED, Event.CLOSE): State.CLOSED,
    (State.REOPENED, Event.COMMAND): State.REOPENED,
    (State.CLOSED, Event.LINE): State.REOPENED,
    (State.CLOSED, Event.GIVE_UP): State.SET_ASIDE,
    (State.CLOSED, Event.COMMAND): State.CLOSED,
    (State.SET_ASIDE, Event.LINE): State.REOPENED,
    (State.SET_ASIDE, Event.GIVE_UP): State.SET_ASIDE,
    (State.SET_ASIDE, Event.COMMAND): State.CLOSED,
}


@dataclass(eq=False)
class Job:
    model: int = 0  # apply this model, or extend it with the labels
    labels: bytes = b""  # with neither, it is a survey
    counter: int | None = None  # of the command that asked for it; None for a capture's own job
    strikes: int = 0
    # Not stored:
    is_repeat: bool = False  # it makes a map again, for lines that came late
    not_before: float = 0.0
    delay: float = 0.0  # since the disk failed it

    @property
    def applies_a_model(self) -> bool:
        return bool(self.model) and not self.labels


@dataclass(eq=False)
class Capture:
    number: int
    token: int
    geometry: Geometry
    state: State = State.RECEIVING
    jobs: list[Job] = field(default_factory=list)
    metadata: Metadata = field(default_factory=Metadata)
    lines_stored: int = 0
    frontier: int = 0  # one past the highest line that has come
    is_checked: bool = False  # its lines passed their CRC in this process, and no job has ended since
    began: float | None = None  # by the payload's clock
    is_pinned: bool = False
    cluster_models: list[int] = field(default_factory=list)  # from its surveys; they go when a rule lets it go
    extracted: list[str] = field(default_factory=list)  # the requests of rules that were delivered, cancelled or empty

    def extract_cause(self, words: str, by_map: int) -> str:
        """Names a rule's request. Lines that come late make it another, and so does another map to choose by."""
        return f"{words.casefold()}, of {self.lines_stored} lines" + (f", by map {by_map:08x}" if by_map else "")

    def apply(self, event: Event) -> None:
        self.state = TRANSITIONS[self.state, event]

    @property
    def is_open(self) -> bool:
        return self.state in (State.RECEIVING, State.REOPENED)

    @property
    def is_at_rest(self) -> bool:
        """Whether nothing holds it on board."""
        return not (self.is_open or self.jobs or self.is_pinned)

    @property
    def size(self) -> int:
        """In bytes, with the lines that are yet to come."""
        return (self.geometry.lines if self.is_open else self.lines_stored) * self.geometry.line_bytes

    @property
    def standing(self) -> str:
        """As the dictionary names it."""
        if self.is_open:
            return "receiving"
        if self.jobs:
            return "waiting"
        return "set_aside" if self.state is State.SET_ASIDE else "stored"

    @property
    def has_own_job(self) -> bool:
        return any(job.counter is None for job in self.jobs)

    def admit_line(self, model: int) -> bool:
        """Call before the line is written. `model` is for its own job, should it need one again.

        Gives whether the record has changed, and must be stored first.
        """
        before = self.state, self.has_own_job
        self.apply(Event.LINE)
        self.lines_stored += 1
        if not self.has_own_job:
            self.jobs.append(Job(model, is_repeat=True))
        return before != (self.state, True)

    def withdraw_line(self) -> None:
        """It could not be written."""
        self.lines_stored -= 1

    def ready_job(self, now: float) -> Job | None:
        """A model can be applied while the lines arrive, once. All else waits for the last of them."""
        job = next((job for job in self.jobs if job.not_before <= now), None)
        if job is None or not self.is_open:
            return job
        is_live = job.applies_a_model and not job.is_repeat and job.strikes < MOST_STRIKES
        return job if is_live and self.state is State.RECEIVING else None

    def finish(self, job: Job, lines_used: int, then_survey: bool = False) -> bool:
        """Whether the job has ended. A capture's own job stays if lines have come that its map does not show."""
        if job.counter is None and self.lines_stored > lines_used:
            job.strikes, job.is_repeat = 0, True
            return False
        if then_survey:
            self.jobs.append(Job())
        self.drop(job)
        return True

    def drop(self, job: Job) -> None:
        self.jobs.remove(job)
        self.is_checked = False

    def dump(self) -> dict[str, Any]:
        jobs = [{"model": j.model, "labels": j.labels, "counter": j.counter, "attempts": j.strikes} for j in self.jobs]
        return {
            "token": self.token,
            "geometry": vars(self.geometry),
            "receiving": self.is_open,
            "set_aside": self.state is State.SET_ASIDE,
            "jobs": jobs,
            "began": self.began,
            "pinned": self.is_pinned,
            "cluster_models": self.cluster_models,
            "extracted": self.extracted,
        }

    @classmethod
    def load(cls, number: int, content: dict[str, Any]) -> "Capture":
        state = State.RECEIVING if content["receiving"] else State.SET_ASIDE if content["set_aside"] else State.CLOSED
        jobs = [Job(job["model"], job["labels"], job["counter"], job["attempts"]) for job in content["jobs"]]
        capture = cls(number, content["token"], Geometry(**content["geometry"]), state, jobs)
        capture.began, capture.is_pinned = content.get("began"), content.get("pinned", False)
        capture.cluster_models, capture.extracted = content.get("cluster_models", []), content.get("extracted", [])
        return capture

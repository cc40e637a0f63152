"""What a mission knows of each capture, from its one-line event and from its runs, whichever have come."""

import json
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import Any

from flight_app.rules import Verdict
from ground_sim.station.board import StoredCube, settings, stored_cubes
from ground_sim.station.mission import Mission


@dataclass(frozen=True)
class Run:
    folder: str
    is_whole: bool
    card: dict[str, Any]
    number: int


@dataclass(frozen=True)
class Capture:
    number: int
    moment: float
    judged: dict[str, Any]  # its latest one-line event
    runs: list[Run]  # the one to show is first
    whereabouts: str  # of its cube: on board, deleted, in an earlier store, or not known
    stored: StoredCube | None  # as the payload last listed it
    withheld_on_board: Container[int]  # runs

    @property
    def card(self) -> dict[str, Any]:
        return self.runs[0].card if self.runs else {}

    @property
    def footprint(self) -> dict[str, Any] | None:
        """As a geometry of GeoJSON."""
        return next((run.card["footprint"] for run in self.runs if run.card.get("footprint")), None)

    @property
    def fit(self) -> str:
        return str(self.card.get("fit") or self.judged.get("fit", "none"))

    @property
    def verdict(self) -> Verdict:
        """The newest that is known: rules may have changed since its map was made."""
        if self.stored:
            return self.stored.verdict
        verdict, judged = Verdict(**(self.card.get("verdict") or {})), self.judged
        if judged and (not self.runs or (judged["priority"], judged["cube"]) != (verdict.priority, verdict.cube)):
            return Verdict(judged["priority"], judged["cube"], reason=judged["line"])
        return verdict


def captures(mission: Mission) -> Iterator[Capture]:
    """Newest first."""
    return _described(mission, mission.record.rows("captures"))


def capture_of(mission: Mission, store: int, number: int) -> Capture | None:
    return next(_described(mission, mission.record.rows("capture", store, number)), None)


def _described(mission: Mission, listed: list[Any]) -> Iterator[Capture]:
    cubes = {(mission.store, cube.capture): cube for cube in stored_cubes(mission)}
    withheld = _withheld_on_board(mission)
    for store, number, taken, judged, is_deleted in listed:
        rows = mission.record.rows("runs of capture", store, number)
        runs = [Run(f, whole, json.loads(card), n) for f, whole, card, n in rows if (mission.folder / f).exists()]
        runs.sort(key=lambda run: run.card["source"] in ("clusters", None))  # a map of classes says more
        moment = mission.log.dated(taken or (runs and runs[0].card.get("time")) or 0, store)
        if store < 0:
            whereabouts = "not known"
        elif store != mission.store:
            whereabouts = "in an earlier store"
        else:
            whereabouts = "deleted" if is_deleted else "on board"
        on_board = cubes.get((store, number)), withheld if store == mission.store else ()
        yield Capture(number, moment, json.loads(judged or "{}"), runs, whereabouts, *on_board)


def _withheld_on_board(mission: Mission) -> Container[int]:
    """By the payload's last list. A run that we had not heard of when we asked is taken to be there."""
    listed = set(settings(mission).get("withheld", ()))
    newest = settings(mission).get("newest_run", 0)
    return listed | {run for (run,) in mission.record.rows("runs after", mission.store, newest)}

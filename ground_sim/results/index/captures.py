"""What a mission knows of each capture, from its one-line event and from its runs, whichever have come."""

import json
from collections.abc import Container, Iterable, Iterator
from typing import Any

from flight_app.base.value_class import value_class
from flight_app.rules import Verdict
from ground_sim.station.board import StoredCube, settings, stored_cubes
from ground_sim.station.mission import Mission

MUCH_NOVEL = 0.01  # of its pixels


@value_class
class Run:
    folder: str
    is_whole: bool
    card: dict[str, Any]
    number: int


@value_class
class Capture:
    number: int
    moment: float
    judged: dict[str, Any]  # its latest one-line event
    runs: list[Run]  # the one to show is first
    whereabouts: str  # of its cube: on board, deleted, in an earlier store, or not known
    stored: StoredCube | None  # as the payload last listed it
    withheld_on_board: Container[int]  # runs
    store: int = 0
    serial: int = 0  # from 1, in the order in which the station heard of them

    @property
    def folder(self) -> str | None:
        """Of its page, where every link to it leads."""
        return self.runs[0].folder if self.runs else None

    @property
    def novel_share(self) -> float:
        card = self.card
        return float(card["novel_pixels"] / card["lines"] / card["samples"]) if card.get("novel_pixels") else 0.0

    @property
    def concern(self) -> str | None:
        """Why it is worth labelling, unless its map has come from labels already."""
        if self.card.get("source") not in ("model", "clusters", None):
            return None
        if self.fit == "poor":
            return "poor"
        if self.verdict.priority == "low":  # the rules have dismissed it, and cloud is often novel
            return None
        return "novel" if self.card.get("finds") or self.novel_share >= MUCH_NOVEL else None

    @property
    def urgency(self) -> float:
        """Among those of one concern. Most captures have some finds, so the most novel come first."""
        return (self.verdict.priority == "high") + (self.novel_share if self.concern == "novel" else 0)

    @property
    def may_be_labelled(self) -> bool:
        return self.whereabouts in ("on board", "not known")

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


def captures(mission: Mission, first: int = 1, last: int = 2**62) -> Iterator[Capture]:
    """Newest first; by default all of them, or else those between two serials."""
    rows, began = mission.record.rows("captures between", first, last), dict[int, int]()
    for serial, store, *_ in rows:
        began.setdefault(store, serial)
    return _from_rows(mission, sorted(rows, key=lambda row: (began[row[1]], row[2]), reverse=True))


def with_serials(mission: Mission, serials: Iterable[int]) -> list[Capture]:
    return list(_from_rows(mission, [row for serial in serials for row in mission.record.rows("capture", serial)]))


def capture_of(mission: Mission, store: int, number: int) -> Capture | None:
    return next(_from_rows(mission, mission.record.rows("capture numbered", store, number)), None)


def _from_rows(mission: Mission, found: list[Any]) -> Iterator[Capture]:
    cubes = {(mission.store, cube.capture): cube for cube in stored_cubes(mission)}
    withheld = withheld_on_board(mission)
    for serial, store, number, taken, judged, is_deleted in found:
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
        yield Capture(number, moment, json.loads(judged or "{}"), runs, whereabouts, *on_board, store, serial)


def withheld_on_board(mission: Mission) -> set[int]:
    """By the payload's last list. A run that we had not heard of when we asked is taken to be there."""
    listed = set(settings(mission).get("withheld", ()))
    newest = settings(mission).get("newest_run", 0)
    return listed | {run for (run,) in mission.record.rows("withheld after", mission.store, newest)}

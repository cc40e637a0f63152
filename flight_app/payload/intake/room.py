"""Deleting captures: by command, and to make room where their verdicts allow it."""

from collections.abc import Callable

from flight_app.base.errors import InputError
from flight_app.payload.intake.captures import Captures
from flight_app.payload.intake.life import Capture
from flight_app.payload.reports import Reports
from flight_app.payload.store.store import Store
from flight_app.protocol.dictionary import CAPTURE_DELETED
from flight_app.rules import PRIORITIES, order_of_going

_MIB = 2**20


class Room:
    def __init__(self, store: Store, captures: Captures, reports: Reports) -> None:
        self._store, self._captures, self._reports = store, captures, reports

    def is_delivered(self, capture: Capture) -> bool:
        """What its verdict sends of the judged run, its extract, and whatever was made of the capture since."""
        judgement = self._store.verdicts.get(capture.number)
        if not judgement or not judgement.is_delivered or self._captures.awaits_an_extract(capture):
            return False
        later = (
            run for run in self._store.outbox.runs() if run.capture == capture.number and run.number > judgement.run
        )
        return all(run.state == "delivered" for run in later)

    def _may_go(self, capture: Capture) -> bool:
        judgement = self._store.verdicts.get(capture.number)
        if not judgement or not capture.is_at_rest or self._captures.awaits_an_extract(capture):
            return False
        return judgement.verdict.lets_go(self.is_delivered(capture))

    def _in_order_of_going(self) -> list[Capture]:
        def place(capture: Capture) -> tuple[int, bool, int]:
            priority = PRIORITIES[self._store.verdicts.priority(capture.number)]
            return order_of_going(priority, self.is_delivered(capture), capture.number)

        return sorted(filter(self._may_go, self._captures.all()), key=place)

    def make(self, cube: int, scratch: int, promised: int = 0) -> None:
        """Room for so many bytes, beside those `promised` to open captures. Raises InputError if there is none.

        Nothing is deleted unless that will be enough.
        """
        while True:
            lacking, why = self._shortfall(cube, scratch, promised)
            if lacking <= 0:
                return
            candidates = self._in_order_of_going()
            if sum(capture.size for capture in candidates) < lacking:
                raise InputError(why)
            if judgement := self._store.verdicts.get(candidates[0].number):
                self.delete(candidates[0], self._may_go, f"to make room; {judgement.verdict.reason}")

    def _shortfall(self, cube: int, scratch: int, promised: int) -> tuple[int, str]:
        parameters = self._store.parameters
        reserve, free = parameters["disk_reserve"], self._store.measure_free_space() - promised
        shortfalls = [
            (
                cube + scratch + reserve * _MIB - free,
                f"the disk is full: the capture needs {(cube + scratch) / _MIB:.1f} MiB over a reserve of {reserve},"
                f" and {free / _MIB:.1f} are free",
            )
        ]
        if cube and (quota := 1024 * parameters["capture_quota"]):
            used = sum(capture.size for capture in self._captures.all())
            why = f"the disk is full: cubes take {used / _MIB:.1f} MiB of a capture_quota of {quota / _MIB:.1f}"
            shortfalls.append((used + cube - quota, why))
        return max(shortfalls)

    def delete(self, capture: Capture, is_allowed: Callable[[Capture], bool], reason: str) -> bool:
        """With the models that its surveys made without labels. `is_allowed` is asked while nothing can change."""
        with self._captures.changed:
            is_free = capture.is_at_rest and not self._captures.awaits_an_extract(capture)
            if not (self._captures.holds(capture) and is_free and is_allowed(capture)):
                return False
            self._captures.delete(capture.number)
            self.delete_models(capture.cluster_models)
        self._reports.event(CAPTURE_DELETED, store=self._store.numbers["store"], capture=capture.number, reason=reason)
        self.forget_verdicts()
        return True

    def models_in_use(self) -> dict[int, str]:
        """And how."""
        parameters = self._store.parameters
        return {job.model: "is needed by a job that waits" for job in self._captures.jobs()} | {
            parameters.after_a_restart("model"): "would be selected after a restart: select another, or 0, first",
            parameters["model"]: "is selected: select another, or 0, first",
        }

    def delete_models(self, numbers: list[int]) -> int:
        """Those of them that are not in use. Gives how many."""
        unused = set(numbers).intersection(self._store.models.all()) - set(self.models_in_use())
        for number in unused:
            self._store.models.delete(number)
        return len(unused)

    def forget_verdicts(self) -> None:
        """Of the captures of which nothing is left."""
        with self._captures.changed:
            left = {capture.number for capture in self._captures.all()}
            self._store.verdicts.keep_only(left | {run.capture for run in self._store.outbox.runs()})

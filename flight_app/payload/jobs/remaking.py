"""A cube would stay for ever if the map that it waits for were dropped or withheld. So that map is made again."""

from contextlib import suppress

from flight_app.base.errors import InputError
from flight_app.payload.intake.captures import Captures
from flight_app.payload.intake.life import Capture, Job
from flight_app.payload.jobs.budgets import widen
from flight_app.payload.jobs.judging import announce
from flight_app.payload.reports import Reports
from flight_app.payload.store.judgement import Judgement
from flight_app.payload.store.store import Store


class Remaker:
    def __init__(self, store: Store, captures: Captures, reports: Reports) -> None:
        self._store, self._captures, self._reports = store, captures, reports
        self._tried: dict[int, int] = {}  # by capture, the run; so what fails is not tried without end

    def _needs_its_map(self, capture: Capture, judgement: Judgement) -> bool:
        if judgement.verdict.extract_terms.classes and self._captures.owed_extract(capture):
            return True
        return judgement.verdict.cube == "may_go_once_delivered" and not judgement.is_delivered

    def queue_one(self) -> None:
        """The oldest, and only while its products would not push out others that are undelivered."""
        store = self._store
        with self._captures.changed:
            for capture in self._captures.all():
                judgement = store.verdicts.get(capture.number)
                if not judgement or capture.jobs or self._tried.get(capture.number) == judgement.run:
                    continue
                run = store.outbox.get(judgement.run)
                if judgement.is_offered if run else not self._needs_its_map(capture, judgement):
                    continue
                if store.outbox.has_room_to_spare and not self._captures.jobs():
                    self._tried[capture.number] = judgement.run
                    if run:
                        with suppress(InputError):  # its summary is damaged
                            announce(store, self._reports, widen(store, judgement, run))
                            return
                    self._captures.add_own_job(capture, Job(model_for(store, judgement)))
                return


def model_for(store: Store, judgement: Judgement) -> int:
    """The one that would make its map again."""
    if judgement.findings.source == "clusters":
        return 0
    return judgement.model if judgement.model in store.models.all() else store.parameters["model"]

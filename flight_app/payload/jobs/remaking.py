"""A cube that may go once delivered would stay for ever if its map were dropped first. So that map is made again."""

from flight_app.payload.intake.captures import Captures
from flight_app.payload.intake.life import Job
from flight_app.payload.store.store import Store
from flight_app.payload.store.verdicts import Judgement


class Remaker:
    def __init__(self, store: Store, captures: Captures) -> None:
        self._store, self._captures = store, captures
        self._tried: dict[int, int] = {}  # by capture, the dropped run; so a job that fails is not tried without end

    def queue_one(self) -> None:
        """The oldest, and only while its products would not push out others that are undelivered."""
        store = self._store
        stored_runs = {run.number for run in store.outbox.runs()}
        for capture in self._captures.all():
            judgement = store.verdicts.get(capture.number)
            if not judgement or judgement.is_delivered or judgement.verdict.cube != "may_go_once_delivered":
                continue
            if judgement.run in stored_runs or self._tried.get(capture.number) == judgement.run:
                continue
            if store.outbox.has_room_to_spare and not self._captures.jobs():
                self._tried[capture.number] = judgement.run
                self._captures.add_own_job(capture, Job(self._model_for(judgement)))
            return

    def _model_for(self, judgement: Judgement) -> int:
        if judgement.findings.source == "clusters":
            return 0
        return judgement.model if judgement.model in self._store.models.all() else self._store.parameters["model"]

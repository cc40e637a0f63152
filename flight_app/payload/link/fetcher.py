"""The worker that reads products ahead of the downlink, so that the poller never waits on the disk."""

from flight_app.payload.reports import Reports
from flight_app.payload.store.store import Store
from flight_app.payload.worker import Worker

_IDLE_SECONDS = 0.5


class Fetcher(Worker):
    def __init__(self, store: Store, reports: Reports) -> None:
        super().__init__("fetcher", reports)
        self._store = store

    def step(self) -> None:
        is_wanted = self._store.outbox.wanted.wait(_IDLE_SECONDS)
        self._store.outbox.wanted.clear()
        self._store.outbox.fetch()
        if not is_wanted:
            self._store.measure_free_space()

    def wind_up(self) -> None:
        self._store.outbox.fetch()

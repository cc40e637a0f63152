"""The worker that reads products ahead of the downlink and writes the logbook, so that the poller never waits."""

import time

from flight_app.payload.reports import Reports
from flight_app.payload.store.store import Store
from flight_app.payload.worker import Worker
from flight_app.protocol.schema import Apid

_IDLE_SECONDS = 0.5
_RETRY_SECONDS = 2.0


class Fetcher(Worker):
    def __init__(self, store: Store, reports: Reports) -> None:
        super().__init__("fetcher", reports)
        self._store = store
        self._failed_at: float | None = None
        self._wanted = store.catalogue.wanted[Apid.PRODUCTS]
        reports.on_logged = self._wanted.set

    def step(self) -> None:
        is_wanted = self._wanted.wait(_IDLE_SECONDS)
        self._wanted.clear()
        if self._failed_at is None or time.monotonic() - self._failed_at > _RETRY_SECONDS:
            self._write_the_logbook()
        self._store.outbox.fetch()
        if not is_wanted:
            self._store.measure_free_space()

    def _write_the_logbook(self) -> None:
        if not (changes := self.reports.logbook.changes()):
            return
        try:
            self._store.log.write(changes)
        except OSError as error:
            self.reports.logbook.not_stored(changes)
            if self._failed_at is None:  # only once, since the report is one more thing to write
                self.report_crash(error)
            self._failed_at = time.monotonic()
        else:
            self._failed_at = None

    def wind_up(self) -> None:
        self._write_the_logbook()
        self._store.outbox.fetch()

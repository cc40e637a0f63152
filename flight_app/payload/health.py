"""Watches the workers, and keeps systemd told."""

import os
import socket
import time
from contextlib import suppress

from flight_app.payload.link.keeper import Keeper
from flight_app.payload.reports import Reports
from flight_app.payload.store.parameters import Parameters
from flight_app.protocol.dictionary import WORKER_HUNG

FATAL_TIMEOUTS = 3  # a thread cannot be killed, so a hang this many timeouts long ends the process
_FEED_SECONDS = 1.0


def notify_systemd(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, suppress(OSError):
            channel.sendto(state.encode(), socket.MSG_DONTWAIT, "\0" + address[1:] if address[0] == "@" else address)


class Health:
    """The watchdog guards the poller alone. While that turns, commands are answered, and it ends a hang itself."""

    def __init__(self, keeper: Keeper, parameters: Parameters, reports: Reports) -> None:
        self._keeper, self._parameters, self._reports = keeper, parameters, reports
        self._hung: set[str] = set()
        self._told, self._fed = "", 0.0

    @property
    def status(self) -> str:
        """Empty while it is starting."""
        services = self._keeper.services
        if self._keeper.fault:
            return f"safe mode: {self._keeper.fault}"
        if self._hung:
            return f"hung: {', '.join(sorted(self._hung))}"
        if services is None or services.processor.has_passed is None:
            return ""
        return "healthy" if services.processor.has_passed else "the self-test failed"

    def check(self) -> str | None:
        """Gives a reason if the process must end."""
        timeout, services = self._parameters.seconds("worker_timeout"), self._keeper.services
        workers = self._keeper, *(services.workers if services else ())
        hung = {worker.name for worker in workers if worker.silence > timeout}
        for name in hung - self._hung:
            self._reports.event(WORKER_HUNG, worker=name)
        self._hung = hung
        if (status := self.status) and status != self._told:
            notify_systemd(f"STATUS={status}\nREADY=1")
            self._told = status
        if time.monotonic() - self._fed >= _FEED_SECONDS:
            notify_systemd("WATCHDOG=1")
            self._fed = time.monotonic()
        stuck = (worker for worker in workers if worker.silence > FATAL_TIMEOUTS * timeout)
        return next((f"the {worker.name} worker has hung for {worker.silence:.0f} s" for worker in stuck), None)

"""Watches the workers, and feeds systemd's watchdog only while they make progress."""

import os
import socket
import time
from contextlib import suppress

from flight_app.payload.store.parameters import Parameters
from flight_app.payload.jobs.processor import Processor
from flight_app.payload.reports import Reports
from flight_app.payload.worker import Worker
from flight_app.protocol.dictionary import WORKER_HUNG

FATAL_TIMEOUTS = 3  # a thread cannot be killed, so a hang this many timeouts long ends the process
_FEED_SECONDS = 1.0


def notify_systemd(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, suppress(OSError):
            channel.sendto(state.encode(), socket.MSG_DONTWAIT, "\0" + address[1:] if address[0] == "@" else address)


class Health:
    def __init__(self, intake: Worker, processor: Processor, parameters: Parameters, reports: Reports) -> None:
        self._workers, self._processor = (intake, processor), processor
        self._parameters, self._reports = parameters, reports
        self._hung: set[str] = set()
        self._fed: float | None = None

    @property
    def good(self) -> bool:
        return bool(self._processor.fit) and not self._hung

    def check(self) -> str | None:
        """Gives a reason if the process must end."""
        timeout = self._parameters.seconds("worker_timeout")
        hung = {worker.name for worker in self._workers if worker.silence > timeout}
        for name in hung - self._hung:
            self._reports.event(WORKER_HUNG, worker=name)
        self._hung = hung
        if self.good and (self._fed is None or time.monotonic() - self._fed >= _FEED_SECONDS):
            notify_systemd("READY=1\nWATCHDOG=1" if self._fed is None else "WATCHDOG=1")
            self._fed = time.monotonic()
        stuck = (worker for worker in self._workers if worker.silence > FATAL_TIMEOUTS * timeout)
        return next((f"the {worker.name} worker has hung for {worker.silence:.0f} s" for worker in stuck), None)

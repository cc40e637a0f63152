"""What the worker threads share: a pulse that shows progress, and surviving their own exceptions."""

import threading
import time
from abc import ABC, abstractmethod

from flight_app.payload.reports import Reports, log
from flight_app.payload.store.faults import explain
from flight_app.protocol.dictionary import DISK_FAILED, WORKER_FAILED


class Worker(threading.Thread, ABC):
    def __init__(self, name: str, reports: Reports) -> None:
        super().__init__(name=name, daemon=True)  # a hung worker must not keep the process alive
        self.reports = reports
        self.stopping = threading.Event()
        self._last_beat = time.monotonic()

    def beat(self) -> None:
        self._last_beat = time.monotonic()

    @property
    def silence(self) -> float:
        return time.monotonic() - self._last_beat

    @abstractmethod
    def step(self) -> None:
        """Do one task, or wait a fraction of a second for one."""

    def wind_up(self) -> None:
        """Leave things as a restart should find them."""

    def run(self) -> None:
        while not self.stopping.is_set():
            self.beat()
            try:
                self.step()
            except Exception as error:
                self.report_crash(error)
                self.stopping.wait(0.1)
        self.wind_up()

    def report_crash(self, error: Exception) -> None:
        if isinstance(error, OSError):
            self.reports.event(DISK_FAILED, reason=explain(error)[1])
            return
        log.exception("the %s worker failed", self.name)
        self.reports.event(WORKER_FAILED, worker=self.name, reason=explain(error)[1])


def beat() -> None:
    """For long work that any worker may be doing."""
    if isinstance(worker := threading.current_thread(), Worker):
        worker.beat()

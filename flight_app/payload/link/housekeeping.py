"""Gathers the housekeeping report."""

import os
import time
from pathlib import Path

import psutil

from flight_app.payload.link.desk import Desk
from flight_app.payload.link.keeper import Keeper, Services
from flight_app.payload.reports import Reports
from flight_app.payload.store.parameters import Parameters
from flight_app.protocol.dictionary import HOUSEKEEPING
from flight_app.protocol.schema import Apid, Message, Values

_STALLED_DELAY = 8.0  # a job that the disk has put off for so long no longer keeps a station waiting


def _peak_kibibytes() -> int:
    """psutil has no peak on Linux, and getrusage would count that of the process which started us."""
    return int(Path("/proc/self/status").read_bytes().partition(b"VmHWM:")[2].split(None, 1)[0])


def _of_the_store(services: Services) -> dict[str, float]:
    """Read in the order in which work moves, so that none is missed on its way from one to the next."""
    store, runner = services.store, services.processor.runner
    figures: dict[str, float] = {
        "lines_stored": services.receiver.lines_stored,
        "captures_open": sum(capture.is_open for capture in services.captures.all()),
        "jobs": sum(job.delay < _STALLED_DELAY for job in services.captures.jobs()),
    }
    runs = [run.number for run in store.outbox.runs()]
    return figures | {
        "store": store.numbers["store"],
        "boots": store.numbers["boot"],
        "disk_free": store.free_bytes // 2**20,
        "newest_capture": store.numbers["capture"],
        "frames_refused": services.receiver.frames_refused,
        "active_run": runner.active_run,
        "progress": runner.progress,
        "oldest_run": min(runs, default=0),
        "newest_run": max(runs, default=0),
        "products_waiting": store.catalogue.waiting(Apid.PRODUCTS),
        "captures": len(services.captures.all()),
        "undelivered": sum(run.state != "delivered" for run in store.outbox.runs()),
    }


class Housekeeping:
    """It runs on the poller, so it takes no worker's lock and does not touch the store's disk."""

    def __init__(self, keeper: Keeper, desk: Desk, parameters: Parameters, reports: Reports) -> None:
        self._keeper, self._desk, self._parameters, self._reports = keeper, desk, parameters, reports
        self.frames_refused = 0  # while there was no store
        self._process = psutil.Process()
        self._started = time.monotonic()
        self._first = self._clocks()
        self._last: dict[Message, tuple[float, float]] = {}

    @staticmethod
    def _clocks() -> tuple[float, float]:
        return time.monotonic(), sum(os.times()[:2])  # psutil sees no processor time under qemu-user

    def gather(self, healthy: bool, message: Message = HOUSEKEEPING) -> Values:
        (then, used_then), commands = self._last.get(message, self._first), self._desk.counts
        now, used = self._last[message] = self._clocks()
        if services := self._keeper.services:
            figures = _of_the_store(services)
        else:  # opening the store counts as a job, or a station would think that there is nothing to wait for
            figures = {"jobs": 0 if self._keeper.fault else 1}
        figures |= {
            "uptime": now - self._started,
            "healthy": healthy,
            "mode": self._parameters["mode"],
            "cpu": 100 * (used - used_then) / max(now - then, 0.05),
            "memory": self._process.memory_info().rss // 1024,
            "peak_memory": _peak_kibibytes(),
            "threads": self._process.num_threads(),
            "open_files": self._process.num_fds(),
            "frames_refused": figures.get("frames_refused", 0) + self.frames_refused,
            "reports_dropped": self._reports.dropped + self._reports.logbook.dropped,
            "commands_accepted": commands["accepted"],
            "commands_corrupt": commands["corrupt"],
            "commands_forged": commands["forged"],
            "commands_replayed": commands["replayed"] + commands["stale"],
            "last_counter": self._desk.last_counter,
        }
        return {field.name: min(int(figures.get(field.name, 0)), field.range[1]) for field in message.fields}

"""Gathers the housekeeping report."""

import os
import time
from collections import Counter
from pathlib import Path

import psutil

from flight_app.payload.intake.receiver import Intake
from flight_app.payload.jobs.runs import Pipeline
from flight_app.payload.store.store import Store
from flight_app.protocol.dictionary import HOUSEKEEPING
from flight_app.protocol.schema import Values


def _peak_kibibytes() -> int:
    """psutil has no peak on Linux, and getrusage would count that of the process which started us."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


class Housekeeping:
    def __init__(self, store: Store, intake: Intake, pipeline: Pipeline, commands: Counter[str]) -> None:
        self._store, self._intake, self._pipeline, self._commands = store, intake, pipeline, commands
        self._process = psutil.Process()
        self._started = time.monotonic()
        self._last = self._clocks()

    @staticmethod
    def _clocks() -> tuple[float, float]:
        return time.monotonic(), sum(os.times()[:2])  # psutil sees no processor time under qemu-user

    def gather(self, healthy: bool, reports_dropped: int) -> Values:
        store, commands = self._store, self._commands
        (then, used_then), (now, used) = self._last, self._clocks()
        self._last = now, used
        # Read in the order in which work moves, so that none is missed on its way from one to the next.
        lines_stored = self._intake.lines_stored
        captures_open = sum(capture.receiving for capture in store.captures.all())
        jobs = len(store.captures.jobs())
        runs = [run.number for run in store.outbox.runs()]
        numbers = {
            "store": store.numbers["store"],
            "boots": store.numbers["boot"],
            "uptime": now - self._started,
            "healthy": healthy,
            "mode": store.parameters["mode"],
            "cpu": 100 * (used - used_then) / max(now - then, 0.05),
            "memory": self._process.memory_info().rss // 1024,
            "peak_memory": _peak_kibibytes(),
            "threads": self._process.num_threads(),
            "open_files": self._process.num_fds(),
            "disk_free": store.free_bytes // 2**20,
            "captures_open": captures_open,
            "newest_capture": store.numbers["capture"],
            "lines_stored": lines_stored,
            "frames_refused": self._intake.frames_refused,
            "jobs": jobs,
            "active_run": self._pipeline.active_run,
            "progress": self._pipeline.progress,
            "oldest_run": min(runs, default=0),
            "newest_run": max(runs, default=0),
            "products_waiting": store.outbox.waiting,
            "reports_dropped": reports_dropped,
            "commands_accepted": commands["accepted"],
            "commands_corrupt": commands["corrupt"],
            "commands_forged": commands["forged"],
            "commands_replayed": commands["replayed"] + commands["stale"],
            "last_counter": store.journal.last_counter,
        }
        return {field.name: min(int(numbers[field.name]), field.range[1]) for field in HOUSEKEEPING.fields}

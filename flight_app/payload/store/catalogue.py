"""All that waits to go down, products and pieces of extracts alike, in one order.

The poller takes from it, and must not wait. So an entry goes only once a worker has brought its bytes into memory.
"""

import bisect
import math
import threading
import time
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass

from flight_app.protocol.schema import Apid
from flight_app.protocol.segments import Segments


@dataclass(eq=False)
class Entry:
    capture: int
    run: int
    priority: int  # of its kind; 0 for a summary, or an extract's description
    part: int
    in_memory: Callable[[], Segments | None]
    due: Sequence[int] | None = None  # its segments that are to go, in rising order; None is all


class Catalogue:
    """`priority` gives that of a capture; call `reorder` when one changes.

    Products and extracts each have their APID and their queue, since a station may listen to only one of them.
    """

    def __init__(self, packet_bytes: int, priority: Callable[[int], int] = lambda capture: 0) -> None:
        self.packet_bytes, self.priority, self._lock = packet_bytes, priority, threading.Lock()
        self._queues: dict[Apid, list[Entry]] = {Apid.PRODUCTS: [], Apid.EXTRACTS: []}
        self._runs: dict[int, dict[tuple[int, int], Entry]] = {}  # by their kinds' priorities and their parts
        self.wanted = {apid: threading.Event() for apid in self._queues}  # there may be bytes to bring
        self.asked = dict.fromkeys(self._queues, -math.inf)  # when the poller last had room

    def _place(self, entry: Entry) -> tuple[int, ...]:
        """Every summary goes before any map, so that the ground soon knows what there is."""
        return entry.priority > 0, -self.priority(entry.capture), entry.priority, entry.run, entry.part

    def reorder(self) -> None:
        with self._lock:
            for queue in self._queues.values():
                queue.sort(key=self._place)

    def add(self, apid: Apid, entries: Iterable[Entry]) -> None:
        """One that is there already is joined with the new one."""
        with self._lock:
            for entry in entries:
                known = self._runs.setdefault(entry.run, {}).setdefault((entry.priority, entry.part), entry)
                if known is entry:
                    bisect.insort(self._queues[apid], entry, key=self._place)
                else:
                    known.due = None if known.due is None or entry.due is None else sorted({*known.due, *entry.due})
        self.wanted[apid].set()

    def drop(self, run: int, priorities: Container[int] = range(2**16)) -> None:
        """Its entries of those kinds."""
        with self._lock:
            if doomed := {entry for entry in self._runs.get(run, {}).values() if entry.priority in priorities}:
                self._queues = {apid: [e for e in queue if e not in doomed] for apid, queue in self._queues.items()}
                if left := {key: entry for key, entry in self._runs.pop(run).items() if entry not in doomed}:
                    self._runs[run] = left

    def waiting(self, apid: Apid) -> int:
        return len(self._queues[apid])

    def holds(self, run: int) -> bool:
        return run in self._runs

    def parts_of(self, run: int) -> list[int]:
        """Those that wait."""
        with self._lock:
            return sorted(part for _, part in self._runs.get(run, ()))

    def ahead(self, apid: Apid, count: int) -> list[Entry]:
        return self._queues[apid][:count]

    def take(self, apid: Apid, most: int) -> tuple[Segments, Sequence[int]] | None:
        """The next segments, by their numbers. There are none while the first entry is not in memory."""
        with self._lock:
            queue, self.asked[apid] = self._queues[apid], time.monotonic()
            if not queue or (segments := (entry := queue[0]).in_memory()) is None:
                self.wanted[apid].set()
                return None
            due = range(segments.count(self.packet_bytes)) if entry.due is None else entry.due
            entry.due = due[most:]
            if not entry.due:
                del queue[0], self._runs[entry.run][entry.priority, entry.part]
                if not self._runs[entry.run]:
                    del self._runs[entry.run]
                self.wanted[apid].set()
        return segments, due[:most]

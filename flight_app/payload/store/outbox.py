"""Products on disk, one file a run, and the order in which their segments go down.

After a restart a run that was being made is dropped, since its job runs again, and one that was waiting is sent from
its start. The poller takes segments from memory alone: `fetch` reads ahead for it, on another thread.
"""

import heapq
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from flight_app.base.arithmetic import ceil_div
from flight_app.base.files import sync_directory
from flight_app.base.limits import MAX_RUNS
from flight_app.payload.reports import Reports
from flight_app.payload.store.durable import Numbers
from flight_app.payload.store.faults import explain
from flight_app.payload.store.parameters import Parameters
from flight_app.payload.store.runs import Product, Run
from flight_app.protocol.dictionary import DISK_FAILED, EVERY, KINDS, PRODUCTS_DROPPED, SEGMENT
from flight_app.protocol.packets import Refusal
from flight_app.protocol.schema import Values

READ_AHEAD = 32  # products
RETRY_SECONDS = 5.0  # after a run's file could not be read

_SUMMARY = KINDS.index("summary")

_Key = tuple[int, int, int]  # kind, run, part


@dataclass
class _Due:
    product: Product
    segments: set[int]
    data: bytes | None = None


class Outbox:
    """`priority` gives that of a capture; call `reorder` when one changes."""

    def __init__(
        self,
        store: Path,
        numbers: Numbers,
        parameters: Parameters,
        reports: Reports,
        room: int,
        priority: Callable[[int], int] = lambda capture: 0,
    ) -> None:
        self._priority = priority
        self._folder, self._numbers, self._parameters, self._reports = store / "products", numbers, parameters, reports
        self._segment_bytes = room - SEGMENT.fixed_size
        self._lock = threading.RLock()  # of what follows; never held while the disk is used
        self._runs: dict[int, Run] = {}
        self._order: list[tuple[tuple[bool, int], _Key]] = []  # a heap of urgencies and keys
        self._due: dict[_Key, _Due] = {}
        self._unreadable: dict[Run, float] = {}  # when to try again
        self._drained: set[Run] = set()  # perhaps all sent
        self._files = threading.RLock()  # of renaming and deleting
        self.wanted = threading.Event()  # there may be work for `fetch`
        self._folder.mkdir(exist_ok=True)
        for path in sorted(self._folder.glob("[0-9]*-[0-9]*.*")):
            number, capture = map(int, path.stem.split("-"))
            numbers.saw("run", number)
            if path.suffix == ".making":
                path.unlink()
                continue
            run = self._runs[number] = Run(number, capture, path, path.lstat().st_size)
            if run.state == "waiting":
                self._queue_again(run)

    @property
    def waiting(self) -> int:
        return len(self._due)

    def runs(self) -> list[Run]:
        return list(self._runs.values())

    def undelivered(self) -> list[Run]:
        """The most urgent first."""
        runs = (run for run in self.runs() if run.state in ("waiting", "sent"))
        return sorted(runs, key=lambda run: (-self._priority(run.capture), run.number))

    @property
    def has_room_to_spare(self) -> bool:
        """Whether the runs that are not delivered take less than half of what they may."""
        runs = self.undelivered()
        return 2 * len(runs) < MAX_RUNS and 2 * sum(run.size for run in runs) < 1024 * self._parameters["product_quota"]

    def acknowledge(self, number: int) -> None:
        """Whatever of it is queued stays so."""
        with self._files:
            if (run := self._runs.get(number)) and run.state != "making":
                run.become("delivered")

    def _urgency(self, key: _Key) -> tuple[bool, int]:
        """Every summary goes before any map. After this, the key decides."""
        return key[0] != _SUMMARY, -self._priority(self._runs[key[1]].capture)

    def reorder(self) -> None:
        with self._lock:
            self._order = sorted((self._urgency(key), key) for key in self._due)

    @contextmanager
    def making(self, capture: int) -> Iterator[Run]:
        """A new run, which is kept only if the block ends well."""
        number = self._numbers.next("run")
        run = Run(number, capture, self._folder / f"{number:08}-{capture:08}.making")
        run.path.touch()
        self._runs[number] = run
        try:
            yield run
            self._finish(run)
        except Exception:
            with suppress(OSError):  # a restart removes the file
                self._remove(run)
            self._forget(run)
            raise
        self._keep_quota(run)

    def add(self, run: Run, kind: str, data: bytes, part: int = 0, parts: int = 1, at_once: bool = False) -> None:
        """Unless `at_once`, a product is held until the run is whole, so that its summary goes first."""
        product = run.append(kind, data, part, parts)
        if at_once:
            self._queue(run, [product])
        else:
            run.held.append(product)

    def _finish(self, run: Run) -> None:
        run.sync()
        with self._files:
            run.become("waiting")
            sync_directory(self._folder)
            self._queue(run, run.held)
            run.held = []

    def delete(self, number: int) -> None:
        if (run := self._get(number)).state == "making":
            raise Refusal("busy", f"run {number} is being made")
        self._remove(run)
        sync_directory(self._folder)

    def _remove(self, run: Run) -> None:
        with self._files:
            run.path.unlink(missing_ok=True)
            self._forget(run)

    def _forget(self, run: Run) -> None:
        with self._lock:
            self._runs.pop(run.number, None)
            self._unreadable.pop(run, None)
            self._unqueue(run)

    def _unqueue(self, run: Run) -> None:
        with self._lock:
            self._due = {key: due for key, due in self._due.items() if key[1] != run.number}
            self.reorder()
            self._drained.discard(run)

    def resend(
        self, number: int, kind: str | None = None, wanted: Iterable[tuple[int, int]] = ((EVERY, EVERY),)
    ) -> None:
        with self._files:
            run = self._get(number)
            try:
                products = [p for p in run.products(self._reports.damage) if kind in (None, KINDS[p.kind])]
            except OSError as error:  # so that the station stops asking
                raise Refusal("not_found", f"run {number} cannot be read: {explain(error)[1]}") from error
            found = [(p, segment) for part, segment in wanted for p in products if part in (EVERY, p.part)]
            found = [(p, segment) for p, segment in found if segment == EVERY or segment < self._segments(p)]
            if not found:
                raise Refusal("busy" if run.state == "making" else "not_found", f"run {number} has no such segments")
            for product, segment in found:
                self._queue(run, [product], segment)

    def next_segment(self) -> Values | None:
        """None also while the most urgent product is being read."""
        with self._lock:
            if not self._order or (due := self._due[self._order[0][1]]).data is None:
                return None
            run = self._runs[self._order[0][1][1]]
            due.segments.remove(segment := min(due.segments))
            if not due.segments:
                del self._due[heapq.heappop(self._order)[1]]
                self._drained.add(run)
                self.wanted.set()
        data = due.data[segment * self._segment_bytes : (segment + 1) * self._segment_bytes]
        place = {"store": self._numbers["store"], "capture": run.capture, "run": run.number}
        return place | vars(due.product) | {"segment": segment, "segments": self._segments(due.product), "data": data}

    def fetch(self) -> None:
        """Reads the next few products, and marks the runs that have gone. One bad file holds up no other."""
        with self._lock:
            ahead = [(key[1], self._due[key]) for _, key in heapq.nsmallest(READ_AHEAD, self._order)]
        for number, due in ahead:
            with self._files:
                if due.data is None and (run := self._runs.get(number)) and run not in self._unreadable:
                    try:
                        due.data = run.read(due.product)
                    except OSError as error:
                        self._put_off(run, error)
                    self._reports.wake_poller()
        with self._files:
            for run in [run for run, when in self._unreadable.items() if when < time.monotonic()]:
                del self._unreadable[run]
                self._queue_again(run)
            with self._lock:
                unsent = {key[1] for key in self._due}
                sent, self._drained = [run for run in self._drained if run.number not in unsent], set()
            for run in sent:
                if run.state == "waiting":
                    run.become("sent")

    def _queue_again(self, run: Run) -> None:
        try:
            self._queue(run, list(run.products(self._reports.damage)))
        except OSError as error:
            self._put_off(run, error)

    def _put_off(self, run: Run, error: OSError) -> None:
        self._reports.event(DISK_FAILED, reason=f"run {run.number} cannot be read: {explain(error)[1]}")
        self._unreadable[run] = time.monotonic() + RETRY_SECONDS
        self._unqueue(run)
        self.wanted.set()

    def _get(self, number: int) -> Run:
        if (run := self._runs.get(number)) is None:
            raise Refusal("not_found", f"there is no run {number}")
        return run

    def _segments(self, product: Product) -> int:
        return ceil_div(product.size, self._segment_bytes)

    def _queue(self, run: Run, products: Iterable[Product], segment: int = EVERY) -> None:
        with self._lock:
            for product in products:
                key = product.kind, run.number, product.part
                if key not in self._due:
                    self._due[key] = _Due(product, set())
                    heapq.heappush(self._order, (self._urgency(key), key))
                self._due[key].segments.update(range(self._segments(product)) if segment == EVERY else [segment])
        self.wanted.set()

    def _keep_quota(self, newest: Run) -> None:
        """Delivered runs go first, oldest first. The others go by priority, with an event. The newest stays."""
        others = [run for run in self.runs() if run is not newest and run.state != "making"]
        undelivered = sorted(
            (run for run in others if run.state != "delivered"),
            key=lambda run: (self._priority(run.capture), run.state != "sent"),
        )
        for run in [run for run in others if run.state == "delivered"] + undelivered:
            total = sum(kept.size for kept in self.runs())
            if total <= 1024 * self._parameters["product_quota"] and len(self._runs) <= MAX_RUNS:
                return
            self._remove(run)
            if run.state != "delivered":
                self._reports.event(PRODUCTS_DROPPED, capture=run.capture, run=run.number)

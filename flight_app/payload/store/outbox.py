"""Products on disk, one file a run, and what of them is to go down.

After a restart a run that was being made is dropped, since its job runs again, and one that was waiting is sent from
its start. The poller takes segments from memory alone: `fetch` reads ahead for it, on another thread.
"""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from flight_app.base.files import sync_directory
from flight_app.base.limits import MAX_RUNS
from flight_app.payload.reports import Reports
from flight_app.payload.store.catalogue import Catalogue, Entry
from flight_app.payload.store.durable import Numbers
from flight_app.payload.store.faults import explain
from flight_app.payload.store.parameters import Parameters
from flight_app.payload.store.runs import Run, Stored
from flight_app.protocol.dictionary import DISK_FAILED, EVERY, PRODUCTS_DROPPED, SEGMENT
from flight_app.protocol.kinds import KINDS, Product, contents_within
from flight_app.protocol.packets import Refusal
from flight_app.protocol.products import Summary
from flight_app.protocol.schema import Apid
from flight_app.protocol.segments import Segments, segment_count

READ_AHEAD = 32  # products
RETRY_SECONDS = 5.0  # after a run's file could not be read


@dataclass(eq=False)
class _ReadAhead:
    """A product that waits, with its bytes once they are read."""

    store: int
    run: Run
    stored: Stored
    beyond_budget: int  # the bits of the kinds that were asked for by command
    data: bytes | None = None

    def __call__(self) -> Segments | None:
        contents = self.run.contents & (contents_within(self.run.budget) | self.beyond_budget)
        place = self.store, self.run.capture, self.run.number, contents
        return None if self.data is None else self.stored.segments(*place, self.data)


class Outbox:
    def __init__(
        self, store: Path, numbers: Numbers, parameters: Parameters, reports: Reports, catalogue: Catalogue
    ) -> None:
        self._folder, self._numbers, self._parameters, self._reports = store / "products", numbers, parameters, reports
        self._catalogue, self._priority = catalogue, catalogue.priority
        self._runs: dict[int, Run] = {}
        self._unreadable: dict[Run, float] = {}  # when to try again
        self._going: set[Run] = set()  # those that are waiting, and were put in the catalogue
        self._files = threading.RLock()  # of renaming and deleting
        self._folder.mkdir(exist_ok=True)
        for path in sorted(self._folder.glob("[0-9]*-[0-9]*.*")):
            number, capture = map(int, path.stem.split("-"))
            numbers.saw("run", number)
            if path.suffix.startswith(".making"):
                path.unlink()
                continue
            run = self._runs[number] = Run(number, capture, path, path.lstat().st_size)
            if run.state == "waiting":
                self._queue_again(run)

    def runs(self) -> list[Run]:
        return list(self._runs.values())

    def get(self, number: int) -> Run | None:
        return self._runs.get(number)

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

    @contextmanager
    def making(self, capture: int) -> Iterator[Run]:
        """A new run, which is kept only if the block ends well."""
        number = self._numbers.next("run")
        run = Run(number, capture, self._folder / f"{number:08}-{capture:08}.making")
        run.contents = KINDS["summary"].bit if capture else 0  # it comes last, and strips may go before it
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

    def add(self, run: Run, product: Product, at_once: bool = False) -> None:
        """Unless `at_once`, a product is held until the run is whole, so that its summary goes first."""
        stored = run.append(KINDS[product.kind], product.data, product.part, product.parts)
        if at_once:
            self._queue(run, [stored])
        else:
            run.held.append(stored)

    def _finish(self, run: Run) -> None:
        run.sync()
        with self._files:
            run.become("waiting")
            sync_directory(self._folder)
            self._queue(run, filter(run.offers, run.held))
            run.held = []
            self._going.add(run)

    def narrow(self, run: Run, budget: str) -> None:
        """What was on its way beyond that is taken back."""
        with self._files:
            if run.number in self._runs:
                run.become(budget=budget)
                self._catalogue.drop(run.number, {k.priority for k in KINDS.values() if not k.goes_under(budget)})

    def copy(self, old: Run, summary: Summary) -> Run:
        """As a new run, with the budget of this summary: a station takes a run that it has once had for whole."""
        assert summary.verdict
        with self.making(old.capture) as run:
            self.add(run, Product("summary", summary))
            with self._files:
                for each in old.products(self._reports.damage):
                    if each.kind.name != "summary":
                        run.held.append(run.append(each.kind, old.read(each), each.part, each.parts))
            run.become(budget=summary.verdict.sends)
        return run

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
        self._runs.pop(run.number, None)
        self._unreadable.pop(run, None)
        self._unqueue(run)

    def _unqueue(self, run: Run) -> None:
        self._going.discard(run)
        self._catalogue.drop(run.number)

    def resend(
        self,
        number: int,
        kind: str | None = None,
        wanted: Iterable[tuple[int, int]] = ((EVERY, EVERY),),
        within_budget: bool = False,
    ) -> None:
        with self._files:
            run = self._get(number)
            try:
                products = [p for p in run.products(self._reports.damage) if kind in (None, p.kind.name)]
            except OSError as error:  # so that the station stops asking
                raise Refusal("not_found", f"run {number} cannot be read: {explain(error)[1]}") from error
            products = [p for p in products if p.kind.goes_under(run.budget if within_budget else "all")]
            found = [(p, segment) for part, segment in wanted for p in products if part in (EVERY, p.part)]
            found = [(p, segment) for p, segment in found if segment == EVERY or segment < self._segments(p)]
            if not found:
                raise Refusal("busy" if run.state == "making" else "not_found", f"run {number} has no such segments")
            for product, segment in found:
                self._queue(run, [product], segment, sum({p.kind.bit for p in products}))

    def fetch(self) -> None:
        """Reads the next few products, and marks the runs that have gone. One bad file holds up no other."""
        for ahead in (entry.in_memory for entry in self._catalogue.ahead(Apid.PRODUCTS, READ_AHEAD)):
            assert isinstance(ahead, _ReadAhead)
            with self._files:
                if ahead.data is None and ahead.run.number in self._runs and ahead.run not in self._unreadable:
                    try:
                        ahead.data = ahead.run.read(ahead.stored)
                    except OSError as error:
                        self._put_off(ahead.run, error)
                    self._reports.wake_poller()
        with self._files:
            for run in [run for run, when in self._unreadable.items() if when < time.monotonic()]:
                del self._unreadable[run]
                self._queue_again(run)
            for run in [run for run in list(self._going) if not self._catalogue.holds(run.number)]:
                self._going.discard(run)
                if run.state == "waiting":
                    run.become("sent")

    def _queue_again(self, run: Run) -> None:
        try:
            self._queue(run, list(filter(run.offers, run.products(self._reports.damage))))
            self._going.add(run)
        except OSError as error:
            self._put_off(run, error)

    def _put_off(self, run: Run, error: OSError) -> None:
        self._reports.event(DISK_FAILED, reason=f"run {run.number} cannot be read: {explain(error)[1]}")
        self._unreadable[run] = time.monotonic() + RETRY_SECONDS
        self._unqueue(run)
        self._catalogue.wanted[Apid.PRODUCTS].set()

    def _get(self, number: int) -> Run:
        if (run := self._runs.get(number)) is None:
            raise Refusal("not_found", f"there is no run {number}")
        return run

    def _segments(self, stored: Stored) -> int:
        return segment_count(SEGMENT, stored.size, self._catalogue.packet_bytes)

    def _queue(self, run: Run, products: Iterable[Stored], segment: int = EVERY, asked: int = 0) -> None:
        store, due = self._numbers["store"], None if segment == EVERY else [segment]
        entries = (
            Entry(run.capture, run.number, p.kind.priority, p.part, _ReadAhead(store, run, p, asked), due)
            for p in products
        )
        self._catalogue.add(Apid.PRODUCTS, entries)

    def _keep_quota(self, newest: Run) -> None:
        """Delivered runs go first, oldest first, but those that withhold nothing before the rest.

        The others go by priority, with an event. The newest stays.
        """
        others = [run for run in self.runs() if run is not newest and run.state != "making"]
        undelivered = sorted(
            (run for run in others if run.state != "delivered"),
            key=lambda run: (self._priority(run.capture), run.state != "sent"),
        )
        delivered = sorted((run for run in others if run.state == "delivered"), key=lambda run: run.budget != "all")
        for run in delivered + undelivered:
            total = sum(kept.size for kept in self.runs())
            if total <= 1024 * self._parameters["product_quota"] and len(self._runs) <= MAX_RUNS:
                return
            self._remove(run)
            if run.state != "delivered":
                self._reports.event(PRODUCTS_DROPPED, capture=run.capture, run=run.number)

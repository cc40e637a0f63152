"""Products on disk, one file a run, and the order in which their segments go down.

A file is `<run>-<capture>.making`, then `.waiting`, then `.sent`. It holds records, each a header, the
header's CRC-32, and a product. After a restart a `.making` file is dropped, since its job runs again,
and a `.waiting` one is sent from its start.
"""

import heapq
import itertools
import os
import struct
import threading
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from flight_app.payload.store.durable import STORE_VERSION, Numbers, sync_directory
from flight_app.payload.store.parameters import Parameters
from flight_app.payload.reports import Reports
from flight_app.protocol.dictionary import KINDS, PRODUCTS_DROPPED, SEGMENT
from flight_app.protocol.packets import Refusal
from flight_app.protocol.schema import Values
from flight_app.sealed import crc_holds, with_crc

MAX_RUNS = 1024
EVERY = 0xFFFF
_HEADER = struct.Struct(">BBBHHII")  # version, contents, kind, part, parts, size, CRC-32


@dataclass(frozen=True)
class Product:
    contents: int
    kind: int
    part: int
    parts: int
    size: int
    checksum: int
    offset: int


@dataclass
class Run:
    number: int
    capture: int
    path: Path  # its suffix is the state
    size: int = 0
    contents: int = 0
    held: list[Product] = field(default_factory=list)

    def announce(self, *kinds: str) -> None:
        """Every segment names the kinds in its run, so that the ground can tell when one is missing."""
        self.contents = sum(1 << KINDS.index(kind) for kind in kinds)

    @property
    def state(self) -> str:
        return self.path.suffix[1:]

    def become(self, state: str) -> None:
        self.path = self.path.rename(self.path.with_suffix(f".{state}"))


class Outbox:
    def __init__(self, store: Path, numbers: Numbers, parameters: Parameters, reports: Reports, room: int) -> None:
        self._folder, self._numbers, self._parameters, self._reports = (
            store / "products",
            numbers,
            parameters,
            reports,
        )
        self._segment_bytes = room - SEGMENT.fixed_size
        self._lock = threading.RLock()
        self._runs: dict[int, Run] = {}
        self._order: list[tuple[int, int, int]] = []  # a heap of kind, run, part
        self._due: dict[tuple[int, int, int], tuple[Product, set[int]]] = {}
        self._due_by_run: Counter[int] = Counter()
        self._folder.mkdir(exist_ok=True)
        for path in sorted(self._folder.glob("[0-9]*-[0-9]*.*")):
            number, capture = map(int, path.stem.split("-"))
            numbers.saw("run", number)
            if path.suffix == ".making":
                path.unlink()
                continue
            run = self._runs[number] = Run(number, capture, path, path.stat().st_size)
            if run.state == "waiting":
                self._queue(run, self._products(run))

    @property
    def waiting(self) -> int:
        return len(self._due)

    def runs(self) -> list[Run]:
        with self._lock:
            return list(self._runs.values())

    @contextmanager
    def making(self, capture: int) -> Iterator[Run]:
        """A new run, which is kept only if the block ends well."""
        with self._lock:
            number = self._numbers.next("run")
            run = Run(number, capture, self._folder / f"{number:08}-{capture:08}.making")
            run.path.touch()
            self._runs[run.number] = run
        try:
            yield run
            self._finish(run)
        except Exception:
            self._remove(run)
            raise

    def add(self, run: Run, kind: str, data: bytes, part: int = 0, parts: int = 1, at_once: bool = False) -> None:
        """Unless `at_once`, a product is held until the run is whole, so that its summary goes first."""
        fields = run.contents, KINDS.index(kind), part, parts, len(data), zlib.crc32(data)
        header = _HEADER.pack(STORE_VERSION, *fields)
        with run.path.open("ab") as file:
            file.write(with_crc(header) + data)
        product = Product(*fields, offset=run.size + len(header) + 4)
        run.size = product.offset + len(data)
        if at_once:
            self._queue(run, [product])
        else:
            run.held.append(product)

    def _finish(self, run: Run) -> None:
        with run.path.open("ab") as file:
            os.fsync(file.fileno())
        with self._lock:
            run.become("waiting")
            sync_directory(self._folder)
            self._queue(run, run.held)
            run.held = []
            self._keep_quota(run)

    def delete(self, number: int) -> None:
        with self._lock:
            if (run := self._get(number)).state == "making":
                raise Refusal("busy", f"run {number} is being made")
            self._remove(run)
            sync_directory(self._folder)

    def _remove(self, run: Run) -> None:
        with self._lock:
            run.path.unlink(missing_ok=True)
            del self._runs[run.number], self._due_by_run[run.number]
            self._due = {key: due for key, due in self._due.items() if key[1] != run.number}
            self._order = sorted(self._due)

    def resend(
        self, number: int, kind: str | None = None, wanted: Iterable[tuple[int, int]] = ((EVERY, EVERY),)
    ) -> None:
        with self._lock:
            run = self._get(number)
            products = [p for p in self._products(run) if kind in (None, KINDS[p.kind])]
            found = [(p, segment) for part, segment in wanted for p in products if part in (EVERY, p.part)]
            found = [(p, segment) for p, segment in found if segment == EVERY or segment < self._segments(p)]
            if not found:
                raise Refusal("busy" if run.state == "making" else "not_found", f"run {number} has no such segments")
            for product, segment in found:
                self._queue(run, [product], segment)

    def next_segment(self) -> Values | None:
        """The most urgent kind first; within a kind, the oldest run."""
        with self._lock:
            if not self._order:
                return None
            key = self._order[0]
            (product, due), run = self._due[key], self._runs[key[1]]
            due.remove(segment := min(due))
            if not due:
                del self._due[heapq.heappop(self._order)]
                self._due_by_run[run.number] -= 1
            start = segment * self._segment_bytes
            with run.path.open("rb", buffering=0) as file:
                data = os.pread(file.fileno(), min(self._segment_bytes, product.size - start), product.offset + start)
            if not self._due_by_run[run.number] and run.state == "waiting":
                run.become("sent")
        place = {"store": self._numbers["store"], "capture": run.capture, "run": run.number}
        return place | vars(product) | {"segment": segment, "segments": self._segments(product), "data": data}

    def _get(self, number: int) -> Run:
        if number not in self._runs:
            raise Refusal("not_found", f"there is no run {number}")
        return self._runs[number]

    def _segments(self, product: Product) -> int:
        return -(-product.size // self._segment_bytes)

    def _products(self, run: Run) -> Iterator[Product]:
        """Those that are whole on disk."""
        with run.path.open("rb") as file:
            while file.tell() < run.size:
                header = file.read(_HEADER.size + 4)
                if len(header) < _HEADER.size + 4 or not crc_holds(header):
                    self._reports.damage(f"the rest of run {run.number} is unreadable")
                    return
                product = Product(*_HEADER.unpack_from(header)[1:], offset=file.tell())  # type: ignore[misc]
                if zlib.crc32(file.read(product.size)) == product.checksum:
                    yield product
                else:
                    self._reports.damage(f"{KINDS[product.kind]} {product.part} of run {run.number} fails its CRC")

    def _queue(self, run: Run, products: Iterable[Product], segment: int = EVERY) -> None:
        with self._lock:
            for product in products:
                key = product.kind, run.number, product.part
                if key not in self._due:
                    self._due[key] = product, set()
                    self._due_by_run[run.number] += 1
                    heapq.heappush(self._order, key)
                self._due[key][1].update(range(self._segments(product)) if segment == EVERY else [segment])
        self._reports.ring()

    def _keep_quota(self, newest: Run) -> None:
        """Sent runs go first, oldest first; then unsent ones. The newest always stays."""
        others = [run for run in self._runs.values() if run is not newest]
        for run in itertools.chain(*([r for r in others if r.state == state] for state in ("sent", "waiting"))):
            total = sum(kept.size for kept in self._runs.values())
            if total <= 1024 * self._parameters["product_quota"] and len(self._runs) <= MAX_RUNS:
                return
            if run.state == "waiting":
                self._reports.event(PRODUCTS_DROPPED, capture=run.capture, run=run.number)
            self._remove(run)

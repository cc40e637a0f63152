"""The extracts that are not yet delivered: a small record each, and what of them is to go down.

Each piece goes once by itself, and then whatever of it the ground asks for. A piece is recorded as begun before it
goes, so a reset sends nothing twice. The poller takes segments from memory alone: the extractor codes ahead for it.
"""

import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.base.files import sync_directory
from flight_app.base.limits import MAX_EXTRACTS
from flight_app.extracts.description import Description
from flight_app.kernels.ccsds import LANES
from flight_app.payload.store.catalogue import Catalogue, Entry
from flight_app.payload.store.durable import Numbers, OnDamage, Record
from flight_app.protocol.packets import Refusal
from flight_app.protocol.schema import Apid
from flight_app.protocol.segments import Segments, piece_segments

_KEPT_BYTES = 2 * 2**20  # of pieces that have gone, since the ground soon asks for what it missed
_IN_VIEW_SECONDS = 2.0


@dataclass(eq=False)
class Extract:
    number: int  # of its run
    description: Description
    link_bytes: int  # estimated
    cause: str  # which request of a rule it answers; empty if it was commanded
    begun: int = 0  # pieces

    @property
    def capture(self) -> int:
        return self.description.capture

    @property
    def pieces(self) -> int:
        return 1 + len(self.description.pieces)


class Extracts:
    def __init__(self, store: Path, numbers: Numbers, catalogue: Catalogue, on_damage: OnDamage) -> None:
        self._folder, self._numbers, self._catalogue = store / "extracts", numbers, catalogue
        self._on_damage, self._files = on_damage, threading.RLock()
        self._extracts: dict[int, Extract] = {}
        self._coded: dict[tuple[Extract, int], Segments] = {}  # only the extractor changes it
        for number in sorted({int(path.stem) for path in self._folder.glob("[0-9]*.[ab]")}):
            numbers.saw("run", number)
            with suppress(InputError):  # it has been reported
                if content := self._record(number).load():
                    description = Description.decode(content.pop("description"))
                    self._enter(Extract(number, description, content["link_bytes"], content["cause"], content["begun"]))

    def _enter(self, extract: Extract) -> None:
        self._extracts[extract.number] = extract
        self._queue(extract, [extract.begun])

    def _queue(self, extract: Extract, pieces: Iterable[int], segments: list[int] | None = None) -> None:
        """The first piece that has not begun is in the catalogue too, and holds the place of the rest."""
        entries = (
            Entry(extract.capture, extract.number, min(n, 1), n, partial(self._in_memory, extract, n), segments)
            for n in pieces
            if n < extract.pieces
        )
        self._catalogue.add(Apid.EXTRACTS, entries)

    def _in_memory(self, extract: Extract, piece: int) -> Segments | None:
        return self._coded.get((extract, piece))

    def _record(self, number: int) -> Record:
        return Record(self._folder / f"{number:08}", b"ALEX", self._on_damage)

    def _save(self, extract: Extract, begun: int) -> None:
        content = {
            "description": extract.description.encode(),
            "link_bytes": extract.link_bytes,
            "cause": extract.cause,
        }
        self._record(extract.number).save(content | {"begun": begun})

    def all(self) -> list[Extract]:
        return list(self._extracts.values())

    def get(self, number: int) -> Extract | None:
        return self._extracts.get(number)

    def of(self, capture: int) -> list[Extract]:
        return [extract for extract in self.all() if extract.capture == capture]

    @property
    def is_full(self) -> bool:
        return len(self._extracts) >= MAX_EXTRACTS

    def withdraw(self, extract: Extract) -> None:
        """Unless any of it has gone."""
        with self._files:
            if not extract.begun:
                self.remove(extract)

    def add(self, description: Description, link_bytes: int, cause: str) -> Extract:
        with self._files:
            if self.is_full:
                raise Refusal("busy", f"{MAX_EXTRACTS} extracts are under way already")
            self._folder.mkdir(exist_ok=True)
            sync_directory(self._folder.parent)
            self._save(extract := Extract(self._numbers.next("run"), description, link_bytes, cause), 0)
            self._enter(extract)
            return extract

    def remove(self, extract: Extract) -> None:
        with self._files:
            self._record(extract.number).delete()
            self._extracts.pop(extract.number, None)
            self._catalogue.drop(extract.number)

    def pieces_sent(self, extract: Extract) -> int:
        return min(self._catalogue.parts_of(extract.number), default=extract.pieces)

    def resend(self, number: int, piece: int, segments: list[int] | None) -> None:
        with self._files:
            if (extract := self.get(number)) is None or piece >= extract.begun:
                raise Refusal("not_found", f"run {number} is no extract that has sent a piece {piece}")
            self._queue(extract, [piece], segments)

    def to_code(self) -> tuple[Extract, list[int]] | None:
        """The next few pieces, if someone listens and fewer than two are ready."""
        with self._files:
            first = self._catalogue.ahead(Apid.EXTRACTS, 1)
            if not first or time.monotonic() - self._catalogue.asked[Apid.EXTRACTS] > _IN_VIEW_SECONDS:
                self._coded.clear()
                return None
            extract = self._extracts[first[0].run]
            coming = [*self._catalogue.parts_of(extract.number), *range(extract.begun + 1, extract.pieces)][: LANES + 1]
            if all((extract, piece) in self._coded for piece in coming[:2]):
                return None
            pieces = [piece for piece in coming if (extract, piece) not in self._coded][:LANES]
            self._keep_few(extract, coming)
            if (begun := pieces[-1] + 1) > extract.begun:
                self._save(extract, begun)
                self._queue(extract, range(extract.begun + 1, begun + 1))
                extract.begun = begun
            return extract, pieces

    def _keep_few(self, extract: Extract, coming: list[int]) -> None:
        others = [key for key in self._coded if key[0] is not extract or key[1] not in coming]
        while sum(len(self._coded[key].data) for key in others) > _KEPT_BYTES:
            del self._coded[others.pop(0)]

    def put_coded(self, extract: Extract, piece: int, sealed: bytes) -> None:
        self._coded[extract, piece] = piece_segments(self._numbers["store"], extract.number, piece, sealed)

    def forget_coded(self) -> None:
        self._coded.clear()

"""The extracts that are not yet delivered: a small record each, and the order in which their segments go down.

Each piece goes once by itself, and then whatever of it the ground asks for. A piece is recorded as begun before it
goes, so a reset sends nothing twice. The poller takes segments from memory alone: the extractor codes ahead for it.
"""

import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from flight_app.base.arithmetic import ceil_div
from flight_app.base.errors import InputError
from flight_app.base.files import sync_directory
from flight_app.base.limits import MAX_EXTRACTS
from flight_app.extracts.description import Description
from flight_app.extracts.pieces import segment_bytes, segments_of
from flight_app.kernels.ccsds import LANES
from flight_app.payload.store.durable import Numbers, OnDamage, Record
from flight_app.protocol.packets import Refusal

_KEPT_BYTES = 2 * 2**20  # of pieces that have gone, since the ground soon asks for what it missed
_IN_VIEW_SECONDS = 2.0


@dataclass(eq=False)
class Extract:
    number: int  # of its run
    description: Description
    link_bytes: int  # estimated
    cause: str  # which request of a rule it answers; empty if it was commanded
    begun: int = 0  # pieces
    due: dict[int, list[int] | None] = field(default_factory=dict)  # segments by piece; None is all

    @property
    def capture(self) -> int:
        return self.description.capture

    @property
    def pieces(self) -> int:
        return 1 + len(self.description.pieces)

    @property
    def next_piece(self) -> int:
        return min(self.due, default=self.begun)


class Extracts:
    """`priority` gives that of a capture."""

    def __init__(
        self, store: Path, numbers: Numbers, packet_bytes: int, priority: Callable[[int], int], on_damage: OnDamage
    ) -> None:
        self._folder, self._numbers, self._priority, self._on_damage = store / "extracts", numbers, priority, on_damage
        self._segment_bytes = segment_bytes(packet_bytes)
        self._lock = threading.Lock()  # of what is due and coded; never held while the disk is used
        self._files = threading.RLock()
        self._extracts: dict[int, Extract] = {}
        self._coded: dict[tuple[Extract, int], bytes] = {}
        self._asked = -_IN_VIEW_SECONDS  # when the poller last had room
        self.wanted = threading.Event()  # there may be pieces to code
        for number in sorted({int(path.stem) for path in self._folder.glob("[0-9]*.[ab]")}):
            numbers.saw("run", number)
            with suppress(InputError):  # it has been reported
                if content := self._record(number).load():
                    description = Description.decode(content.pop("description"))
                    self._extracts[number] = Extract(
                        number, description, content["link_bytes"], content["cause"], content["begun"]
                    )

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

    def add(self, description: Description, link_bytes: int, cause: str) -> Extract:
        with self._files:
            if len(self._extracts) >= MAX_EXTRACTS:
                raise Refusal("busy", f"{MAX_EXTRACTS} extracts are under way already")
            self._folder.mkdir(exist_ok=True)
            sync_directory(self._folder.parent)
            self._save(extract := Extract(self._numbers.next("run"), description, link_bytes, cause), 0)
            self._extracts[extract.number] = extract
            return extract

    def remove(self, extract: Extract) -> None:
        with self._files:
            self._record(extract.number).delete()
            self._extracts.pop(extract.number, None)

    def pieces_sent(self, extract: Extract) -> int:
        with self._lock:
            return extract.next_piece

    def resend(self, number: int, piece: int, segments: Iterable[int] | None) -> None:
        if (extract := self.get(number)) is None or piece >= extract.begun:
            raise Refusal("not_found", f"run {number} is no extract that has sent a piece {piece}")
        with self._lock:
            due = extract.due.get(piece, [])
            extract.due[piece] = None if segments is None or due is None else sorted({*due, *segments})

    def _most_urgent(self) -> Extract | None:
        """Every description goes before any counts, so that the ground knows what is coming."""
        unsent = (extract for extract in self.all() if extract.next_piece < extract.pieces)
        return min(unsent, key=lambda e: (e.next_piece > 0, -self._priority(e.capture), e.number), default=None)

    def next_segments(self, most: int) -> list[bytes]:
        """The data of their packets. There are none while the most urgent piece is being coded."""
        with self._lock:
            if (extract := self._most_urgent()) is None:
                return []
            piece, self._asked = extract.next_piece, time.monotonic()
            if piece not in extract.due or (sealed := self._coded.get((extract, piece))) is None:
                self.wanted.set()
                return []
            if (due := extract.due[piece]) is None:
                due = list(range(ceil_div(len(sealed), self._segment_bytes)))
            extract.due[piece] = due[most:]
            if len(due) <= most:
                del extract.due[piece]
                self.wanted.set()
        return segments_of(self._numbers["store"], extract.number, piece, sealed, self._segment_bytes, due[:most])

    def to_code(self) -> tuple[Extract, list[int]] | None:
        """The next few pieces, if someone listens and fewer than two are ready."""
        with self._files:
            with self._lock:
                extract = self._most_urgent() if time.monotonic() - self._asked < _IN_VIEW_SECONDS else None
                if extract is None:
                    self._coded.clear()
                    return None
                coming = [*sorted(extract.due), *range(extract.begun, extract.pieces)][: LANES + 1]
                if all((extract, piece) in self._coded for piece in coming[:2]):
                    return None
                pieces = [piece for piece in coming if (extract, piece) not in self._coded][:LANES]
                self._keep_few(extract, coming)
            if (begun := pieces[-1] + 1) > extract.begun:
                self._save(extract, begun)
                with self._lock:
                    extract.due |= dict.fromkeys(range(extract.begun, begun))
                    extract.begun = begun
            return extract, pieces

    def _keep_few(self, extract: Extract, coming: list[int]) -> None:
        others = [key for key in self._coded if key[0] is not extract or key[1] not in coming]
        while sum(len(self._coded[key]) for key in others) > _KEPT_BYTES:
            del self._coded[others.pop(0)]

    def put_coded(self, extract: Extract, piece: int, sealed: bytes) -> None:
        with self._lock:
            self._coded[extract, piece] = sealed

    def forget_coded(self) -> None:
        with self._lock:
            self._coded.clear()

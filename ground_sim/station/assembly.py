"""Puts segments together into products, and knows which are still missing."""

import zlib
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic

from flight_app.base.errors import InputError
from flight_app.protocol.dictionary import EVERY
from flight_app.protocol.kinds import KINDS, budget_of
from flight_app.protocol.packets import Telemetry
from flight_app.protocol.products import Summary


@dataclass(eq=False)
class RunProducts:
    store: int
    capture: int
    number: int
    time: float  # of its earliest segment
    contents: int = 0
    sizes: dict[str, int] = field(default_factory=dict)  # of each kind that was made, by its summary
    parts: dict[str, int] = field(default_factory=dict)  # how many there are of each kind that was seen
    whole: dict[str, dict[int, bytes]] = field(default_factory=lambda: defaultdict(dict))
    failed_checks: int = 0
    heard: dict[str, float] = field(default_factory=dict)  # when each kind last came, by `time.monotonic`
    _pieces: dict[tuple[str, int], tuple[tuple[int, int], dict[int, bytes]]] = field(default_factory=dict)

    _packet_bytes: dict[tuple[str, int, int], int] = field(default_factory=dict)

    @classmethod
    def of(cls, *packets: Telemetry) -> "RunProducts":
        first = packets[0].values
        run = cls(first["store"], first["capture"], first["run"], packets[0].time)
        for packet in packets:
            run.add(packet)
        return run

    def add(self, packet: Telemetry) -> None:
        segment, self.time = packet.values, min(self.time, packet.time)
        kind, part, identity = segment["kind"], segment["part"], (segment["segments"], segment["checksum"])
        if part >= segment["parts"] or segment["segment"] >= segment["segments"]:
            return
        self.contents |= segment["contents"]
        if part in self.whole[kind]:
            return
        self.parts[kind], self.heard[kind] = segment["parts"], monotonic()
        self._packet_bytes[kind, part, segment["segment"]] = len(packet.packet)
        if self._pieces.get((kind, part), (None,))[0] != identity:
            self._pieces[kind, part] = identity, {}
        pieces = self._pieces[kind, part][1]
        pieces[segment["segment"]] = segment["data"]
        if len(pieces) == segment["segments"]:
            del self._pieces[kind, part]
            data = b"".join(pieces[number] for number in range(len(pieces)))
            if zlib.crc32(data) == segment["checksum"]:
                self.whole[kind][part] = data
                if kind == "summary":
                    with suppress(InputError):
                        self.sizes = Summary.decode(data).products or {}
            else:
                self.failed_checks += 1

    def single(self, kind: str) -> bytes | None:
        return self.whole[kind].get(0)

    @property
    def has_map(self) -> bool:
        return bool(self.whole["strip"] or self.single("summary"))

    @property
    def link_bytes(self) -> int:
        """Of its own packets, each once."""
        return sum(self._packet_bytes.values())

    @property
    def offered(self) -> list[str]:
        """The kinds that are to come. Those that `contents` has no bit for are known by the summary."""
        within = (name for name in self.sizes if name in KINDS and KINDS[name].goes_under(budget_of(self.contents)))
        later = {*(name for name in within if not KINDS[name].bit), *self.parts}
        return [name for name, kind in KINDS.items() if self.contents & kind.bit or name in later]

    @property
    def withheld(self) -> list[str]:
        return [name for name in self.sizes if name in KINDS and name not in self.offered]

    def missing(self) -> dict[str, list[tuple[int, int]]]:
        """Parts and segments by kind, as the resend command takes them."""
        wanted: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for kind in self.offered:
            if kind not in self.parts:
                wanted[kind].append((EVERY, EVERY))
            for part in sorted(set(range(self.parts.get(kind, 0))) - set(self.whole[kind])):
                (count, _), pieces = self._pieces.get((kind, part), ((0, 0), {}))
                wanted[kind] += [(part, n) for n in range(count) if n not in pieces] or [(part, EVERY)]
        return dict(wanted)

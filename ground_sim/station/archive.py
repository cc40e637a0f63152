"""What a station has heard: all the products, and the latest events, housekeeping and link counts."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from flight_app.base.errors import InputError
from flight_app.protocol.dictionary import CAPTURE_JUDGED, EXTRACT_SEGMENT, HOUSEKEEPING, SEGMENT, SEVERITIES, STARTED
from flight_app.protocol.packets import SEQUENCE_MODULUS, Telemetry
from flight_app.protocol.schema import Apid
from ground_sim.station.assembly import RunProducts
from ground_sim.station.extracts.inbox import Inbox
from ground_sim.station.listing import values_as_text
from ground_sim.station.scanner import LinkCounts, scan, scan_file

REMEMBERED = 50_000  # packets of each kind, among which a repeat is known for one

_Identity = tuple[float, int, int]  # time, sequence count, and a hash of the values


class EventRow(NamedTuple):
    time: float
    severity: str
    name: str
    text: str


class Archive:
    def __init__(self, remembered: int = REMEMBERED) -> None:
        self.counts, self.size, self._remembered = LinkCounts(), 0, remembered
        self.runs: dict[tuple[int, int], RunProducts] = {}  # by store and run
        self.events: list[Telemetry] = []
        self.housekeeping: list[Telemetry] = []
        self._seen: dict[Apid, dict[_Identity, None]] = defaultdict(dict)
        self._forgotten_gaps = 0
        self.extracts: Inbox | None = None  # they are too large for memory, so without one they are only counted
        self.extract_packets = 0

    def read(self, recording: Path) -> Iterator[Telemetry]:
        """Takes in a file of any size, a piece at a time; gives the packets that are new."""
        try:
            with recording.open("rb") as file:
                for packet in scan_file(file, self.counts):
                    if self.file(packet):
                        yield packet
        except OSError as error:
            raise InputError(f"cannot read {recording}: {error.strerror}") from error
        self.size += self.counts.bytes_read

    def take(self, data: bytes) -> list[tuple[Telemetry, bool]]:
        """Any run of bytes; gives its packets, and whether each is new."""
        self.size += len(data)
        return [(packet, self.file(packet)) for packet in scan(data, self.counts)]

    def file(self, packet: Telemetry) -> bool:
        """Whether it is new."""
        if packet.message is EXTRACT_SEGMENT:
            self.extract_packets += 1
            if self.extracts:
                self.extracts.add(packet.values)
            return True
        values, seen = packet.values, self._seen[packet.message.apid]
        if (identity := (packet.time, packet.sequence, hash(tuple(values.values())))) in seen:
            self.counts.repeated += 1
            return False
        seen[identity] = None
        if len(seen) > 2 * self._remembered:
            self._forget_the_older(packet.message.apid)
        if packet.message is SEGMENT:
            self._add_segment(packet)
        elif packet.message is HOUSEKEEPING:
            self.housekeeping.append(packet)
        elif packet.message.apid == Apid.EVENTS:
            self.events.append(packet)
        return True

    def _add_segment(self, packet: Telemetry) -> None:
        values = packet.values
        if (key := (values["store"], values["run"])) not in self.runs:
            self.runs[key] = RunProducts(values["store"], values["capture"], values["run"], packet.time)
        self.runs[key].time = min(self.runs[key].time, packet.time)
        self.runs[key].add(values)

    def find(self, store: int, number: int) -> RunProducts | None:
        return self.runs.get((store, number))

    def dated(self, stamp: float, store: int | None = None) -> float:
        """A packet's time, as well as it is known."""
        return stamp

    def time_of(self, store: int, capture: int) -> float | None:
        """When it was taken, if the payload has said."""
        named = (e.values for e in self.events if e.message is CAPTURE_JUDGED)
        return next((v["taken"] / 1000 for v in named if (v["store"], v["capture"]) == (store, capture)), None)

    def events_of(self, store: int, capture: int) -> list[EventRow]:
        """Most events name no store, so each is taken to be of the store whose housekeeping is nearest in time."""

        def store_at(time: float) -> int:
            nearest = min(self.housekeeping, key=lambda report: abs(report.time - time), default=None)
            return nearest.values["store"] if nearest and nearest.values["boots"] else store

        return [
            EventRow(
                event.time, SEVERITIES[event.message.subtype - 1], event.message.name, values_as_text(event.values)
            )
            for event in sorted(self.events, key=lambda event: (event.time, event.sequence))
            if event.values.get("capture") == capture and event.values.get("store", store_at(event.time)) == store
        ]

    def is_safe(self, store: int, number: int) -> bool:
        """Whether nothing more of that run is wanted."""
        return (run := self.find(store, number)) is not None and not run.missing()

    def _forget_the_older(self, apid: Apid) -> None:
        identities = list(self._seen[apid])
        self._seen[apid] = dict.fromkeys(identities[-self._remembered :])
        self._forgotten_gaps += self._gaps(identities[: -self._remembered + 1])
        del self.events[: -self._remembered], self.housekeeping[: -self._remembered]

    def _gaps(self, identities: list[_Identity]) -> int:
        """Packets that the sequence counts show to be missing, with wraps and restarts allowed for."""
        starts = [event.time for event in self.events if event.message is STARTED]
        by_time: dict[float, list[int]] = defaultdict(list)
        for time, sequence, _ in identities:
            by_time[time].append(sequence)
        ordered, missing = [], 0
        for time, counts in sorted(by_time.items()):  # a millisecond's packets may straddle the wrap
            turn = SEQUENCE_MODULUS // 2 if max(counts) - min(counts) > SEQUENCE_MODULUS // 2 else 0
            ordered += [(time, n) for n in sorted(counts, key=lambda n: (n + turn) % SEQUENCE_MODULUS)]
        for (before, last), (after, sequence) in pairwise(ordered):
            gap = (sequence - last - 1) % SEQUENCE_MODULUS
            if 0 < gap < SEQUENCE_MODULUS // 2 and not any(before < start <= after for start in starts):
                missing += gap
        return missing

    def link_report(self) -> dict[str, int]:
        failed = sum(run.failed_checks for run in self.runs.values())
        gaps = self._forgotten_gaps + sum(self._gaps(list(seen)) for seen in self._seen.values())
        counts = {name: count for name, count in asdict(self.counts).items() if name != "bytes_read"}
        return counts | {"sequence_gaps": gaps, "products_failing_crc": failed}

    def captures(self) -> list[list[RunProducts]]:
        """The runs of each capture that has any of a map, oldest first; the capture with the newest run is last."""
        store_began: dict[int, float] = {}
        for run in self.runs.values():
            store_began[run.store] = min(run.time, store_began.get(run.store, run.time))
        grouped: dict[tuple[int, int], list[RunProducts]] = {}
        for run in sorted(self.runs.values(), key=lambda run: (store_began[run.store], run.number)):
            if run.capture:
                key = run.store, run.capture
                grouped[key] = [*grouped.pop(key, []), run]
        return [runs for runs in grouped.values() if any(run.has_map for run in runs)]

"""All that a station has heard: products, events, housekeeping and link counts."""

from collections import defaultdict
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path

from flight_app.protocol.dictionary import HOUSEKEEPING, SEGMENT, STARTED
from flight_app.protocol.packets import SEQUENCE_MODULUS, Telemetry
from flight_app.protocol.schema import Apid
from flight_app.text import read_small
from ground_sim.station.assembly import RunProducts
from ground_sim.station.scanner import LinkCounts, scan

MAX_RECORDING_BYTES = 2**28  # half an hour at 1 Mbit/s


class Archive:
    def __init__(self) -> None:
        self.counts, self.size = LinkCounts(), 0
        self.runs: dict[tuple[int, int], RunProducts] = {}  # by store and run
        self.events: list[Telemetry] = []
        self.housekeeping: list[Telemetry] = []
        self._seen: dict[Apid, set[tuple[float, int, int]]] = defaultdict(set)

    def load(self, recording: Path) -> list[Telemetry]:
        return self.take(read_small(recording, MAX_RECORDING_BYTES))

    def take(self, data: bytes) -> list[Telemetry]:
        """Any run of bytes; gives the packets in it that are new."""
        self.size += len(data)
        return [packet for packet in scan(data, self.counts) if self._file(packet)]

    def _file(self, packet: Telemetry) -> bool:
        values, seen = packet.values, self._seen[packet.message.apid]
        if (identity := (packet.time, packet.sequence, hash(tuple(values.values())))) in seen:
            self.counts.repeated += 1
            return False
        seen.add(identity)
        if packet.message is SEGMENT:
            key = values["store"], values["run"]
            if key not in self.runs:
                self.runs[key] = RunProducts(values["store"], values["capture"], values["run"], packet.time)
            self.runs[key].time = min(self.runs[key].time, packet.time)
            self.runs[key].add(values)
        elif packet.message is HOUSEKEEPING:
            self.housekeeping.append(packet)
        elif packet.message.apid == Apid.EVENTS:
            self.events.append(packet)
        return True

    def _gaps(self) -> int:
        """Packets that the sequence counts show to be missing, with wraps and restarts allowed for."""
        starts = [event.time for event in self.events if event.message is STARTED]
        missing = 0
        for seen in self._seen.values():
            by_time: dict[float, list[int]] = defaultdict(list)
            for time, sequence, _ in seen:
                by_time[time].append(sequence)
            ordered = []
            for time, counts in sorted(by_time.items()):  # a millisecond's packets may straddle the wrap
                wraps = max(counts) - min(counts) > SEQUENCE_MODULUS // 2
                ordered += [
                    (time, n)
                    for n in sorted(counts, key=lambda n: (n + wraps * SEQUENCE_MODULUS // 2) % SEQUENCE_MODULUS)
                ]
            for (before, last), (after, sequence) in pairwise(ordered):
                gap = (sequence - last - 1) % SEQUENCE_MODULUS
                if gap < SEQUENCE_MODULUS // 2 and not any(before < start <= after for start in starts):
                    missing += gap
        return missing

    def link_report(self) -> dict[str, int]:
        failed = sum(run.failed_checks for run in self.runs.values())
        return asdict(self.counts) | {"sequence_gaps": self._gaps(), "products_failing_crc": failed}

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

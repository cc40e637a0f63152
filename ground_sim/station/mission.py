"""All that a station has heard. In a folder it lasts from pass to pass, in `mission.sqlite` beside the recording."""

import json
import os
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO

from flight_app.base.errors import InputError
from flight_app.base.files import replace_file
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import MAX_PACKET_BYTES, Telemetry, decode_telemetry, is_dated
from flight_app.protocol.schema import Apid, Values
from ground_sim.station.assembly import RunProducts
from ground_sim.station.extracts.inbox import Inbox
from ground_sim.station.log import Log
from ground_sim.station.record import Record
from ground_sim.station.scanner import LinkCounts, scan, scan_file
from ground_sim.station.sequence import Sequences

PASS_GAP_SECONDS = 30.0  # of silence, after which the next packet begins another pass
RUN_RECORDING = "downlink.bin"  # in a run's folder: its products' packets
_READ_AT_START = 2**20  # of a recording that the database lacks. The rest is read while the station waits
_READ_A_TURN = 2**14
_RUNS_IN_MEMORY = 64


class Mission:
    """With a `recording` in its `folder`, it holds in memory only the runs that are on their way."""

    def __init__(self, folder: Path = Path(), recording: BinaryIO | None = None) -> None:
        self.folder, self._recording, remembered = folder, recording, 2_000 if recording else 50_000
        self.record = record = Record(folder if recording else None)
        self.log, self._sequences = Log(record), Sequences(remembered)
        self.counts, self.extract_packets, self.has_changed = LinkCounts(), 0, False
        self.runs: dict[tuple[int, int], RunProducts] = {}  # by store and run
        self.touched: set[tuple[int, int]] = set()  # runs with segments that their folders do not show
        self.news: set[tuple[int, int]] = set()  # by store and number, the captures whose pages are behind
        self.read_from: Path | None = None
        self.events: deque[Telemetry] = deque(maxlen=remembered)
        self.housekeeping: deque[Telemetry] = deque(maxlen=remembered)
        self.extracts = Inbox(folder, folder) if recording else None  # too large for memory: else only counted
        self.places_in = folder if recording else None  # where its captures' places are kept
        self.is_new, self._pass = record.mark("read") is None, (0.0, 0.0)
        self.size = os.fstat(recording.fileno()).st_size if recording else 0
        read = min(record.mark("read", 0), self.size)
        start = max(read, self.size - _READ_AT_START)
        if start > read:
            record.set_marks(unread_from=min(read, record.mark("unread_from", read)), unread_to=start)
        for at in range(start, self.size, _READ_A_TURN):
            for packet in self._recorded(at):
                self._file(packet)
        self.counts, self.log.store_of_events = LinkCounts(), 0
        self._unshelved = record.rows("whole runs with segments")  # as 1.1 left them

    @property
    def store(self) -> int:
        return self.log.store

    def _recorded(self, start: int) -> Iterator[Telemetry]:
        assert self._recording
        return scan(os.pread(self._recording.fileno(), _READ_A_TURN + MAX_PACKET_BYTES, start), LinkCounts())

    def catch_up(self) -> None:
        """A little more of the events and housekeeping that an earlier release recorded."""
        if self._unshelved:
            self._shelve(*self._unshelved.pop())
        if (start := self.record.mark("unread_from", 0)) < self.record.mark("unread_to", 0):
            stores = self.log.store, self.log.store_of_events
            self.has_changed |= any([self.log.note(packet) for packet in self._recorded(start)])  # noqa: C419
            self.log.store, self.log.store_of_events = stores
            self.record.set_marks(unread_from=start + _READ_A_TURN)

    def secure(self) -> None:
        """What has been heard survives a power cut."""
        assert self._recording and self.extracts
        os.fdatasync(self._recording.fileno())
        self.record.set_marks(read=self.size, store=self.store)
        self.has_changed |= self.extracts.save()
        self.record.commit()
        for key in [key for key in self.runs if key not in self.touched][:-_RUNS_IN_MEMORY]:
            del self.runs[key]

    def read(self, recording: Path) -> Iterator[Telemetry]:
        """Takes in a file of any size, a piece at a time; gives the packets that are new."""
        self.read_from = recording
        if recording.name == RUN_RECORDING and not self._recording:
            self.places_in = recording.parent
        try:
            with recording.open("rb") as file:
                yield from filter(self._file, scan_file(file, self.counts))
        except OSError as error:
            raise InputError(f"cannot read {recording}: {error.strerror}") from error
        self.size += self.counts.bytes_read

    def take(self, data: bytes) -> list[tuple[Telemetry, bool]]:
        """Any run of bytes, just heard; gives its packets, and whether each is new."""
        if (silence := (now := time.time()) - self._pass[1]) >= PASS_GAP_SECONDS:
            self.log.store_of_events = 0
        if abs(silence) > 0.1:
            self._pass = (self._pass[0] if silence < PASS_GAP_SECONDS else now), now
            self.record.change("note pass", *self._pass)
        store, packets = self.store, [(packet, self._file(packet)) for packet in scan(data, self.counts)]
        self.size += len(data)
        for packet, _ in packets:
            if packet.message is d.HOUSEKEEPING:
                self.record.set_marks(clock=packet.time, clock_error=packet.time - now if is_dated(packet.time) else 0)
        if store not in (0, self.store):
            self.record.set_marks(earlier_store=store, store_changed=now)
        return packets

    def _file(self, packet: Telemetry) -> bool:
        """Whether it is new."""
        if packet.message is d.EXTRACT_SEGMENT:
            self.extract_packets += 1
            if self.extracts:
                self.extracts.add(packet.values)
            return True
        if not self._sequences.is_new(packet) or (is_news := self.log.note(packet)) is False:
            self.counts.repeated += 1
            return False
        self.has_changed |= bool(is_news)
        if packet.message.apid == Apid.PRODUCTS:
            self._add_segment(packet)
        elif packet.message is d.HOUSEKEEPING:
            self.housekeeping.append(packet)
        elif packet.message.apid == Apid.EVENTS:
            self.events.append(packet)
            if packet.message in (d.CAPTURE_JUDGED, d.CAPTURE_DELETED):
                self.news.add((packet.values["store"], packet.values["capture"]))
        return True

    def _add_segment(self, packet: Telemetry) -> None:
        values = packet.values
        key = values["store"], values["run"]
        if (folder := self._folder_of(*key)) and not (folder / "report.json").exists() and values["capture"]:
            self.record.change("forget run", *key)  # deleted, and now sent again
            self.runs.pop(key, None)
        elif folder and not self._reopen(folder, values):
            return
        if run := self.find(*key):
            run.add(packet)
        else:
            self.runs[key] = RunProducts.of(packet)
        if self._recording:
            self._keep(packet)
            self.touched.add(key)

    def _reopen(self, folder: Path, segment: Values) -> bool:
        """A run that was whole within its budget, if this is of what it had withheld."""
        run = self.find(*(key := (segment["store"], segment["run"])))
        if not (run and run.withheld) or not (segment["contents"] & ~run.contents or segment["kind"] in run.withheld):
            return False
        self.record.change("reopen run", *key)
        for packet in self._shelved(folder):
            self._keep(packet)
        return True

    def _keep(self, packet: Telemetry) -> None:
        row = [packet.values[name] for name in ("store", "capture", "run", "kind", "part", "segment")]
        self.record.change("add segment", *row, packet.packet)

    def _shelved(self, folder: Path) -> list[Telemetry]:
        with suppress(FileNotFoundError):
            return list(scan((folder / RUN_RECORDING).read_bytes(), LinkCounts()))
        return []

    def _folder_of(self, store: int, number: int) -> Path | None:
        """Of a run that is whole."""
        return self.folder / name if (name := self.record.value("folder of whole run", store, number)) else None

    def _shelve(self, store: int, number: int) -> None:
        """The database holds only the packets of runs that are on their way. A whole run's go into its folder."""
        packets = [packet for (packet,) in self.record.rows("segments of run", store, number)]
        if packets and (folder := self._folder_of(store, number)):
            if folder.is_dir():
                replace_file(folder / RUN_RECORDING, b"".join(packets))
            self.record.change("drop segments", store, number)

    def _load(self, store: int, number: int) -> RunProducts | None:
        packets = [decode_telemetry(data) for (data,) in self.record.rows("segments of run", store, number)]
        if not packets and (folder := self._folder_of(store, number)):
            packets = self._shelved(folder)
        return RunProducts.of(*packets) if packets else None

    def find(self, store: int, number: int) -> RunProducts | None:
        if (store, number) not in self.runs and (run := self._load(store, number)):
            self.runs[store, number] = run
        return self.runs.get((store, number))

    def is_safe(self, store: int, number: int) -> bool:
        """Whether nothing more of that run is wanted."""
        if self._recording:
            return self._folder_of(store, number) is not None
        return (run := self.find(store, number)) is not None and not run.missing()

    def up_to(self, run: RunProducts) -> list[RunProducts]:
        """The runs of its capture, oldest first, which end with it."""
        earlier = self.record.rows("runs before", run.store, run.capture, run.number)
        return [*filter(None, (self._load(run.store, number) for (number,) in earlier)), run]

    def captures(self) -> list[list[RunProducts]]:
        """The runs in memory of each capture that has any of a map, oldest first; the newest run is the last."""
        store_began: dict[int, float] = {}
        for run in self.runs.values():
            store_began[run.store] = min(run.time, store_began.get(run.store, run.time))
        grouped: dict[tuple[int, int], list[RunProducts]] = {}
        for run in sorted(self.runs.values(), key=lambda run: (store_began[run.store], run.number)):
            if run.capture:
                key = run.store, run.capture
                grouped[key] = [*grouped.pop(key, []), run]
        return [runs for runs in grouped.values() if any(run.has_map for run in runs)]

    def note_written(self, key: tuple[int, int, int], folder: str, is_whole: bool, card: dict[str, Any] | None) -> None:
        """`key` is store, capture and run. `card` is what the index shows of the run."""
        self.record.change("note run", *key, folder, is_whole, json.dumps(card))
        if is_whole:
            self._shelve(key[0], key[2])
        if card:
            self.record.change("add capture", *key[:2])
        self.touched.discard((key[0], key[2]))
        self.has_changed = True

    def link_report(self) -> dict[str, int]:
        failed = sum(run.failed_checks for run in self.runs.values())
        counts = {name: count for name, count in asdict(self.counts).items() if name != "bytes_read"}
        return counts | {"sequence_gaps": self._sequences.gaps, "products_failing_crc": failed}

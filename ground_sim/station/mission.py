"""A station's memory from one pass to the next: `mission.sqlite`, beside the recording from which it is made."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from flight_app.base.files import replace_file
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import MAX_PACKET_BYTES, Telemetry, decode_telemetry, fingerprint, is_dated
from flight_app.protocol.schema import Apid
from ground_sim.station.archive import Archive, EventRow
from ground_sim.station.assembly import RunProducts
from ground_sim.station.database import open_database
from ground_sim.station.extracts.inbox import Inbox
from ground_sim.station.listing import values_as_text
from ground_sim.station.scanner import LinkCounts, scan

PASS_GAP_SECONDS = 30.0  # of silence, after which the next packet begins another pass
_READ_AT_START = 2**20  # of a recording that the database lacks. The rest is read while the station waits
_READ_A_TURN = 2**14
_REMEMBERED, _RUNS_IN_MEMORY = 2_000, 64
_STATE_SECONDS = 10.0  # between the live housekeeping reports that are kept
CLOCK_TOLERANCE = 60.0  # seconds, between the payload's clock and ours
RUN_RECORDING = "downlink.bin"  # in a run's folder: its products' packets


class Mission(Archive):
    """An archive that holds in memory only the runs that are on their way. A `stamp` is a time as it was sent."""

    def __init__(self, folder: Path, recording: BinaryIO) -> None:
        super().__init__(_REMEMBERED)
        self.folder, self._recording = folder, recording
        self.touched: set[tuple[int, int]] = set()  # runs with segments that their folders do not show
        self.has_changed = False
        self._state_time, self._pass = 0.0, (0.0, 0.0)
        self.database = open_database(folder)
        self.extracts: Inbox = Inbox(folder)
        self.is_new = self.mark("read", -1) < 0
        self.store = self.mark("store", 0)
        self._store_of_events = 0  # none, until this pass has shown which store is on board
        self.size = os.fstat(recording.fileno()).st_size
        read = min(self.mark("read", 0), self.size)
        start = max(read, self.size - _READ_AT_START)
        if start > read:
            self.set_marks(unread_from=min(read, self.mark("unread_from", read)), unread_to=start)
        for at in range(start, self.size, _READ_A_TURN):
            for packet in self._recorded(at):
                self.file(packet)
        self.counts, self._store_of_events = LinkCounts(), 0
        query = "SELECT store, run FROM runs WHERE is_whole AND (store, run) IN (SELECT store, run FROM segments)"
        self._unshelved: list[tuple[int, int]] = self.database.execute(query).fetchall()  # as 1.1 left them

    def mark(self, name: str, default: Any = None) -> Any:
        return (self.database.execute("SELECT value FROM marks WHERE name = ?", [name]).fetchone() or [default])[0]

    def set_marks(self, **marks: float | str) -> None:
        self.database.executemany("REPLACE INTO marks VALUES (?, ?)", marks.items())

    def _recorded(self, start: int) -> Iterator[Telemetry]:
        return scan(os.pread(self._recording.fileno(), _READ_A_TURN + MAX_PACKET_BYTES, start), LinkCounts())

    def catch_up(self) -> None:
        """A little more of the events and housekeeping that an earlier release recorded."""
        self._shelve_one_run()
        if (start := self.mark("unread_from", 0)) < self.mark("unread_to", 0):
            stores = self.store, self._store_of_events
            for packet in self._recorded(start):
                if packet.message is not d.SEGMENT:
                    self._note(packet)
            self.store, self._store_of_events = stores
            self.set_marks(unread_from=start + _READ_A_TURN)

    def secure(self) -> None:
        """What has been heard survives a power cut."""
        os.fdatasync(self._recording.fileno())
        self.set_marks(read=self.size, store=self.store)
        self.has_changed |= self.extracts.save()
        self.database.commit()
        for key in [key for key in self.runs if key not in self.touched][:-_RUNS_IN_MEMORY]:
            del self.runs[key]

    def take(self, data: bytes) -> list[tuple[Telemetry, bool]]:
        if (now := time.time()) - self._pass[1] >= PASS_GAP_SECONDS:
            self._store_of_events = 0
        if abs(now - self._pass[1]) > 0.1:
            self._pass = (self._pass[0] if now - self._pass[1] < PASS_GAP_SECONDS else now), now
            self.database.execute("REPLACE INTO passes VALUES (?, ?)", self._pass)
        store, packets = self.store, super().take(data)
        for packet, _ in packets:
            if packet.message is d.HOUSEKEEPING:
                self.set_marks(clock=packet.time, clock_error=packet.time - now if is_dated(packet.time) else 0)
        if store not in (0, self.store):
            self.set_marks(earlier_store=store, store_changed=now)
        return packets

    @property
    def present(self) -> float:
        """No true time is later than this. One that is came from a clock that had been set ahead."""
        return max(self.mark("clock", 0), time.time()) + CLOCK_TOLERANCE

    def file(self, packet: Telemetry) -> bool:
        if packet.message is not d.SEGMENT and not self._note(packet):
            self.counts.repeated += 1
            return False
        return super().file(packet)

    def _add_segment(self, packet: Telemetry) -> None:
        values = packet.values
        key = values["store"], values["run"]
        if (folder := self._folder_of(*key)) and not (folder / "report.json").exists() and values["capture"]:
            self.database.execute("DELETE FROM runs WHERE store = ? AND run = ?", key)  # deleted, and now sent again
            self.runs.pop(key, None)
        if not self.is_safe(*key):
            self.find(*key)
            super()._add_segment(packet)
            row = [values[name] for name in ("store", "capture", "run", "kind", "part", "segment")]
            self.database.execute("REPLACE INTO segments VALUES (?, ?, ?, ?, ?, ?, ?)", [*row, packet.packet])
            self.touched.add(key)

    def _note(self, packet: Telemetry) -> bool:
        """False for an event or a stored report that is known already."""
        message, values, stamp = packet.message, packet.values, packet.time
        if message is d.HOUSEKEEPING and values["boots"]:
            self._enter_store(values["store"])
        is_sample = message is d.HOUSEKEEPING and values["boots"] and abs(stamp - self._state_time) > _STATE_SECONDS
        if is_sample or message is d.HISTORY:
            self._state_time = stamp if is_sample else self._state_time
            figures = [values.get(name) for name in ("disk_free", "memory", "cpu", "captures", "undelivered")]
            return self._insert("states", self.dated(stamp), values["store"], stamp, *figures) or is_sample
        if message.apid != Apid.EVENTS:
            return True
        if "store" in values:
            self._enter_store(values["store"])
        elif message is d.STARTED and values["boots"] == 1:
            self._store_of_events = 0
        what = values.get("capture"), d.SEVERITIES[message.subtype - 1], message.name, values_as_text(values)
        if not self._insert(
            "events", self.dated(stamp), fingerprint(packet.packet), self._store_of_events, *what, stamp
        ):
            return False
        if message is d.TIME_SET:
            self._correct(values["since"] / 1000, values["running"] / 1000, (values["now"] - values["running"]) / 1000)
        elif message in (d.CAPTURE_JUDGED, d.CAPTURE_DELETED):
            self._note_capture(packet)
        return True

    def _enter_store(self, store: int) -> None:
        """Events name no store, and come before the first housekeeping that does."""
        if store != self._store_of_events:
            for table in ("events", "clocks"):
                self.database.execute(f"UPDATE OR IGNORE {table} SET store = ? WHERE store = 0", [store])
            self.store = self._store_of_events = store

    def _insert(self, table: str, *row: object) -> bool:
        places = ", ".join("?" * len(row))
        is_new = self.database.execute(f"INSERT OR IGNORE INTO {table} VALUES ({places})", row).rowcount > 0
        self.has_changed |= is_new
        return is_new

    def _note_capture(self, packet: Telemetry) -> None:
        key = packet.values["store"], packet.values["capture"]
        self._insert("captures", *key, None, None, False)
        if packet.message is d.CAPTURE_DELETED:
            self.database.execute("UPDATE captures SET is_deleted = 1 WHERE store = ? AND capture = ?", key)
            return
        (known,) = self.database.execute("SELECT judged FROM captures WHERE store = ? AND capture = ?", key).fetchone()
        # An event that was lost may come after a newer one. But a time from the future shows no order.
        if not known or not self.dated(packet.time) < self.dated(json.loads(known)["stamp"]) <= self.present:
            row = packet.values["taken"] / 1000, json.dumps(packet.values | {"stamp": packet.time}), *key
            self.database.execute("UPDATE captures SET taken = ?, judged = ? WHERE store = ? AND capture = ?", row)
            verdict = packet.values["priority"], packet.values["cube"]
            self.database.execute(
                "UPDATE cubes SET priority = ?, cube = ?, reason = ?"
                " WHERE store = ? AND capture = ? AND (priority, cube) != (?, ?)",
                (*verdict, packet.values["line"], *key, *verdict),
            )

    def has_headline(self, store: int, capture: int) -> bool:
        query = "SELECT 1 FROM captures WHERE store = ? AND capture = ? AND judged IS NOT NULL"
        return self.database.execute(query, (store, capture)).fetchone() is not None

    def time_of(self, store: int, capture: int) -> float | None:
        query = "SELECT taken FROM captures WHERE store = ? AND capture = ? AND taken"
        return next((self.dated(taken, store) for (taken,) in self.database.execute(query, (store, capture))), None)

    def events_of(self, store: int, capture: int) -> list[EventRow]:
        query = "SELECT time, severity, name, text FROM events WHERE store = ? AND capture = ? ORDER BY time, rowid"
        return [EventRow(*row) for row in self.database.execute(query, (store, capture))]

    def _correct(self, since: float, until: float, correction: float) -> None:
        self._insert("clocks", self._store_of_events, since, until, correction)
        for table in ("events", "states"):
            self.database.execute(
                f"UPDATE {table} SET time = stamp + ? WHERE store = ? AND time = stamp AND stamp BETWEEN ? AND ?",
                (correction, self._store_of_events, since, until),
            )

    def dated(self, stamp: float, store: int | None = None) -> float:
        """A time from a clock that was not set is corrected, if the clock was set before the next restart."""
        if is_dated(stamp):
            return stamp
        query = "SELECT correction FROM clocks WHERE store = ? AND ? BETWEEN since AND until"
        return stamp + (self.database.execute(query, (store or self._store_of_events, stamp)).fetchone() or [0])[0]

    def _folder_of(self, store: int, number: int) -> Path | None:
        """Of a run that is whole."""
        query = "SELECT folder FROM runs WHERE store = ? AND run = ? AND is_whole"
        return next((self.folder / folder for (folder,) in self.database.execute(query, (store, number))), None)

    def _segments(self, store: int, number: int) -> list[bytes]:
        query = "SELECT packet FROM segments WHERE store = ? AND run = ?"
        return [packet for (packet,) in self.database.execute(query, (store, number))]

    def _shelve(self, store: int, number: int) -> None:
        """The database holds only the packets of runs that are on their way. A whole run's go into its folder."""
        if (packets := self._segments(store, number)) and (folder := self._folder_of(store, number)):
            if folder.is_dir():
                replace_file(folder / RUN_RECORDING, b"".join(packets))
            self.database.execute("DELETE FROM segments WHERE store = ? AND run = ?", (store, number))

    def _shelve_one_run(self) -> None:
        if self._unshelved:
            self._shelve(*self._unshelved.pop())

    def _load(self, store: int, number: int) -> RunProducts | None:
        packets = [decode_telemetry(data) for data in self._segments(store, number)]
        if not packets and (folder := self._folder_of(store, number)):
            with suppress(FileNotFoundError):
                packets = list(scan((folder / RUN_RECORDING).read_bytes(), LinkCounts()))
        run = None
        for packet in packets:
            run = run or RunProducts(store, packet.values["capture"], number, packet.time)
            run.add(packet.values)
        return run

    def find(self, store: int, number: int) -> RunProducts | None:
        if (store, number) not in self.runs and (run := self._load(store, number)):
            self.runs[store, number] = run
        return self.runs.get((store, number))

    def is_safe(self, store: int, number: int) -> bool:
        return self._folder_of(store, number) is not None

    def up_to(self, run: RunProducts) -> list[RunProducts]:
        """The runs of its capture, oldest first, which end with it."""
        query = """SELECT run FROM segments WHERE store = ?1 AND capture = ?2 AND run < ?3
                   UNION SELECT run FROM runs WHERE store = ?1 AND capture = ?2 AND run < ?3 ORDER BY run"""
        earlier = self.database.execute(query, (run.store, run.capture, run.number)).fetchall()
        return [*filter(None, (self._load(run.store, number) for (number,) in earlier)), run]

    def note_moved(self, folder: str, to: str) -> None:
        self.database.execute("UPDATE runs SET folder = ? WHERE folder = ?", (to, folder))

    def note_written(self, key: tuple[int, int, int], folder: str, is_whole: bool, card: dict[str, Any] | None) -> None:
        """`key` is store, capture and run. `card` is what the index shows of the run."""
        self.database.execute("REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?)", (*key, folder, is_whole, json.dumps(card)))
        if is_whole:
            self._shelve(key[0], key[2])
        if card:
            self._insert("captures", *key[:2], None, None, False)
        self.touched.discard((key[0], key[2]))
        self.has_changed = True

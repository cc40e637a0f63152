"""A station's memory from one pass to the next: `mission.sqlite`, beside the recording from which it is made."""

import json
import os
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from flight_app.errors import InputError
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import MAX_PACKET_BYTES, Telemetry, decode_telemetry, fingerprint, is_dated
from flight_app.protocol.schema import Apid
from ground_sim.station.archive import Archive
from ground_sim.station.assembly import RunProducts
from ground_sim.station.listing import values_as_text
from ground_sim.station.scanner import LinkCounts, scan

PASS_GAP_SECONDS = 30.0  # of silence, after which the next packet begins another pass
_READ_AT_START = 2**20  # of a recording that the database lacks. The rest is read while the station waits
_READ_A_TURN = 2**14
_REMEMBERED, _RUNS_IN_MEMORY = 2_000, 64
_STATE_SECONDS = 10.0  # between the live housekeeping reports that are kept
_VERSION = 1
_SCHEMA = """
CREATE TABLE IF NOT EXISTS marks (name PRIMARY KEY, value);
CREATE TABLE IF NOT EXISTS segments (store, capture, run, kind, part, segment, packet,
                                     PRIMARY KEY (store, run, kind, part, segment));
CREATE INDEX IF NOT EXISTS segments_of_a_capture ON segments (store, capture);
CREATE TABLE IF NOT EXISTS runs (store, capture, run, folder, is_whole, card, PRIMARY KEY (store, run));
CREATE INDEX IF NOT EXISTS runs_of_a_capture ON runs (store, capture);
CREATE TABLE IF NOT EXISTS captures (store, capture, taken, judged, is_deleted, PRIMARY KEY (store, capture));
CREATE TABLE IF NOT EXISTS events (time, fingerprint, store, capture, severity, name, text, stamp,
                                   PRIMARY KEY (stamp, fingerprint));
CREATE INDEX IF NOT EXISTS events_by_time ON events (time);
CREATE TABLE IF NOT EXISTS states (time, store, stamp, disk_free, memory, cpu, captures, undelivered,
                                   PRIMARY KEY (store, stamp));
CREATE INDEX IF NOT EXISTS states_by_time ON states (time);
CREATE TABLE IF NOT EXISTS clocks (store, since, until, correction, PRIMARY KEY (store, since));
CREATE TABLE IF NOT EXISTS passes (began PRIMARY KEY, ended);
"""


class Mission(Archive):
    """An archive that holds in memory only the runs that are on their way. A `stamp` is a time as it was sent."""

    def __init__(self, folder: Path, recording: BinaryIO) -> None:
        super().__init__(_REMEMBERED)
        self.folder, self._recording = folder, recording
        self.touched: set[tuple[int, int]] = set()  # runs with segments that their folders do not show
        self.has_changed = False
        self._state_time, self._pass = 0.0, (0.0, 0.0)
        self.database = _open(folder / "mission.sqlite")
        self.is_new = self._mark("read", -1) < 0
        self.store = self._mark("store", 0)
        self.size = os.fstat(recording.fileno()).st_size
        read = min(self._mark("read", 0), self.size)
        start = max(read, self.size - _READ_AT_START)
        if start > read:
            self._set_marks(unread_from=min(read, self._mark("unread_from", read)), unread_to=start)
        for at in range(start, self.size, _READ_A_TURN):
            for packet in self._recorded(at):
                self.file(packet)
        self.counts = LinkCounts()

    def _mark(self, name: str, default: int) -> int:
        return (self.database.execute("SELECT value FROM marks WHERE name = ?", [name]).fetchone() or [default])[0]

    def _set_marks(self, **marks: int) -> None:
        self.database.executemany("REPLACE INTO marks VALUES (?, ?)", marks.items())

    def _recorded(self, start: int) -> Iterator[Telemetry]:
        return scan(os.pread(self._recording.fileno(), _READ_A_TURN + MAX_PACKET_BYTES, start), LinkCounts())

    def catch_up(self) -> None:
        """A little more of the events and housekeeping that an earlier release recorded."""
        if (start := self._mark("unread_from", 0)) < self._mark("unread_to", 0):
            store = self.store
            for packet in self._recorded(start):
                if packet.message is not d.SEGMENT:
                    self._note(packet)
            self.store = store
            self._set_marks(unread_from=start + _READ_A_TURN)

    def secure(self) -> None:
        """What has been heard survives a power cut."""
        os.fdatasync(self._recording.fileno())
        self._set_marks(read=self.size, store=self.store)
        self.database.commit()
        for key in [key for key in self.runs if key not in self.touched][:-_RUNS_IN_MEMORY]:
            del self.runs[key]

    def take(self, data: bytes) -> list[tuple[Telemetry, bool]]:
        now = time.time()
        self._pass = (self._pass[0] if now - self._pass[1] < PASS_GAP_SECONDS else now), now
        self.database.execute("REPLACE INTO passes VALUES (?, ?)", self._pass)
        return super().take(data)

    def file(self, packet: Telemetry) -> bool:
        if packet.message is not d.SEGMENT and not self._note(packet):
            self.counts.repeated += 1
            return False
        return super().file(packet)

    def _add_segment(self, packet: Telemetry) -> None:
        values = packet.values
        if not self.is_safe(*(key := (values["store"], values["run"]))):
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
        self._enter_store(values.get("store", self.store))
        what = values.get("capture"), d.SEVERITIES[message.subtype - 1], message.name, values_as_text(values)
        if not self._insert("events", self.dated(stamp), fingerprint(packet.packet), self.store, *what, stamp):
            return False
        if message is d.TIME_SET:
            self._correct(values["since"] / 1000, values["running"] / 1000, (values["now"] - values["running"]) / 1000)
        elif message in (d.CAPTURE_JUDGED, d.CAPTURE_DELETED):
            self._note_capture(packet)
        return True

    def _enter_store(self, store: int) -> None:
        """Events name no store, and come before the first housekeeping that does."""
        if store != self.store:
            for table in ("events", "clocks"):
                self.database.execute(f"UPDATE OR IGNORE {table} SET store = ? WHERE store = 0", [store])
            self.store = store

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
        if not known or self.dated(json.loads(known)["stamp"]) <= self.dated(packet.time):  # a repeat may come late
            row = packet.values["taken"] / 1000, json.dumps(packet.values | {"stamp": packet.time}), *key
            self.database.execute("UPDATE captures SET taken = ?, judged = ? WHERE store = ? AND capture = ?", row)

    def _correct(self, since: float, until: float, correction: float) -> None:
        self._insert("clocks", self.store, since, until, correction)
        for table in ("events", "states"):
            self.database.execute(
                f"UPDATE {table} SET time = stamp + ? WHERE store = ? AND time = stamp AND stamp BETWEEN ? AND ?",
                (correction, self.store, since, until),
            )

    def dated(self, stamp: float, store: int | None = None) -> float:
        """A time from a clock that was not set is corrected, if the clock was set before the next restart."""
        if is_dated(stamp):
            return stamp
        query = "SELECT correction FROM clocks WHERE store = ? AND ? BETWEEN since AND until"
        return stamp + (self.database.execute(query, (store or self.store, stamp)).fetchone() or [0])[0]

    def _load(self, store: int, number: int) -> RunProducts | None:
        run = None
        for (data,) in self.database.execute(
            "SELECT packet FROM segments WHERE store = ? AND run = ?", (store, number)
        ):
            packet = decode_telemetry(data)
            run = run or RunProducts(store, packet.values["capture"], number, packet.time)
            run.add(packet.values)
        return run

    def find(self, store: int, number: int) -> RunProducts | None:
        if (store, number) not in self.runs and (run := self._load(store, number)):
            self.runs[store, number] = run
        return self.runs.get((store, number))

    def is_safe(self, store: int, number: int) -> bool:
        query = "SELECT 1 FROM runs WHERE store = ? AND run = ? AND is_whole"
        return self.database.execute(query, (store, number)).fetchone() is not None

    def up_to(self, run: RunProducts) -> list[RunProducts]:
        """The runs of its capture, oldest first, which end with it."""
        query = "SELECT DISTINCT run FROM segments WHERE store = ? AND capture = ? AND run < ? ORDER BY run"
        earlier = self.database.execute(query, (run.store, run.capture, run.number)).fetchall()
        return [*filter(None, (self._load(run.store, number) for (number,) in earlier)), run]

    def note_moved(self, folder: str, to: str) -> None:
        self.database.execute("UPDATE runs SET folder = ? WHERE folder = ?", (to, folder))

    def note_written(self, key: tuple[int, int, int], folder: str, is_whole: bool, card: dict[str, Any] | None) -> None:
        """`key` is store, capture and run. `card` is what the index shows of the run."""
        self.database.execute("REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?)", (*key, folder, is_whole, json.dumps(card)))
        if card:
            self._insert("captures", *key[:2], None, None, False)
        self.touched.discard((key[0], key[2]))
        self.has_changed = True


def _open(path: Path) -> sqlite3.Connection:
    try:
        database = sqlite3.connect(path)
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) > _VERSION:
            raise InputError(f"{path} has version {version}, and this release reads version {_VERSION}")
        database.executescript(f"{_SCHEMA}PRAGMA user_version = {_VERSION};")
    except sqlite3.Error as error:
        raise InputError(f"cannot use {path} ({error}): move it away, and it is made again") from error
    return database

"""The logbook on disk: a slot for each packet, written in place and used again once it is acknowledged.

Some slots are always made ahead of need, so that a full disk can still record that it is full.
"""

import os
import struct
from contextlib import suppress
from pathlib import Path

from flight_app.base.files import sync_directory
from flight_app.base.sealed import crc_holds, with_crc
from flight_app.payload.logbook import Entry
from flight_app.payload.store.durable import write_at
from flight_app.protocol.packets import MAX_EVENT_BYTES, fingerprint, message_of

_FREE, _UNSENT, _SENT = b"\0", b"\1", b"\2"  # a slot's first byte, outside its CRC so that it can change alone
_BODY = struct.Struct(f">QQH{MAX_EVENT_BYTES}s")  # serial number, running time in ms, size, packet
_SLOT_BYTES = 1 + _BODY.size + 4
_SPARE_SLOTS = 128


class LogFile:
    """Raises OSError if it cannot be read."""

    def __init__(self, store: Path) -> None:
        self._path = store / "log"
        self._slots: dict[int, int] = {}  # by fingerprint
        self._serial = 0
        self.running = 0.0  # the latest running time that it has seen
        self.stored: list[Entry] = []  # as it was opened, oldest first
        data = self._path.read_bytes() if self._path.exists() else b""
        self._size = len(data) // _SLOT_BYTES
        found = []
        for slot in range(self._size):
            record = data[slot * _SLOT_BYTES : (slot + 1) * _SLOT_BYTES]
            if crc_holds(record[1:]):
                serial, running, size, packet = _BODY.unpack_from(record, 1)
                self._serial, self.running = max(self._serial, serial), max(self.running, running / 1000)
                if record[:1] != _FREE:
                    found.append((serial, slot, packet[:size], running / 1000, record[:1] == _SENT))
        for _, slot, packet, running, was_sent in sorted(found):
            self._slots[fingerprint(packet)] = slot
            self.stored.append(Entry(packet, message_of(packet), running, was_sent))
        self._free = set(range(self._size)) - set(self._slots.values())

    def write(self, changes: dict[int, Entry | None]) -> None:
        """After an OSError, the same changes may be written again."""
        is_new = not self._size
        descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644)
        try:
            has_grown = any(entry and key not in self._slots for key, entry in changes.items())
            for key in [key for key, entry in changes.items() if entry is None and key in self._slots]:
                write_at(descriptor, _FREE, self._slots[key] * _SLOT_BYTES)
                self._free.add(self._slots.pop(key))
            for key, entry in changes.items():
                if entry:
                    self._put(descriptor, key, entry)
            if has_grown:  # a lost change of state only sends a packet once more
                os.fdatasync(descriptor)
        finally:
            os.close(descriptor)
        if is_new:
            sync_directory(self._path.parent)

    def _put(self, descriptor: int, key: int, entry: Entry) -> None:
        state = _SENT if entry.was_sent else _UNSENT
        if key in self._slots:
            write_at(descriptor, state, self._slots[key] * _SLOT_BYTES)
            return
        if len(self._free) < _SPARE_SLOTS:
            with suppress(OSError):
                write_at(descriptor, bytes(_SPARE_SLOTS * _SLOT_BYTES), self._size * _SLOT_BYTES)
                self._free |= set(range(self._size, self._size + _SPARE_SLOTS))
                self._size += _SPARE_SLOTS
        slot, self._serial = min(self._free, default=self._size), self._serial + 1
        body = _BODY.pack(self._serial, round(1000 * entry.running), len(entry.packet), entry.packet)
        write_at(descriptor, state + with_crc(body), slot * _SLOT_BYTES)
        self._free.discard(slot)
        self._slots[key], self._size = slot, max(self._size, slot + 1)

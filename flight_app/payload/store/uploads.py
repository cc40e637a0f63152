"""Labels and models on their way up, a packet at a time. An upload is named by its CRC-32."""

import os
import time
import zlib
from pathlib import Path

import numpy as np

from flight_app.base.files import sync_directory
from flight_app.payload.store.durable import write_at
from flight_app.protocol.packets import Refusal

KEPT = 8
_FAT_TICK = 2.0  # seconds
SYNC_BYTES = 8192  # a sync writes whole blocks. What a power cut takes of this shows in the CRC


class Uploads:
    """Only the KEPT newest stay on disk."""

    def __init__(self, store: Path) -> None:
        self._folder = store / "uploads"
        self._folder.mkdir(exist_ok=True)
        self._unsynced = 0
        self._stamp = 0.0  # later than any upload's, since the clock may start from 1970 again

    def put(self, upload: int, size: int, offset: int, data: bytes) -> None:
        if offset + len(data) > size:
            raise Refusal("bad_argument", f"a part ends at byte {offset + len(data)} of an upload of {size}")
        path = self._folder / f"{upload:08x}"
        if new := not path.exists():
            newest_first = sorted(self._folder.iterdir(), key=lambda p: p.stat().st_mtime, reverse=True)
            for old in newest_first[KEPT - 1 :]:
                old.unlink()
            self._stamp = max([self._stamp, *(each.stat().st_mtime for each in newest_first[:1])]) + _FAT_TICK
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o644)
        try:
            if os.fstat(descriptor).st_size != size:
                os.ftruncate(descriptor, size)
            write_at(descriptor, data, offset)
            self._unsynced += len(data)
            if self._unsynced >= SYNC_BYTES or offset + len(data) == size:
                os.fsync(descriptor)
                self._unsynced = 0
            os.utime(descriptor, (self._stamp, self._stamp) if self._stamp > time.time() else None)
        finally:
            os.close(descriptor)
        if new:
            sync_directory(self._folder)

    def report(self, upload: int, part_bytes: int, first_part: int, most_bytes: int) -> tuple[bool, bytes]:
        """Whether it is whole, and a bit for each part that has come.

        A part that has not come reads as zeros, so the file itself tells, and no reset can make the answer wrong.
        """
        path = self._folder / f"{upload:08x}"
        if not path.exists():
            return False, b"\0"
        data = path.read_bytes()
        wanted = data[first_part * part_bytes : (first_part + 8 * most_bytes) * part_bytes]
        parts = np.frombuffer(wanted + bytes(-len(wanted) % part_bytes), np.uint8).reshape(-1, part_bytes)
        return zlib.crc32(data) == upload, np.packbits(parts.any(axis=1)).tobytes() or b"\0"

    def get(self, upload: int) -> bytes:
        path = self._folder / f"{upload:08x}"
        if not path.exists():
            raise Refusal("not_found", f"there is no upload {upload}")
        if zlib.crc32(data := path.read_bytes()) != upload:
            raise Refusal("bad_argument", f"upload {upload} fails its CRC: parts of it are missing")
        return data

"""A capture's lines on disk, each in its own place, whatever the order in which they came.

`lines.raw` is the cube, band-interleaved by pixel. `lines.crc` has eight bytes a line: the CRC-32 and
its complement, written after the line. Anything else there means that the line has not arrived.
"""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from flight_app import kernels
from flight_app.payload.store.durable import write_at
from flight_app.protocol.frames import Geometry

SYNC_LINES = 16
_ENTRY = np.dtype([("crc", ">u4"), ("complement", ">u4")])


class Spool:
    """With `on_rot`, lines are checked as they are read; one that fails is reported and counts as lost."""

    def __init__(self, folder: Path, geometry: Geometry, on_rot: Callable[[int], None] | None = None) -> None:
        self.geometry, self.shape, self._on_rot = geometry, geometry.shape, on_rot
        self._raw = os.open(folder / "lines.raw", os.O_RDWR | os.O_CREAT, 0o644)
        try:
            self._index = os.open(folder / "lines.crc", os.O_RDWR | os.O_CREAT, 0o644)
        except OSError:
            os.close(self._raw)
            raise
        self._unsynced = 0

    def reserve(self) -> None:
        """Claim all the space now, so that a full disk refuses a capture and never cuts one short."""
        os.posix_fallocate(self._index, 0, self.geometry.lines * _ENTRY.itemsize)
        os.posix_fallocate(self._raw, 0, self.geometry.lines * self.geometry.line_bytes)

    def write(self, line: int, data: bytes, crc: int) -> None:
        write_at(self._raw, data, line * self.geometry.line_bytes)
        write_at(self._index, crc.to_bytes(4) + (crc ^ 0xFFFFFFFF).to_bytes(4), line * _ENTRY.itemsize)
        self._unsynced += 1
        if self._unsynced >= SYNC_LINES:
            self.sync()

    def sync(self) -> None:
        os.fdatasync(self._raw)
        os.fdatasync(self._index)
        self._unsynced = 0

    def _entries(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        size = (stop - start) * _ENTRY.itemsize
        entries = np.frombuffer(os.pread(self._index, size, start * _ENTRY.itemsize).ljust(size, b"\0"), _ENTRY)
        return entries["crc"], entries["crc"] == ~entries["complement"]

    def arrived(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        return self._entries(start, self.geometry.lines if stop is None else stop)[1]

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        crcs, arrived = self._entries(start, stop)
        size = (stop - start) * self.geometry.line_bytes
        data = os.pread(self._raw, size, int(start) * self.geometry.line_bytes).ljust(size, b"\0")
        lines = np.frombuffer(data, self.geometry.sample_type).reshape(stop - start, *self.shape[1:])
        if self._on_rot:
            for line in np.flatnonzero(arrived).tolist():
                if kernels.crc32(lines[line].tobytes()) != crcs[line]:
                    arrived[line] = False
                    self._on_rot(start + line)
        return lines, arrived

    def close(self) -> None:
        os.close(self._raw)
        os.close(self._index)

"""A capture's lines on disk, each in its own place, whatever the order in which they came.

`lines.raw` is the cube, band-interleaved by pixel. `lines.crc` has eight bytes a line: the CRC-32 and
its complement, written after the line. Anything else there means that the line has not arrived.
"""

import ctypes
import os
from collections.abc import Callable
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from flight_app import kernels
from flight_app.base.files import sync_directory
from flight_app.payload.store.durable import write_at
from flight_app.protocol.frames import Geometry

SYNC_LINES = 16
_ENTRY = np.dtype([("crc", ">u4"), ("complement", ">u4")])
_KEEP_SIZE = 1  # FALLOC_FL_KEEP_SIZE


class Spool:
    """With `on_rot`, lines are checked as they are read; one that fails is reported and counts as lost."""

    def __init__(self, folder: Path, geometry: Geometry, on_rot: Callable[[int], None] | None = None) -> None:
        self.geometry, self.shape, self.on_rot, self._folder = geometry, geometry.shape, on_rot, folder
        self._descriptors: list[int] = []
        self._unsynced, self._is_listed = 0, False

    def _open(self, name: str) -> int:
        self._descriptors.append(os.open(self._folder / name, os.O_RDWR | os.O_CREAT, 0o644))
        return self._descriptors[-1]

    @cached_property
    def _raw(self) -> int:
        return self._open("lines.raw")

    @cached_property
    def _index(self) -> int:
        return self._open("lines.crc")

    def claim(self) -> None:
        """Set aside the space for all lines, where the file system can do so without writing it; then close.

        posix_fallocate would write the whole file on FAT, and over any line that came meanwhile.
        """
        fallocate = ctypes.CDLL(None).fallocate64
        fallocate.argtypes = ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64
        with closing(self), suppress(FileNotFoundError):  # it may have been deleted meanwhile
            fallocate(self._index, _KEEP_SIZE, 0, self.geometry.lines * _ENTRY.itemsize)
            fallocate(self._raw, _KEEP_SIZE, 0, self.geometry.lines * self.geometry.line_bytes)

    @property
    def unclaimed_bytes(self) -> int:
        """What its lines will yet take of the free space."""
        return max(self.geometry.lines * self.geometry.line_bytes - 512 * os.fstat(self._raw).st_blocks, 0)

    def release(self) -> None:
        """Give back the space after the last line that came."""
        size = (int(np.flatnonzero(self.arrived()).max(initial=-1)) + 1) * self.geometry.line_bytes
        if 512 * os.fstat(self._raw).st_blocks > size + 2**16:
            os.ftruncate(self._raw, size)

    def write(self, line: int, data: bytes, crc: int) -> None:
        write_at(self._raw, data, line * self.geometry.line_bytes)
        write_at(self._index, crc.to_bytes(4) + (crc ^ 0xFFFFFFFF).to_bytes(4), line * _ENTRY.itemsize)
        self._unsynced += 1

    def sync_when_due(self) -> None:
        if self._unsynced >= SYNC_LINES:
            self.sync()

    def sync(self) -> None:
        self._unsynced = 0
        os.fdatasync(self._raw)
        os.fdatasync(self._index)
        if not self._is_listed:  # or a power cut could take the files' names, and with them every line
            sync_directory(self._folder)
            self._is_listed = True

    def _entries(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        size = (stop - start) * _ENTRY.itemsize
        entries = np.frombuffer(os.pread(self._index, size, start * _ENTRY.itemsize).ljust(size, b"\0"), _ENTRY)
        return entries["crc"], entries["crc"] == ~entries["complement"]

    def crc(self, line: int) -> int | None:
        """None if the line has not arrived."""
        (crc,), (arrived,) = self._entries(line, line + 1)
        return int(crc) if arrived else None

    def arrived(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        return self._entries(start, self.geometry.lines if stop is None else stop)[1]

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        crcs, arrived = self._entries(start, stop)
        size = (stop - start) * self.geometry.line_bytes
        data = os.pread(self._raw, size, int(start) * self.geometry.line_bytes).ljust(size, b"\0")
        lines = np.frombuffer(data, self.geometry.sample_type).reshape(stop - start, *self.shape[1:])
        if self.on_rot:
            for line in np.flatnonzero(arrived).tolist():
                if kernels.crc32(lines[line].tobytes()) != crcs[line]:
                    arrived[line] = False
                    self.on_rot(start + line)
        return lines, arrived

    def close(self) -> None:
        while self._descriptors:
            with suppress(OSError):
                os.close(self._descriptors.pop())

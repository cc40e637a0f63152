"""Tells how the last run of the payload ended, so that a power cut is not held against the capture in hand."""

import faulthandler
import os
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path

_NOTE_BYTES = 64


class Ending(Enum):
    POWER_CUT = auto()  # the computer has started again since
    KILLED = auto()  # by someone, or for want of memory
    CRASHED = auto()  # or hung


class Witness:
    """A note of the kernel's boot and the capture in hand, after which a fatal signal leaves its trace.

    It is never synced, since it counts only while the same kernel runs. Without it, every ending is a power cut.
    """

    def __init__(self, store: Path) -> None:
        self.ending, self.capture = Ending.POWER_CUT, 0
        self._boot, self._descriptor = "", -1
        with suppress(OSError, ValueError):
            self._boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
            self._descriptor = os.open(store / "witness", os.O_RDWR | os.O_CREAT, 0o644)
            found = os.pread(self._descriptor, 2 * _NOTE_BYTES, 0)
            os.ftruncate(self._descriptor, _NOTE_BYTES)
            os.lseek(self._descriptor, _NOTE_BYTES, os.SEEK_SET)
            self.note(0)
            faulthandler.enable(self._descriptor)
            boot, capture = found[:_NOTE_BYTES].decode().split()
            if boot == self._boot:
                self.ending, self.capture = Ending.CRASHED if found[_NOTE_BYTES:] else Ending.KILLED, int(capture)

    def note(self, capture: int) -> None:
        """0 is none."""
        with suppress(OSError):
            os.pwrite(self._descriptor, f"{self._boot} {capture}".ljust(_NOTE_BYTES).encode(), 0)

    def note_hang(self) -> None:
        """Leaves where every thread stands."""
        if self._descriptor >= 0:
            faulthandler.dump_traceback(self._descriptor)

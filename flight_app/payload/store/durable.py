"""Small files that survive a reset at any moment, a flipped bit, and a full disk."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from flight_app.base.errors import InputError
from flight_app.base.files import sync_directory
from flight_app.base.sealed import crc_holds, seal, unseal

STORE_VERSION = 1
OnDamage = Callable[[str], None]
_torn: set[Path] = set()


class Damaged(InputError):
    """Both copies of a file fail their check."""


def write_at(descriptor: int, data: bytes, offset: int) -> None:
    """pwrite may stop short on a full disk; the next call then says why."""
    done = 0
    while done < len(data):
        done += os.pwrite(descriptor, data[done:] if done else data, offset + done)


class TwinFile:
    """Sealed bytes in two copies, `.a` and `.b`, written in that order.

    They are overwritten in place, which needs no free space: commands must work on a full disk, if only
    to clear it. At any moment one copy is whole.
    """

    def __init__(self, stem: Path, on_damage: OnDamage) -> None:
        self._paths = stem.with_suffix(".a"), stem.with_suffix(".b")
        self._on_damage = on_damage

    def exists(self) -> bool:
        return any(path.exists() for path in self._paths)

    def write(self, data: bytes) -> None:
        # After a write that failed, one copy may be torn. It is written first, while the other is still whole.
        for path in reversed(self._paths) if self._paths[1] in _torn else self._paths:
            _torn.add(path)
            self._write(path, data)
            _torn.discard(path)

    @staticmethod
    def _write(path: Path, data: bytes) -> None:
        new = not path.exists()
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o644)
        try:
            write_at(descriptor, data, 0)
            os.ftruncate(descriptor, len(data))
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
        if new:
            sync_directory(path.parent)

    def read(self) -> bytes | None:
        """The newest whole copy, with which the other is mended; None if nothing was ever written."""
        copies: list[bytes | None] = []
        failure = None
        for path in self._paths:
            try:
                copies.append(path.read_bytes())
            except FileNotFoundError:
                copies.append(None)
            except OSError as error:
                copies.append(b"")
                failure = error
        whole = [data for data in copies if data and crc_holds(data)]
        if failure and not whole:
            raise failure  # it may read later, so it must not pass for damaged
        name = f"{self._paths[0].parent.name}/{self._paths[0].stem}"
        if not whole and copies[1] is None:
            return None  # at most, the first write was cut short
        if not whole:
            self._on_damage(f"both copies of {name} fail their CRC")
            raise Damaged(f"{name} is damaged")
        for path, data in zip(self._paths, copies, strict=True):
            if data != whole[0]:
                if data is not None and data not in whole:
                    self._on_damage(f"one copy of {name} fails its CRC; the other is used")
                with suppress(OSError):
                    self._write(path, whole[0])
        return whole[0]

    def delete(self) -> None:
        for path in reversed(self._paths):
            path.unlink(missing_ok=True)
        sync_directory(self._paths[0].parent)


class Record:
    """A map in a TwinFile."""

    def __init__(self, stem: Path, magic: bytes, on_damage: OnDamage) -> None:
        self._file, self._magic, self._what = TwinFile(stem, on_damage), magic, f"{stem.name} file"

    def save(self, content: dict[str, Any]) -> None:
        self._file.write(seal(self._magic, STORE_VERSION, content))

    def exists(self) -> bool:
        return self._file.exists()

    def delete(self) -> None:
        self._file.delete()

    def load(self) -> dict[str, Any] | None:
        data = self._file.read()
        return None if data is None else unseal(data, self._magic, STORE_VERSION, self._what)


class Numbers:
    """The store's identity, and the numbers of boots, captures, runs and models. None is used twice."""

    def __init__(self, store: Path, on_damage: OnDamage) -> None:
        self._record, self._lock = Record(store / "numbers", b"ALNU", on_damage), threading.Lock()
        self._last = {"store": int.from_bytes(os.urandom(2)), "boot": 0, "capture": 0, "run": 0, "model": 0}
        with suppress(Damaged):
            self._last |= self._record.load() or {}

    def __getitem__(self, kind: str) -> int:
        return self._last[kind]

    def saw(self, kind: str, number: int) -> None:
        """Should the record be lost, what is on disk still keeps its numbers."""
        self._last[kind] = max(self._last[kind], number)

    def next(self, kind: str) -> int:
        with self._lock:
            self._last[kind] += 1
            self._record.save(self._last)
            return self._last[kind]

"""The captures on disk: a folder each, with its lines, its record, and what is known of it."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from flight_app.base.files import sync_directory
from flight_app.payload.store.durable import Damaged, Numbers, OnDamage, Record
from flight_app.protocol.packets import Refusal

_MAGIC = {"capture": b"ALCA", "metadata": b"ALME", "labels": b"ALLA", "extracted": b"ALDN"}


class CaptureFiles:
    def __init__(self, store: Path, numbers: Numbers, on_damage: OnDamage) -> None:
        self._folder, self._numbers, self._on_damage = store / "captures", numbers, on_damage
        self._folder.mkdir(exist_ok=True)

    def folder(self, number: int) -> Path:
        return self._folder / f"{number:08}"

    def record(self, number: int, name: str) -> Record:
        """`capture`, `metadata`, `labels` or `extracted`."""
        return Record(self.folder(number) / name, _MAGIC[name], self._on_damage)

    def load(self) -> Iterator[tuple[int, dict[str, Any], dict[str, Any]]]:
        """Each capture's number, record and metadata."""
        for folder in sorted(self._folder.iterdir()):
            if folder.suffix == ".deleted":
                shutil.rmtree(folder)
            if not folder.name.isdigit():
                continue
            self._numbers.saw("capture", number := int(folder.name))
            try:
                content = self.record(number, "capture").load()
            except Damaged:
                continue  # its lines stay until it is deleted by number
            if content is None:  # a reset came before its first line
                shutil.rmtree(folder)
                continue
            metadata: dict[str, Any] = {}
            with suppress(Damaged):
                metadata = self.record(number, "metadata").load() or {}
            yield number, content, metadata

    def create(self, content: dict[str, Any], metadata: dict[str, Any]) -> int:
        number = self._numbers.next("capture")
        self.folder(number).mkdir()
        try:
            if metadata:
                self.record(number, "metadata").save(metadata)
            self.record(number, "capture").save(content)
            sync_directory(self._folder)
        except OSError:
            shutil.rmtree(self.folder(number), ignore_errors=True)
            raise
        return number

    def doom(self, number: int) -> Path:
        """The quick first half of deleting it. A restart finishes the second."""
        if not (folder := self.folder(number)).exists():
            raise Refusal("not_found", f"there is no capture {number}")
        return folder.rename(folder.with_suffix(".deleted"))

    def remove(self, doomed: Path) -> None:
        sync_directory(self._folder)
        shutil.rmtree(doomed)

"""The stored models. Either copy of one is an ordinary model file."""

import threading
from contextlib import suppress
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.base.metadata import Metadata
from flight_app.classifier.model.file import load_model
from flight_app.classifier.model.model import Model
from flight_app.payload.store.durable import Damaged, Numbers, OnDamage, TwinFile
from flight_app.protocol.packets import Refusal


class Models:
    def __init__(self, store: Path, numbers: Numbers, on_damage: OnDamage) -> None:
        self._folder, self._numbers, self._on_damage = store / "models", numbers, on_damage
        self._lock = threading.Lock()
        self._folder.mkdir(exist_ok=True)
        numbers.saw("model", max(self.all(), default=0))

    def _file(self, number: int) -> TwinFile:
        return TwinFile(self._folder / f"{number:08}", self._on_damage)

    def all(self) -> list[int]:
        return sorted({int(path.stem) for path in self._folder.iterdir() if path.stem.isdigit()})

    def add(self, data: bytes) -> int:
        with self._lock:
            number = self._numbers.next("model")
            try:
                self._file(number).write(data)
            except OSError:
                self._file(number).delete()
                raise
            return number

    def read(self, number: int) -> bytes:
        with self._lock:
            if (data := self._file(number).read()) is None:
                raise Refusal("not_found", f"there is no model {number}")
            return data

    def load(self, number: int) -> Model:
        return load_model(self.read(number))

    def last_good(self, number: int, capture: Metadata, bands: int) -> tuple[int, Model]:
        """That model; or, if both its copies are damaged, the newest older one that fits."""
        if not number:
            raise InputError("no model is selected")
        try:
            model = self.load(number)
        except Damaged:
            for older in reversed([n for n in self.all() if n < number]):
                with suppress(InputError):
                    (model := self.load(older)).require_bands(capture, bands)
                    self._on_damage(f"model {older} is used in place of the damaged model {number}")
                    return older, model
            raise
        model.require_bands(capture, bands)
        return number, model

    def delete(self, number: int) -> None:
        with self._lock:
            if not self._file(number).exists():
                raise Refusal("not_found", f"there is no model {number}")
            self._file(number).delete()

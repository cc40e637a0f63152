"""Parameter values: the dictionary's defaults, under the configuration, under what was saved."""

from contextlib import suppress
from pathlib import Path

from flight_app.classifier.settings import Settings
from flight_app.payload.store.durable import Damaged, OnDamage, Record
from flight_app.protocol.dictionary import PARAMETERS


class Parameters:
    def __init__(self, store: Path, configured: dict[str, int | str], on_damage: OnDamage) -> None:
        self._record = Record(store / "parameters", b"ALPA", on_damage)
        self._saved: dict[str, int | str] = {}
        self._changed: dict[str, int | str] = {}
        self._configured = configured
        self._work_out()

    def load(self) -> None:
        """Until this has succeeded, the configuration holds."""
        with suppress(Damaged):
            self._saved = self._record.load() or {}
        self._changed = dict(self._saved)
        self._work_out()
        self._record.save(self._saved)  # takes its place on disk while there is some

    def get(self, name: str) -> int | str:
        return self._changed.get(name, self._configured.get(name, PARAMETERS[name].default or 0))

    def after_a_restart(self, name: str) -> int:
        field = PARAMETERS[name]
        return field.number(self._saved.get(name, self._configured.get(name, field.default)))

    def __getitem__(self, name: str) -> int:
        return self._numbers[name]

    def _work_out(self) -> None:
        """Once for each change, since the poller asks at every turn."""
        self._numbers = {name: field.number(self.get(name)) for name, field in PARAMETERS.items()}

    def seconds(self, name: str) -> float:
        return self[name] / 1000

    def set(self, name: str, value: int | str) -> None:
        self._changed[name] = PARAMETERS[name].parse(value)
        self._work_out()

    def save(self, *names: str) -> None:
        """Those named, or all that were changed."""
        saved = self._saved | {name: self._changed[name] for name in names or self._changed}
        self._record.save(saved)
        self._saved = saved

    @property
    def settings(self) -> Settings:
        return Settings(
            self["anchors"],
            self["classes"] or None,
            str(self.get("features")),
            self["theta"],
            self["seed"],
            self["ask"],
            solve=str(self.get("solve")),
        )

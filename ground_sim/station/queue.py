"""Commands that wait in a station's folder for the next pass. Each is a folder in `queue/`, with its files."""

import json
import shutil
import tempfile
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from flight_app.base.errors import InputError
from flight_app.base.files import replace_file
from ground_sim.station.commander import Order
from ground_sim.station.dependencies import relies_on
from ground_sim.station.record import last_store

_RECORD = "command.json"
_NUMBERS = {"capture", "run", "model", "first"}  # fields that count from 1 again in a new store


@dataclass
class Queued:
    folder: Path
    content: dict[str, Any]  # command, values, encoding and store; then what was sent, and the outcome

    @property
    def words(self) -> list[str]:
        """With the paths of its files."""
        files = self.content["files"]
        return [str(self.folder / word) if n in files else word for n, word in enumerate(self.content["values"])]

    @property
    def changed(self) -> float:
        return (self.folder / _RECORD).stat().st_mtime

    def __str__(self) -> str:
        return " ".join([self.content["command"].replace("_", "-"), *self.content["values"]])

    def _save(self) -> None:
        replace_file(self.folder / _RECORD, json.dumps(self.content, indent=1).encode() + b"\n")

    def relies_on(self, earlier: "Queued") -> bool:
        return relies_on(self.content["command"], self.words, earlier.content["command"], earlier.words)

    def tie_to(self, store: int) -> None:
        """If it was queued before any store was known."""
        if not self.content.get("store"):
            self.content["store"] = store
            self._save()

    def follow(self, order: Order) -> None:
        """If it went up in an earlier pass, this is a retry of that, and so does not run twice."""
        if _names_a_number(order):
            order.store = self.content.get("store")
        sent = self.content.setdefault("sent", {})
        if earlier := sent.get(order.message.name):
            order.source, order.counter, order.attempts = earlier

        def note(order: Order) -> None:
            sent[order.message.name] = order.source, order.counter, order.attempts
            self._save()

        order.on_send = note

    def conclude(self, outcome: str) -> None:
        self.content["outcome"] = outcome
        self._save()
        (done := self.folder.parent / "done").mkdir(exist_ok=True)
        self.folder = self.folder.rename(done / self.folder.name)


def _names_a_number(order: Order) -> bool:
    return not _NUMBERS.isdisjoint(order.values) or order.values.get("parameter") == "model"


def enqueue(
    station: Path,
    command: str,
    values: list[str],
    files: list[int],
    encoding: str | None,
    class_field: str | None = None,
    layer: str | None = None,
) -> Path:
    """`files` are the places in `values` of paths, which are copied as they are now.

    It is tied to the store that the station last heard, since the operator's numbers are that store's.
    """
    queue = station / "queue"
    try:
        queue.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=queue, prefix=".") as staging:
            (folder := Path(staging, "command")).mkdir()
            values = list(values)
            for place in files:
                values[place] = _copy(Path(values[place]), folder)
            content = {"format": 1, "command": command, "values": values, "files": files, "encoding": encoding}
            content |= {"class_field": class_field, "layer": layer, "store": last_store(station)}
            replace_file(folder / _RECORD, json.dumps(content, indent=1).encode() + b"\n")
            taken = [
                int(path.name) for path in (*queue.glob("[0-9]*"), *queue.glob("done/[0-9]*")) if path.name.isdigit()
            ]
            free = next(queue / f"{n:06}" for n in count(max(taken, default=0) + 1) if not (queue / f"{n:06}").exists())
            return folder.rename(free)
    except OSError as error:
        raise InputError(f"cannot queue in {queue}: {error.strerror}: {error.filename}") from error


def _copy(path: Path, folder: Path) -> str:
    name = f"copy-of-{path.name}" if path.name == _RECORD else path.name
    shutil.copyfile(path, folder / name)
    return name


def queued(station: Path, done: bool = False, most: int = 1000) -> list[Queued]:
    """Oldest first. Raises InputError for a record that is not ours."""
    paths = sorted((station / ("queue/done" if done else "queue")).glob(f"[0-9]*/{_RECORD}"))
    found = []
    for path in paths[-most:] if done else paths[:most]:
        try:
            found.append(entry := Queued(path.parent, json.loads(path.read_bytes())))
            str(entry), entry.words
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is not a queued command: delete its folder, and queue it again") from error
    return found

"""A rehearsal's analyst, who works in the station's folder between passes, and answers from the scene's truth."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from ground_sim.station.extracts.inbox import progress_in
from ground_sim.station.queue import enqueue

Report = dict[str, Any]


def reports_of(mission: Path, capture: int | str = "*") -> dict[Path, Report]:
    """By their folders, the oldest run first."""
    found = {
        path.parent: json.loads(path.read_bytes()) for path in mission.glob(f"capture-{capture}-run-*/report.json")
    }
    return dict(sorted(found.items(), key=lambda pair: pair[1]["run"]))


class Analyst:
    """Labels the pixels that the payload asks about on the first capture of each surprise, extends the model with
    them, and selects the new one. Deletes the cubes that were kept for a false alarm, once their extracts are here."""

    def __init__(self, mission: Path, model: int) -> None:
        self._mission, self._model = mission, model
        self.surprises: dict[int, tuple[str, np.ndarray]] = {}  # by capture: its name, and the names of the pixels
        self.lessons: dict[str, dict[str, Any]] = {}  # by surprise: the capture, its labels, and the new model
        self.deleted: set[int] = set()

    def work(self) -> list[str]:
        """Says what was queued."""
        return [*filter(None, [self._select(), self._teach()]), *self._delete()]

    def _select(self) -> str:
        for lesson in (lesson for lesson in self.lessons.values() if not lesson["model"]):
            for report in reports_of(self._mission, lesson["capture"]).values():
                if report["source"] == "labels":
                    self._model = lesson["model"] = report["model"]
                    enqueue(self._mission, "select_model", [str(self._model)], [], None)
                    return f"the extended model is number {self._model}, and will be selected"
        return ""

    def _teach(self) -> str:
        """One surprise at a time, since each extends the model of the last."""
        if not all(lesson["model"] for lesson in self.lessons.values()):
            return ""
        for capture, (name, _) in self.surprises.items():
            asked = [folder for folder, report in reports_of(self._mission, capture).items() if report["anchors"]]
            if asked and name not in self.lessons:
                self.lessons[name] = {"capture": capture, "labels": self._label(capture, asked[-1]), "model": None}
                return f"capture {capture} shows something new: {self.lessons[name]['labels']} labels will go up"
        return ""

    def _label(self, capture: int, run: Path) -> int:
        with (run / "anchors.csv").open(encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file))
        for row in rows:
            row["class"] = self.surprises[capture][1][int(row["line"]), int(row["sample"])]
        with (labels := run / "labels.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
        enqueue(self._mission, "extend", [str(self._model), str(capture), str(labels)], [2], None)
        return sum(bool(row["class"]) for row in rows)

    def _delete(self) -> list[str]:
        latest = {report["capture_number"]: report for report in reports_of(self._mission).values()}
        extracted = {each["capture"] for each in progress_in(self._mission).values() if each["state"] == "whole"}
        kept = {capture for capture in extracted if latest.get(capture, {}).get("verdict", {}).get("cube") == "keep"}
        done = sorted(kept - self.deleted - set(self.surprises))
        for capture in done:
            enqueue(self._mission, "delete_capture", [str(capture)], [], None)
        self.deleted.update(done)
        return [f"capture {capture} was kept for a false alarm, and will be deleted" for capture in done]

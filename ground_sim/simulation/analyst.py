"""A rehearsal's analyst, who works in the station's folder between passes, and answers from the scene's truth."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from ground_sim.station.queue import enqueue


class Analyst:
    """Labels the first flooded capture that is surveyed, extends the model with it, and selects the new model."""

    def __init__(self, mission: Path, model: int) -> None:
        self._mission, self._model = mission, model
        self.truths: dict[int, np.ndarray] = {}  # the names of the pixels, by capture
        self.labelled: int | None = None  # the capture
        self.extended: int | None = None  # the new model

    def _run_of(self, capture: int, source: str) -> tuple[Path, dict[str, Any]] | None:
        for path in self._mission.glob(f"capture-{capture}-run-*/report.json"):
            report = json.loads(path.read_bytes())
            if report["source"] == source and report["anchors"]:
                return path.parent, report
        return None

    def work(self) -> str | None:
        """Says what was queued, if anything."""
        if self.labelled is None:
            for capture in self.truths:
                if survey := self._run_of(capture, "clusters"):
                    self.labelled = capture
                    return self._label(capture, survey[0])
        elif self.extended is None and (run := self._run_of(self.labelled, "labels")):
            self.extended = run[1]["model"]
            enqueue(self._mission, "select_model", [str(self.extended)], [], None)
            return f"the extended model is number {self.extended}, and will be selected"
        return None

    def _label(self, capture: int, survey: Path) -> str:
        with (survey / "anchors.csv").open(encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file))
        for row in rows:
            row["class"] = self.truths[capture][int(row["line"]), int(row["sample"])]
        with (labels := survey / "labels.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
        enqueue(self._mission, "extend", [str(self._model), str(capture), str(labels)], [2], None)
        answered = sum(bool(row["class"]) for row in rows)
        return f"capture {capture} fits poorly: {answered} labels will go up, to extend the model"

"""What the user asked for with the METHOD options, read and checked before any work starts."""

from dataclasses import dataclass, field

import numpy as np

from flight_app.classifier.calibration import Calibration
from flight_app.classifier.settings import Settings
from flight_app.errors import InputError
from ground_sim.inputs.labels import Labels
from ground_sim.results.outcome import Outcome
from ground_sim.inputs import Cube


@dataclass(frozen=True)
class Method:
    settings: Settings
    labels: Labels | None = None
    truth: np.ndarray | None = None
    truth_names: dict[int, str] = field(default_factory=dict)
    model: bytes | None = None  # is applied; or, with labels or a truth, extended
    calibration: Calibration | None = None

    @property
    def source(self) -> str:
        if self.labels or self.truth is not None:
            return "labels"
        return "model" if self.model else "clusters"

    @property
    def names(self) -> dict[int, str]:
        return self.labels.names if self.labels else self.truth_names

    def answer(self, pixels: np.ndarray) -> np.ndarray:
        """Play the analyst: the truth is read at these pixels (m, 2), and nowhere else."""
        assert self.truth is not None
        answers = self.truth[pixels[:, 0], pixels[:, 1]]
        if not answers.any() and self.settings.rounds == 1:
            raise InputError(
                f"the truth has a class for none of the {len(pixels)} anchors: ask for more, or give --anchor-mask"
            )
        return answers

    def complete(self, outcome: Outcome, cube: Cube) -> Outcome:
        """Add what only the ground knows."""
        outcome.cube, outcome.truth, outcome.keeps_numbers = cube, self.truth, self.truth is not None
        if self.model and self.truth is not None and self.truth_names:  # its classes go by the model's numbers
            numbers = {name.casefold(): number for number, name in outcome.names.items()}
            table = [numbers.get(self.truth_names.get(n, "").casefold(), n) for n in range(256)]
            outcome.truth = np.array(table, np.uint8)[self.truth]
        outcome.notes = [*cube.notes, *(self.labels.notes if self.labels else ()), *outcome.notes]
        outcome.facts |= {
            "seed": self.settings.seed,
            "raw_bytes": int(np.prod(cube.shape, dtype=np.int64)) * cube.stored_type.itemsize,
        }
        return outcome

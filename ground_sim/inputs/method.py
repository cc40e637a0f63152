"""What the user asked for with the METHOD options, read and checked before any work starts."""

from dataclasses import field, replace

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.classifier.sensor.calibration import Calibration
from flight_app.classifier.settings import Settings
from flight_app.inputs.answers import Labels
from flight_app.rules import Rule
from ground_sim.inputs.truth import Truth, names_for_a_model

FEW_ANSWERS = 0.25  # of the anchors


@value_class
class Method:
    settings: Settings
    labels: Labels | None = None
    truth: np.ndarray | None = None
    truth_names: dict[int, str] = field(default_factory=dict)
    model: bytes | None = None  # is applied; or, with labels or a truth that answers, extended
    calibration: Calibration | None = None
    rules: tuple[Rule, ...] = ()
    truth_only_scores: bool = False  # it then answers for no anchor
    notes: tuple[str, ...] = ()  # of how the truth and the mask were read
    truth_codes: dict[int, int] = field(default_factory=dict)

    @property
    def truth_answers(self) -> bool:
        return self.truth is not None and not self.truth_only_scores

    @property
    def source(self) -> str:
        if self.labels or self.truth_answers:
            return "labels"
        return "model" if self.model else "clusters"

    @property
    def names(self) -> dict[int, str]:
        return self.labels.names if self.labels else names_for_a_model(self.truth_names, self.truth_codes)

    @property
    def has_sparse_truth(self) -> bool:
        """Such as a raster of training pixels. Anchors that were picked anywhere would mostly miss it."""
        return self.truth is not None and self.truth_answers and bool((self.truth > 0).mean() < FEW_ANSWERS)

    def with_truth(self, truth: Truth) -> "Method":
        """Beside labels it only scores, and not at the pixels that they teach."""
        classes, notes = truth.classes, truth.notes
        if self.labels:
            notes = tuple(f"in the truth: {note}" for note in notes)  # the labels may have just the same
            classes, taught = classes.copy(), self.labels.rows[self.labels.rows[:, 2] > 0]
            classes[taught[:, 0], taught[:, 1]] = 0
            labelled, left = np.count_nonzero(truth.classes), np.count_nonzero(classes)
            if not left:
                raise InputError(f"all {labelled:,} pixels of the truth are training pixels, so none is left to score")
            if shared := labelled - left:
                notes += (
                    f"{shared:,} of the truth's {labelled:,} pixels are also training pixels, and are not scored",
                )
        only_scores = self.truth_only_scores or bool(self.labels)
        return replace(
            self,
            truth=classes,
            truth_names=truth.names,
            truth_codes=truth.codes,
            truth_only_scores=only_scores,
            notes=notes,
        )

    def answer(self, pixels: np.ndarray) -> np.ndarray:
        """Play the analyst: the truth is read at these pixels (m, 2), and nowhere else."""
        assert self.truth is not None
        answers = self.truth[pixels[:, 0], pixels[:, 1]]
        if not answers.any() and self.settings.rounds == 1:
            raise InputError(
                f"the truth has a class for none of the {len(pixels)} anchors: ask for more, or give --anchor-mask"
            )
        return answers

"""An analyst's answers: rows of line, sample and class."""

import numpy as np

from flight_app.errors import InputError
from flight_app.limits import MAX_CLASS, MAX_LABELS


def check_labels(labels: np.ndarray, lines: int, samples: int) -> np.ndarray:
    """Rows of line, sample and class in reading order, one a pixel. Class 0 is no answer."""
    labels = np.asarray(labels)
    if not labels.size:
        raise InputError("no pixel has a class")
    if labels.ndim != 2 or labels.shape[1] != 3 or labels.dtype.kind not in "iu":
        raise InputError("labels are rows of three whole numbers: line, sample and class")
    if len(labels) > MAX_LABELS:
        raise InputError(f"{len(labels):,} labels: the limit is {MAX_LABELS:,}")
    answers: dict[tuple[int, int], int] = {}
    for line, sample, number in labels.tolist():
        if not (0 <= line < lines and 0 <= sample < samples):
            raise InputError(f"line {line}, sample {sample} is outside the scene of {lines} × {samples}")
        if not 0 <= number <= MAX_CLASS:
            raise InputError(f"class {number} is not from 1 to {MAX_CLASS}")
        earlier = answers.get((line, sample), 0)
        if earlier and number and earlier != number:
            raise InputError(f"line {line}, sample {sample} has two classes, {earlier} and {number}")
        answers[line, sample] = earlier or number
    if not any(answers.values()):
        raise InputError("no pixel has a class")
    return np.array([(*pixel, number) for pixel, number in sorted(answers.items())], np.int64)

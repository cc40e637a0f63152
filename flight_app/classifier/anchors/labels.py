"""An analyst's answers: rows of line, sample and class."""

from collections.abc import Iterable, Mapping

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_CLASS, MAX_LABELS
from flight_app.base.names import name_key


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


def renumber(
    labels: np.ndarray, names: Mapping[int, str], classes: Iterable[int], known: Mapping[int, str]
) -> tuple[np.ndarray, dict[int, str]]:
    """New `labels` (n, 3) in the numbers of earlier `classes`, whose names are `known`; and the names of both.

    A class with a name is the earlier class of that name, or a new one. A bare number means that number,
    unless that class is named by another code, such as 311.
    """
    classes = list(classes)
    names = {n: str(n) for n in labels[:, 2].tolist() if known.get(n, "").isdigit()} | dict(names)
    numbers, by_name = sorted(set(labels[:, 2].tolist()) - {0}), {name_key(name): n for n, name in known.items()}
    by_name = {str(n): n for n in classes if n not in known} | by_name
    spelled = {name.casefold(): n for n, name in known.items()}  # an earlier release kept Corn and Corn. apart
    taken = {*classes, *known, *(number for number in numbers if number not in names)}
    table, all_names = np.arange(256), dict(known)
    for number in (number for number in numbers if number in names):
        if (name := name_key(names[number])) not in by_name:
            free = [each for each in (number, *range(1, MAX_CLASS + 1)) if each not in taken]
            if not free:
                raise InputError(f"with these labels there would be more than {MAX_CLASS} classes")
            by_name[name], all_names[free[0]] = free[0], names[number]
            taken.add(free[0])
        table[number] = spelled.get(names[number].casefold(), by_name[name])
    return np.column_stack([labels[:, :2], table[labels[:, 2]]]), all_names


def with_more(
    earlier: np.ndarray, known: Mapping[int, str], labels: np.ndarray, names: Mapping[int, str]
) -> tuple[np.ndarray, dict[int, str]]:
    """Both sets of labels, and their names. A later answer for a pixel replaces the earlier one."""
    labels, all_names = renumber(labels, names, earlier[:, 2].tolist(), known)
    answers = {(line, sample): number for line, sample, number in [*earlier.tolist(), *labels.tolist()]}
    return np.array([(*pixel, number) for pixel, number in sorted(answers.items())], np.int64), all_names

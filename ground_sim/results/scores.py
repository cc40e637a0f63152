"""Accuracy against ground truth. Unknown counts as wrong; pixels without truth do not count."""

from dataclasses import dataclass

import numpy as np

from flight_app.classifier.anchors.labels import renumber


@dataclass(frozen=True)
class Accuracy:
    overall: float
    average: float
    kappa: float
    per_class: dict[int, float]
    confusion: dict[int, dict[int, int]]  # by true class, then by mapped class


def renumbered_truth(
    truth: np.ndarray, names: dict[int, str], known: dict[int, str]
) -> tuple[np.ndarray, dict[int, str]]:
    """In the numbers of the classes that are `known` by name; one that is not gets a number of its own.

    Also gives the names of both.
    """
    if not known:
        return truth, names
    present = np.unique(truth)
    rows, all_names = renumber(np.repeat(present[:, None], 3, axis=1), names, known, known)
    table = np.zeros(256, np.uint8)
    table[present] = rows[:, 2]
    return table[truth], all_names


def paired_by_overlap(truth: np.ndarray, labels: np.ndarray, names: dict[int, str]) -> tuple[np.ndarray, str]:
    """A truth of bare numbers in those of a map whose classes have `names`, and a note if any had to change.

    Classes that were taught by name got their numbers from us, so the truth cannot be expected to share them.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    counts = confusion_matrix(labels, truth)
    theirs = np.flatnonzero(counts.sum(axis=1))
    unused = [number for number in range(1, 256) if number not in names]
    ours = np.array([*names, *dict.fromkeys([*(n for n in theirs if n in unused), *unused[: len(theirs)]])])
    keeps_its_number = 0.001 * (theirs[:, None] == ours)  # breaks ties
    paired = ours[linear_sum_assignment(counts[np.ix_(theirs, ours)] + keeps_its_number, maximize=True)[1]]
    if np.array_equal(paired, theirs):
        return truth, ""
    table = np.zeros(256, np.uint8)
    table[theirs] = paired
    pairs = ", ".join(f"{number} as {names.get(table[number], 'none')}" for number in theirs)
    return table[truth], (
        f"the truth's classes have no names, so each is taken as the model's class that it overlaps most: {pairs}."
        f" By their numbers alone, the accuracy would be {np.trace(counts) / counts.sum():.3f}"
    )


def confusion_matrix(labels: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(256, 256), true class by mapped class."""
    labelled = truth > 0
    return np.bincount(256 * truth[labelled].astype(np.intp) + labels[labelled], minlength=256**2).reshape(256, 256)


def accuracy(labels: np.ndarray, truth: np.ndarray) -> Accuracy:
    counts = confusion_matrix(labels, truth)
    shares = counts / counts.sum()
    classes = np.flatnonzero(counts.sum(axis=1)).tolist()
    per_class = {c: float(counts[c, c] / counts[c].sum()) for c in classes}
    overall, chance = float(np.trace(counts) / counts.sum()), float(shares.sum(axis=0) @ shares.sum(axis=1))
    kappa = (overall - chance) / (1 - chance) if chance < 1 else 1.0
    confusion = {c: {m: int(counts[c, m]) for m in np.flatnonzero(counts[c]).tolist()} for c in classes}
    return Accuracy(overall, float(np.mean(list(per_class.values()))), kappa, per_class, confusion)

"""What is taken from each capture: a bounded sample of its labelled pixels, and one of all its ground."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flight_app.base.value_class import value_class
from flight_app.classifier.common.streams import Workers
from flight_app.classifier.features.basis import FAULT, RESIDUAL, WIDTH, Basis
from flight_app.classifier.mapping import Reading
from flight_app.classifier.model.model import Examples
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.sampling import sample_at
from flight_app.classifier.sensor.screening import Fault

UNSTEADY = 0.25  # the deviation of a gain's logarithm
RARE_SHARE = 0.02  # of a capture's sample goes to each class that has so many pixels, however small it is


@value_class
class Lesson:
    """Only these pixels of a capture's labels stay in memory. `open` gives its lines again."""

    name: str
    open: Callable[[], Observation]
    labels: np.ndarray  # (n, 3) line, sample and class, in reading order
    counts: np.ndarray  # (256,) of all its labelled pixels


def some_labels(truth: np.ndarray, most: int, random: np.random.Generator) -> np.ndarray:
    """About `most` rows of line, sample and class, with each class in its true share unless it is rare."""
    counts, chosen = np.bincount(truth.ravel()), []
    for number in np.flatnonzero(counts[1:]) + 1:
        share = max(counts[number] / counts[1:].sum(), RARE_SHARE)
        size = min(int(np.ceil(most * share)), counts[number])
        chosen.append(random.choice(np.flatnonzero(truth == number), size, replace=False))
    pixels = np.sort(np.concatenate(chosen))
    return np.column_stack([*np.divmod(pixels, truth.shape[1]), truth.ravel()[pixels]])


def examples_of(
    observation: Observation, labels: np.ndarray, basis: Basis, has_context: bool, workers: Workers
) -> Examples:
    """Those that can be used, with the very features that they would have in flight. It reads the whole capture."""
    numbers = labels[:, 0] * observation.source.shape[1] + labels[:, 1]
    rows, first = np.empty((len(labels), WIDTH), np.float32), 0
    for chunk in Reading(observation, basis, workers).rows(has_context, has_context):
        start, stop = np.searchsorted(numbers, (first, first + len(chunk)))
        rows[start:stop], first = chunk[numbers[start:stop] - first], first + len(chunk)
    spectra = basis.screen.apply_to_sample(sample_at(observation, labels[:, :2]))[0].astype(np.float16)
    examples = Examples(rows, spectra, labels[:, 2], np.ones(len(rows)), np.zeros(len(rows), bool))
    return examples.picked((rows[:, FAULT] <= Fault.NOISY) | (rows[:, FAULT] == Fault.CLIPPED))


def in_unsteady_light(examples: Examples, basis: Basis, random: np.random.Generator) -> Examples:
    """Each made brighter or darker, as the estimate of a new capture's light may leave it."""
    gain = random.lognormal(0, UNSTEADY, (len(examples.rows), 1)).astype(np.float32)
    gain[examples.rows[:, FAULT] == Fault.CLIPPED] = 1
    black, black_row = basis.screen.black.astype(np.float32), basis.field_rows(basis.screen.black[None])
    black_row[:, RESIDUAL] = 0
    rows = (examples.rows - black_row) * gain + black_row
    rows[:, FAULT] = examples.rows[:, FAULT]
    return replace(examples, rows=rows, spectra=((examples.spectra - black) * gain + black).astype(np.float16))

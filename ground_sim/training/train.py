"""From lessons to a model: one light, each capture's examples, the space that suits them, and the anchors."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.classifier.common.streams import Workers
from flight_app.classifier.extend import MOST_ANCHORS
from flight_app.classifier.features.spaces import Space, fit_spaces
from flight_app.classifier.model.file import dump_model
from flight_app.classifier.model.model import Examples, Model
from flight_app.classifier.sensor.sampling import fingerprint
from flight_app.classifier.settings import Settings
from ground_sim.training.fitting import classes_given, fit
from ground_sim.training.lessons import Lesson, examples_of, in_unsteady_light
from ground_sim.training.light import OneLight

EXAMPLES = 48_000  # of all the captures together, so that memory does not grow with their number
MOST_BYTES = 150_000  # a model of many bands gets fewer anchors, down to half
FOLDS = 3
PLAINLY_BETTER = 0.9  # times the error, for context to be worth its cost
# A model is taught to bear a wrong estimate of the light, unless its classes differ by brightness and it errs more.
BEARABLE = 0.003
SUSPECT = 0.5  # a capture is pointed out if the others get less than this share of its labels right


@value_class
class Trained:
    model: Model
    confusion: np.ndarray  # (256, 256) true class by given class, of examples that were left out in turn
    notes: list[str]


def _error(confusion: np.ndarray) -> float:
    """Half of it counts each pixel alike, and half each class, so that a small class has a say."""
    right, sizes = np.diag(confusion), confusion.sum(axis=1)
    return 1 - float(right.sum() / sizes.sum() + np.mean(right[sizes > 0] / sizes[sizes > 0])) / 2


def train(lessons: list[Lesson], names: dict[int, str], settings: Settings, tell: Callable[[str], None]) -> Trained:
    """It holds no cube in memory. Raises InputError."""
    # The capture that shows the most of the most classes gives the model its light.
    lessons = sorted(lessons, key=lambda lesson: -np.sqrt(lesson.counts[1:] / lesson.counts[1:].sum()).sum())
    parts, fingerprints, notes = [], [], []
    with closing(Workers()) as workers:
        light = OneLight(lessons, settings.features, settings.seed, workers, tell)
        basis, reference = light.basis_and_reference()
        for number, (lesson, seen) in enumerate(zip(lessons, light.seen, strict=True), 1):
            tell(f"reading {lesson.name}, {number} of {len(lessons)}")
            observation, own = light.as_the_model_sees(lesson), replace(basis, screen=seen.screen)
            parts.append(examples_of(observation, lesson.labels, own, settings.uses_neighbours, workers))
            fingerprints.append(fingerprint(observation))
            notes += [
                f"{lesson.name}: {note}" for note in _remarks(observation.note, seen.is_matched, parts[-1]) if note
            ]
    examples = Examples.joined(parts)
    if not len(examples.labels):
        raise InputError("every labelled pixel is dead, saturated, lost or not finite")
    capture = np.repeat(np.arange(len(parts)), [len(part.labels) for part in parts])
    fold = _folds(capture, examples.labels)

    def fitted(space: Space, some: Examples, count: int = MOST_ANCHORS) -> Model:
        model = fit(basis, reference, settings.uses_neighbours, space, some, count, settings.seed)
        return replace(model, names=names, metadata=light.metadata, captures=len(lessons))

    def left_out(space: Space, taught: Examples) -> np.ndarray:
        """The class that each example gets from a model of the other folds."""
        given = examples.labels.copy()
        for is_out in (fold == number for number in np.unique(fold) if fold.any()):
            given[is_out] = classes_given(fitted(space, taught.picked(~is_out)), examples.rows[is_out])
        return given

    def error(given: np.ndarray) -> float:
        return _error(_confusion(examples.labels, given))

    # `mnf` maps by the nearest anchor, which is what training is meant to better.
    offered = [
        space for space in fit_spaces(examples.rows, settings.features, basis).for_classes if space.name != "mnf"
    ]
    tell(f"trying {' and '.join(space.name for space in offered)} features")
    tried = [(space, left_out(space, examples)) for space in offered]
    space, given = tried[-1] if error(tried[-1][1]) < PLAINLY_BETTER * error(tried[0][1]) else tried[0]
    unsteady, taught = in_unsteady_light(examples, basis, np.random.default_rng(settings.seed)), examples
    if error(hardened := left_out(space, unsteady)) <= error(given) + BEARABLE:
        taught, given = unsteady, hardened

    for count in range(MOST_ANCHORS, MOST_ANCHORS // 2 - 1, -MOST_ANCHORS // 10):
        model = replace(fitted(space, taught, count), taught_by=tuple(fingerprints), calibration=light.calibration)
        if len(dump_model(model)) <= MOST_BYTES:
            break
    for number, lesson in enumerate(lessons):
        is_right = (given == examples.labels)[capture == number]
        if len(lessons) > 1 and len(is_right) and is_right.mean() < SUSPECT:
            notes.append(
                f"{lesson.name}: only {is_right.mean():.0%} of its labels agree with what the other captures teach."
                " Check that the label file is this cube's, and that it lies right"
            )
    return Trained(model, _confusion(examples.labels, given), notes)


def _folds(capture: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Whole captures are left out together. A class that would then be lost is left out pixel by pixel."""
    fold = np.unique(capture, return_inverse=True)[1] % FOLDS
    for number in np.unique(labels):
        if len(np.unique(fold[labels == number])) == 1:
            fold[labels == number] = np.arange(np.count_nonzero(labels == number)) % FOLDS
    return fold


def _confusion(labels: np.ndarray, given: np.ndarray) -> np.ndarray:
    return np.bincount(256 * labels + given, minlength=256**2).reshape(256, 256)


def _remarks(on_bands: str, is_matched: bool, examples: Examples) -> tuple[str, ...]:
    unmatched = "its light could not be matched, so only a stated exposure and sun angle are allowed for"
    return on_bands, "" if is_matched else unmatched, "" if len(examples.labels) else "no labelled pixel can be used"

"""Brings the captures into one light: that of the first, as the model will find it in flight."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.classifier.common.streams import Workers
from flight_app.classifier.features.basis import Basis, fit_basis
from flight_app.classifier.features.spaces import fit_spaces
from flight_app.classifier.light.reference import Reference, fit_reference
from flight_app.classifier.matching import match_to_teach
from flight_app.classifier.model.model import Examples, Model
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.sampling import SAMPLE_PIXELS, sample_at, sample_pixels, thinned
from flight_app.classifier.sensor.screen_fitting import fit_screen
from flight_app.classifier.sensor.screening import Fault, Screen
from ground_sim.training.fitting import fit
from ground_sim.training.lessons import Lesson

GROUND_PIXELS, LABELS = 4 * SAMPLE_PIXELS, 6000  # of all the captures together
_ROUGH_ANCHORS = 80


@value_class
class Seen:
    """A capture in the model's light."""

    screen: Screen
    ground: np.ndarray  # screened spectra, a fair sample
    spectra: np.ndarray  # of some labelled pixels
    labels: np.ndarray
    is_matched: bool = True


def _seen(observation: Observation, screen: Screen, labels: np.ndarray, most_ground: int) -> Seen:
    ground, fault = screen.apply_to_sample(sample_pixels(observation))
    spectra, labelled_fault = screen.apply_to_sample(sample_at(observation, labels[:, :2]))
    is_usable = labelled_fault <= Fault.NOISY
    return Seen(
        screen, thinned(ground[fault == Fault.NONE], most_ground).copy(), spectra[is_usable], labels[is_usable, 2]
    )


class OneLight:
    """Each capture is matched to a rough model of those before it, and then again to one of them all."""

    def __init__(
        self, lessons: list[Lesson], features: str, seed: int, workers: Workers, tell: Callable[[str], None]
    ) -> None:
        self._features, self._seed, self._workers = features, seed, workers
        self._first, self._share = lessons[0].open(), 1 / len(lessons)
        self._first_name = lessons[0].name
        self.metadata, self.calibration = self._first.metadata, self._first.calibration_checksum
        self._screen = fit_screen(sample_pixels(self._first), self._first)
        self.seen = [_seen(self._first, self._screen, self._few(lessons[0]), self._most_ground)]
        for number, lesson in enumerate(lessons[1:], 1):
            tell(f"matching the light of {lesson.name}")
            if number.bit_count() == 1:  # whenever the captures have doubled
                model = self._rough_model()
            self.seen.append(self._matched(model, lesson))
        if len(lessons) > 2:
            tell("matching them again, to all the others")
            model = self._rough_model()
            self.seen = [self._matched(model, lesson) for lesson in lessons]

    @property
    def _most_ground(self) -> int:
        return max(int(GROUND_PIXELS * self._share), 1)

    def _few(self, lesson: Lesson) -> np.ndarray:
        return thinned(lesson.labels, max(int(LABELS * self._share), 1))

    def as_the_model_sees(self, lesson: Lesson) -> Observation:
        try:
            return lesson.open().in_bands_of(self.metadata, self._screen.gain > 0)
        except InputError as error:
            raise InputError(f"{lesson.name} does not suit the bands of {self._first_name}: {error}") from error

    def _matched(self, model: Model, lesson: Lesson) -> Seen:
        observation, labels = self.as_the_model_sees(lesson), self._few(lesson)
        screen, is_matched = match_to_teach(model, observation, sample_pixels(observation), labels)
        return replace(_seen(observation, screen, labels, self._most_ground), is_matched=is_matched)

    def basis_and_reference(self) -> tuple[Basis, Reference]:
        """Of all the ground that has been seen. The noise is that of the first capture."""
        ground = np.concatenate([each.ground for each in self.seen])
        share = 1 - 1 / len(self.seen)
        basis = fit_basis(self._first, self.seen[0].screen, self._workers, self._features != "pca", ground, share)
        saturation = min(each.screen.levels.saturation for each in self.seen)
        screen = replace(self._screen, levels=replace(self._screen.levels, saturation=saturation))
        return replace(basis, screen=screen), fit_reference(ground)

    def _rough_model(self) -> Model:
        basis, reference = self.basis_and_reference()
        spectra, labels = (
            np.concatenate([getattr(each, name) for each in self.seen]) for name in ("spectra", "labels")
        )
        rows = basis.field_rows(spectra)
        examples = Examples(rows, spectra, labels, np.ones(len(rows)), np.zeros(len(rows), bool))
        space = fit_spaces(rows, "pca" if self._features == "pca" else "pixel", basis).for_classes[0]
        return replace(
            fit(basis, reference, False, space, examples, _ROUGH_ANCHORS, self._seed), metadata=self.metadata
        )

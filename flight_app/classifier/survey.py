"""Learning from a whole capture: features once, then anchors, clusters and class maps from them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from flight_app import kernels
from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.classifier.anchors.candidates import gather
from flight_app.classifier.anchors.doubt import suggested_classes
from flight_app.classifier.anchors.first import as_fields, propose
from flight_app.classifier.anchors.labels import check_labels
from flight_app.classifier.anchors.later import ask
from flight_app.classifier.anchors.small_objects import ObjectFinder, Rx
from flight_app.classifier.clustering.clusters import cluster, with_saturated_regions
from flight_app.classifier.clustering.landmarks import Landmarks, find_landmarks
from flight_app.classifier.clustering.rank_constraint import natural_parts
from flight_app.classifier.common.streams import Scratch, Workers, spans
from flight_app.classifier.features.basis import FAULT, MNF, SPECTRUM, Basis, fit_basis
from flight_app.classifier.features.kept_rows import KeptRows
from flight_app.classifier.features.spaces import COHERENT, Space, fit_spaces
from flight_app.classifier.light.reference import fit_reference
from flight_app.classifier.mapping import ClassMap, Reading
from flight_app.classifier.model.model import Examples, Model, choose_space, fit_model
from flight_app.classifier.propagation.propagator import Propagator
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.sampling import fingerprint, sample_at, sample_pixels
from flight_app.classifier.sensor.screen_fitting import blank_note, fit_screen
from flight_app.classifier.sensor.screening import Fault
from flight_app.classifier.settings import TUNED, Settings, Tuning

CLIPPED_CLUSTER = 0.01  # saturated regions are a cluster of their own from this share of the scene
FIELDS_A_CLUSTER = 5  # if so many cover the scene, its clusters are sought with context
_SAMPLING, _PROPOSING, _CLUSTERING, _DIVIDING, _ASKING = range(5)  # each has random numbers of its own


@value_class
class Review:
    """What became of a set of labels."""

    used: np.ndarray  # (n, 3) line, sample and class
    doubted: np.ndarray  # (d, 4) the same of those that look wrong, and the class that the others suggest
    note: str  # of those that could not be used


class Survey:
    """Reads the capture and leaves its features in `scratch`.

    `allowed` (lines, samples) limits where anchors lie. A `basis` is learned from the capture unless one is given.
    """

    def __init__(
        self,
        observation: Observation,
        scratch: Scratch,
        workers: Workers,
        settings: Settings,
        allowed: np.ndarray | None = None,
        basis: Basis | None = None,
    ) -> None:
        self.observation, self.settings, self._workers = observation, settings, workers
        self.lines, self.samples, _ = observation.source.shape

        # Screening, from a sample of pixels. The same sample is the reference for another capture's light.
        pixels, self.fingerprint = sample_pixels(observation), fingerprint(observation)
        screen = basis.screen if basis else fit_screen(pixels, observation)
        self.blank = blank_note(pixels, screen)
        spectra, fault = screen.apply_to_sample(pixels)
        spectra = spectra[fault == Fault.NONE] if (fault == Fault.NONE).any() else spectra[:1]
        self.reference = fit_reference(spectra)
        del pixels

        # PCA and MNF, from a sample of lines.
        self.basis = basis or fit_basis(observation, screen, workers, noise_adjusted=settings.features != "pca")
        rx = Rx(self.basis.field_rows(spectra)[:, SPECTRUM])
        del spectra

        # The one pass over the capture keeps every pixel's features, and draws the candidates for anchors.
        spatial = settings.uses_neighbours
        self.reading, self._rows = Reading(observation, self.basis, workers), KeptRows(scratch, spatial)
        rows = self._kept(self.reading.rows(fill=spatial, smooth=spatial))
        self.candidates = gather(rows, allowed, rx, self._random(_SAMPLING))
        self.spaces = fit_spaces(self.candidates.scene, settings.features, self.basis)
        self._objects = None
        if self.basis.coherence >= COHERENT:  # where neighbours are unrelated, nothing is small
            self._objects = ObjectFinder(rx, self.candidates.scene, self.candidates.fair.rows, spatial)

    @cached_property
    def proposed(self) -> np.ndarray:
        """Line and sample (m, 2) of the first anchors, in reading order."""
        self._workers.checkpoint()
        count, random = self.settings.anchors, self._random(_PROPOSING)
        return self._places(propose(self.candidates, self.spaces, self._objects, count, random))

    def unanswered(self) -> np.ndarray:
        """The proposed anchors as labels (m, 3) of class 0."""
        return np.pad(self.proposed, ((0, 0), (0, 1)))

    def labelled_model(self, labels: np.ndarray, names: Mapping[int, str] | None = None) -> tuple[Model, Review]:
        """From rows of line, sample and class (n, 3)."""
        examples, space, review = self.examples(labels)
        model = fit_model(self.basis, self.reference, self.settings.uses_neighbours, space, examples)
        return replace(
            model,
            names=dict(names or {}),
            metadata=self.observation.metadata,
            taught_by=(self.fingerprint,),
            calibration=self.observation.calibration_checksum,
        ), review

    def cluster_model(self, tuning: Tuning = TUNED) -> tuple[Model, str]:
        """A model whose classes are clusters, and a note if they are not just as asked."""
        count, rows, clipped_rows = self.settings.classes, self.candidates.fair.rows, self.candidates.clipped.rows
        clipped_apart = len(clipped_rows) > 0 and self.candidates.clipped_share >= CLIPPED_CLUSTER and count != 1
        if count and clipped_apart:
            count -= 1
        space, landmarks = self._landmarks(count, tuning)
        found = cluster(landmarks, space, count, self.settings.solve, tuning, self._workers.checkpoint)
        clipped = np.full(len(found.group), rows[0, FAULT] == Fault.CLIPPED)  # if they are all that there is
        if len(clipped_rows):
            found, clipped = (
                with_saturated_regions(found, space.embed(clipped_rows), clipped_apart),
                np.r_[clipped, True],
            )
        model = Model(
            self.basis,
            self.reference,
            self.settings.uses_neighbours,
            space,
            found.centres,
            np.arange(1, found.group.max() + 2, dtype=np.uint8),
            found.group,
            *found.graph,
            clipped=clipped,
            small=np.zeros_like(clipped),
            metadata=self.observation.metadata,
        )
        return model, found.note

    def map(self, model: Model, tuning: Tuning = TUNED) -> ClassMap:
        """Propagates the model's labels over the features that were kept, a slice of θ pixels at a time."""
        theta, propagator = self.settings.theta, Propagator(model, self.settings.solve, tuning)
        rows = (self._rows.read(*span) for span in spans(self.lines * self.samples, theta * propagator.slices_at_once))
        return ClassMap(rows, self.samples, propagator, self._workers, bool(self.blank))

    def ask(self, model: Model, labels: np.ndarray, count: int) -> np.ndarray:
        """Line and sample (≤ count, 2) of the pixels to label next, given the `model` of these labels (n, 3)."""
        self._workers.checkpoint()
        listed, clipped = labels[:, 0] * self.samples + labels[:, 1], self.candidates.clipped
        asked = clipped.numbers[:0]
        if count and not model.clipped.any() and not np.isin(clipped.numbers, listed).any():
            asked = clipped.numbers[len(clipped) // 2 :][:1]
        pixels = self.candidates.fair.joined(self.candidates.outliers)
        new = np.flatnonzero(~np.isin(pixels.numbers, listed))
        skipped, random = self._at(labels[labels[:, 2] == 0])[0], self._random(_ASKING, len(labels))
        chosen = ask(model, kernels.take(pixels.rows, new), skipped, count - len(asked), random)
        return self._places(np.r_[asked, pixels.numbers[new[chosen]]])

    def examples(self, labels: np.ndarray) -> tuple[Examples, Space, Review]:
        """From rows of line, sample and class (n, 3): those that can be used, and the space that suits them."""
        labels = check_labels(labels, self.lines, self.samples)
        labels = labels[labels[:, 2] > 0]
        rows, spectra = self._at(labels)
        usable = (rows[:, FAULT] <= Fault.NOISY) | (rows[:, FAULT] == Fault.CLIPPED)
        if not usable.any():
            raise InputError("every labelled pixel is dead, saturated, lost or not finite")
        note = ""
        if not usable.all():
            line, sample, _ = labels[~usable][0]
            note = f"labels on bad pixels were not used: {(~usable).sum()}, the first at line {line}, sample {sample}"
            for lost in np.setdiff1d(labels[:, 2], labels[usable, 2]):
                line, sample, _ = labels[labels[:, 2] == lost][0]  # its name is not known here, so a pixel shows which
                note += f"; class {lost}, as at line {line}, sample {sample}, is lost with them"
        labels, rows, spectra = labels[usable], rows[usable], spectra[usable]
        clipped = rows[:, FAULT] == Fault.CLIPPED
        small = self._objects.are_objects(rows) & ~clipped if self._objects else np.zeros(len(rows), bool)
        examples = Examples(rows, spectra, labels[:, 2], np.ones(len(rows)), small)
        space = choose_space(self.spaces.for_classes, examples)
        # Small objects and saturated regions are rightly unlike the labels around them.
        suggested = suggested_classes(space.embed(rows), labels[:, 2]) * ~(small | clipped)
        return examples, space, Review(labels, np.column_stack([labels, suggested])[suggested > 0], note)

    def serves(self, observation: Observation, settings: Settings) -> bool:
        """Whether its features and anchors are those that a new survey of the same lines would have."""
        same = (getattr(self.settings, name) == getattr(settings, name) for name in ("features", "anchors", "seed"))
        own = self.observation
        return all(same) and own.metadata == observation.metadata and own.calibration is observation.calibration

    def _random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, *purpose])

    def _kept(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for rows in chunks:
            self._rows.append(rows)
            yield rows

    def _places(self, pixels: np.ndarray) -> np.ndarray:
        return np.stack(np.divmod(pixels, self.samples), axis=1)

    def _at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the screened spectra of pixels (m, 2), which are in reading order."""
        if not len(places):
            return self.candidates.scene[:0], np.zeros((0, len(self.basis.axes)), np.float32)
        pixels = (places[:, 0] * self.samples + places[:, 1]).tolist()
        rows = np.concatenate([self._rows.read(pixel, pixel + 1) for pixel in pixels])
        spectra = self.basis.screen.apply_to_sample(sample_at(self.observation, places[:, :2]))[0]
        if not self._rows.has_mnf:
            kernels.round_rows(self.basis.field_rows(spectra)[:, MNF], rows[:, MNF])
        return rows, spectra

    def _landmarks(self, count: int | None, tuning: Tuning) -> tuple[Space, Landmarks]:
        """Of the spectra; or of the context, if those fall into few groups and the scene is a few large fields."""
        space, context, rows = self.spaces.for_classes[0], self.spaces.context, self.candidates.fair.rows
        landmarks = find_landmarks(space.embed(rows), count, self._random(_CLUSTERING))
        if not count or not context or 2 * natural_parts(landmarks.centres, tuning.links) > count:
            return space, landmarks
        half = self.candidates.scene[::2]  # enough for a yes or no
        if as_fields(self.spaces, half, FIELDS_A_CLUSTER * count, self._random(_DIVIDING)) is None:
            return space, landmarks
        return context, find_landmarks(context.embed(rows), count, self._random(_CLUSTERING))

"""Learning from a whole capture: features once, then anchors, clusters and class maps from them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flight_app import kernels
from flight_app.classifier.anchors.candidates import gather
from flight_app.classifier.anchors.first import as_fields, propose
from flight_app.classifier.anchors.labels import check_labels
from flight_app.classifier.anchors.later import ask
from flight_app.classifier.anchors.small_objects import Oddness, RoughOddness
from flight_app.classifier.clustering.clusters import cluster, landmarks_of, natural_parts
from flight_app.classifier.common import grouping
from flight_app.classifier.common.regression import are_plausible, doubt
from flight_app.classifier.common.streams import Scratch, Workers, spans
from flight_app.classifier.features.basis import FAULT, MNF, Basis, fit_basis
from flight_app.classifier.features.kept_rows import KeptRows
from flight_app.classifier.features.spaces import COHERENT, Space, fit_spaces
from flight_app.classifier.light.reference import fit_reference
from flight_app.classifier.mapping import MapBlock, Reading, map_blocks
from flight_app.classifier.model.model import RIDGE, Examples, Model, choose_space, fit_model
from flight_app.classifier.propagation.propagator import Propagator
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.sampling import sample_at, sample_pixels
from flight_app.classifier.sensor.screen_fitting import blank_note, fit_screen
from flight_app.classifier.sensor.screening import Fault
from flight_app.classifier.settings import TUNED, Settings, Tuning
from flight_app.errors import InputError

CLIPPED_CLUSTER = 0.01  # saturated regions are a cluster of their own from this share of the scene
OVERLAPPING = 0.22  # see grouping.overlap
FIELDS_A_CLASS = 5
_SAMPLING, _PROPOSING, _CLUSTERING, _DIVIDING, _ASKING = range(5)


@dataclass(frozen=True)
class Review:
    """What became of a set of labels."""

    used: np.ndarray  # (n, 3) line, sample and class
    doubted: np.ndarray  # (d, 4) the same of those that the others contradict, and the class that they suggest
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
        pixels = sample_pixels(observation)
        screen = basis.screen if basis else fit_screen(pixels, observation)
        self.blank = blank_note(pixels, screen)
        spectra, fault = screen.apply_to_sample(pixels)
        self.reference = fit_reference(spectra[fault == Fault.NONE] if (fault == Fault.NONE).any() else spectra[:1])
        del pixels, spectra
        self.basis = basis or fit_basis(observation, screen, workers, noise_adjusted=settings.features != "pca")
        self.reading = Reading(observation, self.basis, workers)
        spatial = settings.uses_neighbours
        self._rows = KeptRows(scratch, spatial)
        rows = self._kept(self.reading.rows(spatial, spatial))
        self.candidates = gather(rows, allowed, RoughOddness(self.basis, self.reference), self._random(_SAMPLING))
        self._spaces = fit_spaces(self.candidates.scene, settings.features, self.basis)
        # Where neighbours are unrelated, nothing is small.
        self._oddness = None
        if self.basis.coherence >= COHERENT:
            self._oddness = Oddness(self.candidates.scene, self.candidates.fair.rows, spatial)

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

    @cached_property
    def proposed(self) -> np.ndarray:
        """Line and sample (m, 2) of the pixels most worth labelling, in reading order."""
        self._workers.checkpoint()
        randoms = [self._random(_PROPOSING), self._random(_DIVIDING)]
        return self._places(propose(self.candidates, self._spaces, self._oddness, self.settings.anchors, randoms))

    def unanswered(self) -> np.ndarray:
        """The proposed anchors as labels (m, 3) of class 0."""
        return np.pad(self.proposed, ((0, 0), (0, 1)))

    def ask(self, model: Model, labels: np.ndarray, count: int) -> np.ndarray:
        """Line and sample (≤ count, 2) of the pixels to label next, given the `model` of these labels (n, 3)."""
        self._workers.checkpoint()
        listed, clipped = labels[:, 0] * self.samples + labels[:, 1], self.candidates.clipped
        asked = clipped.numbers[:0]
        if count and not model.clipped.any() and not np.isin(clipped.numbers, listed).any():
            asked = clipped.numbers[len(clipped) // 2 :][:1]
        pixels = self.candidates.fair.joined(self.candidates.odd)
        new = np.flatnonzero(~np.isin(pixels.numbers, listed))
        skipped, random = self._at(labels[labels[:, 2] == 0])[0], self._random(_ASKING, len(labels))
        chosen = ask(model, kernels.take(pixels.rows, new), skipped, count - len(asked), random)
        return self._places(np.r_[asked, pixels.numbers[new[chosen]]])

    def _space_for_clusters(self, classes: int | None, tuning: Tuning) -> Space:
        """Where spectra fall into clear groups, those are the clusters. Only where they do not may context decide."""
        space, context = self._spaces.for_clusters, self._spaces.context
        if not classes or context is None:
            return space
        x = space.embed(self.candidates.fair.rows)
        found, group = landmarks_of(x, classes, self._random(_CLUSTERING))
        if 2 * natural_parts(found.centres, tuning.links) > classes:
            return space
        if grouping.overlap(x, grouping.ward(found.centres, found.sizes, classes)[group]) <= OVERLAPPING:
            return space
        count, random = FIELDS_A_CLASS * classes, self._random(_DIVIDING)
        half = self.candidates.scene[::2]  # enough for a yes or no
        return space if as_fields(self._spaces.for_fields, half, count, random) is None else context

    def cluster_model(self, tuning: Tuning = TUNED) -> tuple[Model, str]:
        """A model whose classes are clusters, and a note if they are not just as asked."""
        classes, rows, clipped_rows = self.settings.classes, self.candidates.fair.rows, self.candidates.clipped.rows
        clipped_apart = len(clipped_rows) > 0 and self.candidates.clipped_share >= CLIPPED_CLUSTER and classes != 1
        if classes and clipped_apart:
            classes -= 1
        space = self._space_for_clusters(classes, tuning)
        landmarks = landmarks_of(space.embed(rows), classes, self._random(_CLUSTERING))[0]
        found = cluster(landmarks, space, classes, tuning, self._random(_CLUSTERING, 1), self._workers.checkpoint)
        centres, group, (targets, weights) = landmarks.centres, found.group, found.graph
        clipped = np.full(len(group), rows[0, FAULT] == Fault.CLIPPED)
        if len(clipped_rows):
            centre = space.embed(clipped_rows).mean(axis=0, keepdims=True)
            closest = grouping.nearest(centre, kernels.Distances(centres))[0][0, 0]
            group = np.r_[group, group.max() + 1 if clipped_apart else group[closest]]
            centres, clipped = np.vstack([centres, centre]), np.r_[clipped, True]
            targets, weights = (np.pad(edges, ((0, 1), (0, 0))) for edges in (targets, weights))
        numbers, none = np.arange(1, group.max() + 2, dtype=np.uint8), np.zeros(len(group), bool)
        fills = self.settings.uses_neighbours
        model = Model(
            self.basis, self.reference, fills, space, centres, numbers, group, targets, weights, clipped, none, none
        )
        return replace(model, metadata=self.observation.metadata), found.note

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
        labels, rows, spectra = labels[usable], rows[usable], spectra[usable]
        clipped = rows[:, FAULT] == Fault.CLIPPED
        small = self._oddness.are_small(rows) & ~clipped if self._oddness else np.zeros(len(rows), bool)
        examples = Examples(rows, spectra, labels[:, 2], np.ones(len(rows)), small, np.zeros(len(rows), bool))
        # The labels of small things are too few to show what smoothing costs them.
        against_context = 1 + (self._oddness.prominence if self._oddness else 0)
        offered = tuple(
            (each, handicap * against_context if each.is_context_alone else handicap)
            for each, handicap in self._spaces.candidates
        )
        space = choose_space(offered, examples, RIDGE)
        # A small thing is rightly unlike the labels around it, and a small field has the context of its neighbours.
        plausible, second_opinion = np.zeros(len(rows), bool), self._spaces.second_opinion(space)
        if second_opinion:
            plausible = are_plausible(second_opinion[0].embed(rows), labels[:, 2], second_opinion[1])
        suggested = doubt(space.embed(rows), labels[:, 2], small | clipped, plausible)
        review = Review(labels, np.column_stack([labels, suggested])[suggested > 0], note)
        return replace(examples, doubted=suggested > 0), space, review

    def labelled_model(self, labels: np.ndarray, names: Mapping[int, str] | None = None) -> tuple[Model, Review]:
        """From rows of line, sample and class (n, 3)."""
        examples, space, review = self.examples(labels)
        model = fit_model(self.basis, self.reference, self.settings.uses_neighbours, space, examples, RIDGE)
        metadata = self.observation.metadata
        return replace(model, names=dict(names or {}), metadata=metadata), review

    def map(self, model: Model, tuning: Tuning = TUNED) -> Iterator[MapBlock]:
        theta = self.settings.theta
        rows: Iterator[np.ndarray] = (self._rows.read(*span) for span in spans(self.lines * self.samples, theta))
        if not self._rows.serves(model.space):
            rows = Reading(self.observation, self.basis, self._workers).rows(fill=True, smooth=False)
        return map_blocks(rows, self.samples, Propagator(model, tuning), theta, self._workers, bool(self.blank))

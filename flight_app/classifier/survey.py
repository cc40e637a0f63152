"""Learning from a whole capture: features once, then anchors, clusters and class maps from them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from flight_app import kernels
from flight_app.classifier import anchors
from flight_app.classifier.clustering import anchors_needed, cluster, natural_parts
from flight_app.classifier.features import FAULT, RESIDUAL, SPECTRUM, WIDTH, Basis, fit_basis
from flight_app.classifier.labels import check_labels
from flight_app.classifier.mapping import FaultCounts, MapBlock, feature_rows, map_blocks
from flight_app.classifier.model import RIDGE, Examples, Model, choose_space, fit_model
from flight_app.classifier.observation import Observation
from flight_app.classifier.propagation import Propagator
from flight_app.classifier.reference import fit_reference
from flight_app.classifier.sampling import Reservoir, sample_at, sample_pixels
from flight_app.classifier.screen_fitting import blank_note, fit_screen
from flight_app.classifier.screening import Fault
from flight_app.classifier.settings import TUNED, Settings, Tuning
from flight_app.classifier.spaces import fit_spaces
from flight_app.classifier.streams import Scratch, Workers, spans
from flight_app.errors import InputError
from flight_app.limits import MAX_ANCHORS

SAMPLE_PIXELS = 8192
ODD_PIXELS = 32
CLIPPED_ANCHORS = 3
CLIPPED_CLUSTER = 0.01  # saturated regions are a cluster of their own from this share of the scene
OVERLAPPING = 0.22  # see anchors.overlap
FIELDS_A_CLASS = 5
FIELDS_COVERED = 0.17  # of the variance, left within the anchors' groups
_SAMPLING, _PROPOSING, _CLUSTERING, _DIVIDING = range(4)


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
        self.observation, self.settings, self._scratch, self._workers = observation, settings, scratch, workers
        self.lines, self.samples, _ = observation.source.shape
        pixels = sample_pixels(observation)
        screen = basis.screen if basis else fit_screen(pixels, observation)
        self.blank = blank_note(pixels, screen)
        spectra, fault = screen.apply_to_sample(pixels)
        self.reference = fit_reference(spectra[fault == Fault.NONE] if (fault == Fault.NONE).any() else spectra[:1])
        del pixels, spectra
        self.basis = basis or fit_basis(observation, screen, workers, noise_adjusted=settings.features != "pca")
        self.faults = FaultCounts(self.samples, self.basis)
        spatial = settings.uses_neighbours
        self._sample(feature_rows(observation.source, self.basis, workers, self.faults, spatial, spatial), allowed)
        self._spaces = fit_spaces(self.scene_rows, settings.features, self.basis)
        self._divisions: dict[int, np.ndarray | None] = {}

    def serves(self, observation: Observation, settings: Settings) -> bool:
        """Whether its features and anchors are those that a new survey of the same lines would have."""
        same = (getattr(self.settings, name) == getattr(settings, name) for name in ("features", "anchors", "seed"))
        own = self.observation
        return all(same) and own.metadata == observation.metadata and own.calibration is observation.calibration

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, purpose])

    def _sample(self, chunks: Iterator[np.ndarray], allowed: np.ndarray | None) -> None:
        """One sample of the scene, one of the pixels that may be anchors, and one of the saturated regions."""
        random, first, clipped_pixels = self._random(_SAMPLING), 0, 0
        scene, odd = Reservoir(SAMPLE_PIXELS, WIDTH), Reservoir(ODD_PIXELS, WIDTH)
        candidates = scene if allowed is None else Reservoir(SAMPLE_PIXELS, WIDTH)
        clipped = Reservoir(MAX_ANCHORS, WIDTH)
        for rows in chunks:
            self._scratch.append(rows)
            drawn = random.random(len(rows))
            may_be_anchor = True if allowed is None else allowed.ravel()[first : first + len(rows)]
            if (is_clipped := rows[:, FAULT] == Fault.CLIPPED).any():
                clipped.offer(first, rows, np.where(is_clipped & may_be_anchor, drawn, np.inf))
                clipped_pixels += int(np.count_nonzero(is_clipped))
            keys = drawn
            keys[rows[:, FAULT] > Fault.NOISY] = np.inf
            scene.offer(first, rows, keys)
            if allowed is not None:
                keys = np.where(may_be_anchor, keys, np.inf)
                candidates.offer(first, rows, keys)
            # A fair sample may miss a ship. The pixel that PCA explains least is offered as well.
            oddest = int((rows[:, RESIDUAL] * (keys < np.inf)).argmax())
            if keys[oddest] < np.inf:
                odd.offer(first + oddest, rows[oddest, None], -rows[oddest, None, RESIDUAL])
            first += len(rows)
        self._clipped_pixels, self._clipped_rows = clipped.contents()
        self._clipped_share = clipped_pixels / first
        self.scene_rows = scene.contents()[1] if len(scene.contents()[1]) else self._clipped_rows
        if not len(self.scene_rows):
            raise InputError("no pixel is usable: all are dead, saturated, lost or not finite")
        pixels, rows = (np.concatenate(both) for both in zip(candidates.contents(), odd.contents(), strict=True))
        if not len(pixels):  # the saturated regions are all that there is
            pixels, rows = self._clipped_pixels, self._clipped_rows
            self._clipped_pixels, self._clipped_rows = pixels[:0], rows[:0]
        if not len(pixels):
            raise InputError("the anchor mask allows no usable pixel")
        self._pixels, unique = np.unique(pixels, return_index=True)
        self._rows = rows[unique]

    def _fields(self, count: int) -> np.ndarray | None:
        """The candidates in `count` groups of like context; None if the scene is too fine-grained for so few."""
        if self._spaces.for_fields and count not in self._divisions:
            self._workers.checkpoint()
            x = self._spaces.for_fields.embed(self._rows)
            group = anchors.divide(x, count, self._random(_DIVIDING))
            self._divisions[count] = group if anchors.unexplained(x, group) < FIELDS_COVERED else None
        return self._divisions.get(count)

    @cached_property
    def proposed(self) -> np.ndarray:
        """Line and sample (m, 2) of the pixels most worth labelling, in reading order."""
        random, count = self._random(_PROPOSING), self.settings.anchors
        pixels = self._propose_clipped(count, random)
        if count := count - len(pixels):
            space, group = self._spaces.for_fields, self._fields(count)
            if space is None or group is None:
                space = self._spaces.for_anchors
                group = anchors.divide(space.embed(self._rows), count, random)
            x = space.embed(self._rows)
            chosen = anchors.cover_strays(self._rows[:, SPECTRUM], x, anchors.typical_members(x, group))
            pixels = np.r_[pixels, self._pixels[anchors.top_up(chosen, len(self._pixels), count, random)]]
        return np.stack(np.divmod(np.sort(pixels), self.samples), axis=1)

    def _propose_clipped(self, anchor_count: int, random: np.random.Generator) -> np.ndarray:
        """Saturated regions show little, so a few anchors do for them however wide they are."""
        count = min(max(round(self._clipped_share * anchor_count), int(anchor_count > 1)), CLIPPED_ANCHORS)
        count = max(count, anchor_count - len(self._pixels))
        if not count or not len(self._clipped_pixels):
            return self._clipped_pixels[:0]
        x = self._clipped_rows[:, SPECTRUM]
        chosen = anchors.typical_members(x, anchors.kmeans(x, count, random))
        return self._clipped_pixels[anchors.top_up(chosen, len(x), count, random)]

    def unanswered(self) -> np.ndarray:
        """The proposed anchors as labels (m, 3) of class 0."""
        return np.pad(self.proposed, ((0, 0), (0, 1)))

    def _landmarks(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count = anchors_needed(self.settings.classes)
        return anchors.centroids(x, anchors.kmeans(x, count, self._random(_CLUSTERING)))

    def cluster_model(self, tuning: Tuning = TUNED) -> tuple[Model, str]:
        """A model whose classes are clusters, and a note if they are not just as asked."""
        space, classes = self._spaces.for_clusters, self.settings.classes
        clipped_apart = len(self._clipped_rows) > 0 and self._clipped_share >= CLIPPED_CLUSTER and classes != 1
        if classes and clipped_apart:
            classes -= 1
        x = space.embed(self._rows)
        centres, sizes, group = self._landmarks(x)
        # Where spectra fall into clear groups, those are the clusters. Only where they do not may context decide.
        context = self._spaces.context
        if classes and context and context is not space and 2 * natural_parts(centres, tuning.links) <= classes:
            overlapping = anchors.overlap(x, anchors.ward(centres, sizes, classes)[group]) > OVERLAPPING
            if overlapping and self._fields(FIELDS_A_CLASS * classes) is not None:
                space = context
                centres, sizes, _ = self._landmarks(space.embed(self._rows))
        found = cluster(centres, sizes, classes, tuning, self._workers.checkpoint)
        group, (targets, weights) = found.group, found.graph
        clipped = np.full(len(group), self._rows[0, FAULT] == Fault.CLIPPED)
        if len(self._clipped_rows):
            centre = space.embed(self._clipped_rows).mean(axis=0, keepdims=True)
            closest = anchors.nearest(centre, kernels.Distances(centres))[0][0, 0]
            group = np.r_[group, group.max() + 1 if clipped_apart else group[closest]]
            centres, clipped = np.vstack([centres, centre]), np.r_[clipped, True]
            targets, weights = (np.pad(edges, ((0, 1), (0, 0))) for edges in (targets, weights))
        numbers = np.arange(1, group.max() + 2, dtype=np.uint8)
        model = Model(
            self.basis, self.settings.uses_neighbours, space, centres, numbers, group, targets, weights, clipped
        )
        return replace(model, reference=self.reference, metadata=self.observation.metadata), found.note

    def examples(self, labels: np.ndarray) -> tuple[Examples, np.ndarray, str]:
        """From rows of line, sample and class (n, 3): those that can be used, twice, and a note of the others."""
        labels = check_labels(labels, self.lines, self.samples)
        labels = labels[labels[:, 2] > 0]
        pixels = labels[:, 0] * self.samples + labels[:, 1]
        rows = np.concatenate([self._scratch.read(pixel, pixel + 1) for pixel in pixels.tolist()])
        usable = (rows[:, FAULT] <= Fault.NOISY) | (rows[:, FAULT] == Fault.CLIPPED)
        if not usable.any():
            raise InputError("every labelled pixel is dead, saturated, lost or not finite")
        note = ""
        if not usable.all():
            line, sample, _ = labels[~usable][0]
            note = f"labels on bad pixels were not used: {(~usable).sum()}, the first at line {line}, sample {sample}"
        labels = labels[usable]
        spectra = self.basis.screen.apply_to_sample(sample_at(self.observation, labels[:, :2]))[0]
        return Examples(rows[usable], spectra, labels[:, 2], np.ones(len(labels))), labels, note

    def labelled_model(self, labels: np.ndarray, names: Mapping[int, str] | None = None) -> tuple[Model, str]:
        """A model from rows of line, sample and class (n, 3), and a note if some could not be used."""
        examples, _, note = self.examples(labels)
        space = choose_space(self._spaces.candidates, examples, RIDGE)
        model = fit_model(self.basis, self.settings.uses_neighbours, space, examples, self.scene_rows, RIDGE)
        return replace(
            model, names=dict(names or {}), reference=self.reference, metadata=self.observation.metadata
        ), note

    def map(self, model: Model, tuning: Tuning = TUNED) -> Iterator[MapBlock]:
        theta = self.settings.theta
        rows = (self._scratch.read(start, stop) for start, stop in spans(self.lines * self.samples, theta))
        return map_blocks(rows, self.samples, Propagator(model, tuning), theta, self._workers, bool(self.blank))

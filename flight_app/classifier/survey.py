"""Learning from a whole capture: features once, then anchors, clusters and class maps from them."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from flight_app.classifier import anchors
from flight_app.classifier.clustering import anchors_needed, cluster, natural_parts
from flight_app.classifier.features import FAULT, RESIDUAL, SPECTRUM, fit_basis
from flight_app.classifier.mapping import FaultCounts, MapBlock, feature_rows, map_blocks
from flight_app.classifier.model import Model, fit_model
from flight_app.classifier.sampling import Reservoir
from flight_app.classifier.screening import Fault
from flight_app.classifier.settings import TUNED, Settings, Tuning
from flight_app.classifier.spaces import fit_spaces
from flight_app.classifier.streams import Scratch, Source, Workers, spans
from flight_app.errors import InputError
from flight_app.limits import MAX_CLASS, MAX_LABELS

SAMPLE_PIXELS = 8192
ODD_PIXELS = 32
OVERLAPPING = 0.22  # see anchors.overlap
FIELDS_A_CLASS = 5
FIELDS_COVERED = 0.17  # of the variance, left within the anchors' groups
_SAMPLING, _PROPOSING, _CLUSTERING, _DIVIDING = range(4)


class Survey:
    """Reads the capture and leaves its features in `scratch`.

    `arrived` (lines,) marks the lines that exist; `allowed` (lines, samples) limits where anchors lie.
    """

    def __init__(
        self,
        source: Source,
        scratch: Scratch,
        workers: Workers,
        settings: Settings,
        arrived: np.ndarray | None = None,
        allowed: np.ndarray | None = None,
    ) -> None:
        self.settings, self._scratch, self._workers = settings, scratch, workers
        self.lines, self.samples, _ = source.shape
        arrived = np.ones(self.lines, bool) if arrived is None else arrived
        self.basis = fit_basis(source, arrived, workers, noise_adjusted=settings.features != "pca")
        self.faults = FaultCounts(self.samples, self.basis)
        spatial = settings.uses_neighbours
        self._sample(feature_rows(source, self.basis, workers, self.faults, spatial, spatial), allowed)
        self._spaces = fit_spaces(self._scene_rows, settings.features, self.basis.coherence)
        self._divisions: dict[int, np.ndarray | None] = {}

    def _random(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, purpose])

    def _sample(self, chunks: Iterator[np.ndarray], allowed: np.ndarray | None) -> None:
        """One sample of the scene, and one of the pixels that may be anchors."""
        random, first = self._random(_SAMPLING), 0
        scene, odd = Reservoir(SAMPLE_PIXELS), Reservoir(ODD_PIXELS)
        candidates = scene if allowed is None else Reservoir(SAMPLE_PIXELS)
        for rows in chunks:
            self._scratch.append(rows)
            keys = random.random(len(rows))
            keys[rows[:, FAULT] > Fault.NOISY] = np.inf
            scene.offer(first, rows, keys)
            if allowed is not None:
                keys = np.where(allowed.ravel()[first : first + len(rows)], keys, np.inf)
                candidates.offer(first, rows, keys)
            # A fair sample may miss a ship. The pixel that PCA explains least is offered as well.
            oddest = int((rows[:, RESIDUAL] * (keys < np.inf)).argmax())
            if keys[oddest] < np.inf:
                odd.offer(first + oddest, rows[oddest, None], -rows[oddest, None, RESIDUAL])
            first += len(rows)
        self._scene_rows = scene.contents()[1]
        if not len(self._scene_rows):
            raise InputError("no pixel is usable: all are dead, saturated, lost or not finite")
        pixels, rows = (np.concatenate(both) for both in zip(candidates.contents(), odd.contents(), strict=True))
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
        space, group = self._spaces.for_fields, self._fields(count)
        if space is None or group is None:
            space = self._spaces.for_anchors
            group = anchors.divide(space.embed(self._rows), count, random)
        x = space.embed(self._rows)
        chosen = anchors.cover_strays(self._rows[:, SPECTRUM], x, anchors.typical_members(x, group))
        pixels = np.sort(self._pixels[anchors.top_up(chosen, len(self._pixels), count, random)])
        return np.stack(np.divmod(pixels, self.samples), axis=1)

    def unanswered(self) -> np.ndarray:
        """The proposed anchors as labels (m, 3) of class 0."""
        return np.pad(self.proposed, ((0, 0), (0, 1)))

    def _landmarks(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count = anchors_needed(self.settings.classes)
        return anchors.centroids(x, anchors.kmeans(x, count, self._random(_CLUSTERING)))

    def cluster_model(self, tuning: Tuning = TUNED) -> tuple[Model, str]:
        """A model whose classes are clusters, and a note if they are not just as asked."""
        space, classes = self._spaces.for_clusters, self.settings.classes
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
        numbers = np.arange(1, found.group.max() + 2, dtype=np.uint8)
        fills = self.settings.uses_neighbours
        return Model(self.basis, fills, space, centres, numbers, found.group, *found.graph), found.note

    def labelled_model(self, labels: np.ndarray, names: Mapping[int, str] | None = None) -> tuple[Model, str]:
        """A model from rows of line, sample and class (n, 3), and a note if some could not be used."""
        labels = check_labels(labels, self.lines, self.samples)
        labels = labels[labels[:, 2] > 0]
        pixels = labels[:, 0] * self.samples + labels[:, 1]
        rows = np.concatenate([self._scratch.read(pixel, pixel + 1) for pixel in pixels.tolist()])
        usable = rows[:, FAULT] <= Fault.NOISY
        if not usable.any():
            raise InputError("every labelled pixel is dead, saturated, lost or not finite")
        note = ""
        if not usable.all():
            line, sample, _ = labels[~usable][0]
            note = f"labels on bad pixels were not used: {(~usable).sum()}, the first at line {line}, sample {sample}"
        fills, candidates = self.settings.uses_neighbours, self._spaces.candidates
        answered = rows[usable], labels[usable, 2]
        return fit_model(self.basis, fills, candidates, *answered, self._scene_rows, names or {}), note

    def map(self, model: Model, tuning: Tuning = TUNED) -> Iterator[MapBlock]:
        theta = self.settings.theta
        rows = (self._scratch.read(start, stop) for start, stop in spans(self.lines * self.samples, theta))
        return map_blocks(rows, self.samples, model, theta, self._workers, tuning)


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

"""Adds a capture's labels to a model, without the captures that it was learned from."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.grouping import nearest, ward
from flight_app.classifier.common.streams import Scratch, Workers
from flight_app.classifier.features.basis import CONTEXT, FAULT, PCA, UNFILTERED, Basis, fit_basis
from flight_app.classifier.features.spaces import Space, fit_spaces
from flight_app.classifier.light.reference import fit_reference
from flight_app.classifier.mapping import MapBlock
from flight_app.classifier.matching import Match, match_sample
from flight_app.classifier.model.model import Examples, Model, choose_space, fit_model
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.sampling import SAMPLE_PIXELS, PixelSample, sample_at, sample_pixels
from flight_app.classifier.sensor.screen_fitting import FEW_PIXELS, fit_screen
from flight_app.classifier.sensor.screening import Fault, Screen
from flight_app.classifier.settings import Settings
from flight_app.classifier.survey import Survey
from flight_app.errors import InputError
from flight_app.metadata import Metadata

MOST_ANCHORS = 160  # or as many as the model had: this bounds its size, and its cost a pixel
RIDGE = 0.1  # more than for one capture: no correction is perfect, so labels of two captures may disagree
SHARED = 0.1  # of the capture must be of classes that the model knows, to match its light by
_UNMATCHED = (
    "this capture's light could not be matched to the model's, so only a stated exposure and sun angle are allowed for;"
    " label some ground that the model knows as well"
)


def require_labelled(model: Model) -> None:
    if model.spectra is None:
        raise InputError("a model of clusters has no labels to add to: extend one that was learned from labels")


class Extension:
    """Surveys the capture in the model's light and features. `labels` (n, 3) have the model's class numbers."""

    def __init__(
        self,
        base: Model,
        observation: Observation,
        labels: np.ndarray,
        scratch: Scratch,
        workers: Workers,
        settings: Settings,
        allowed: np.ndarray | None,
    ) -> None:
        settings = replace(settings, features=_features(base, settings.features))
        sample = sample_pixels(observation)
        if base.clipped.all():
            base = _rescaled(base, fit_screen(sample, observation), observation.metadata)
        match = _match_by_shared_classes(base, observation, sample, labels[labels[:, 2] > 0])
        screen, is_unmatched = match.screen, match.light is None and not match.blank
        if is_unmatched:
            expected = observation.metadata.brightness_beside(base.metadata) or 1.0
            screen = screen.in_light(np.full(base.bands, expected), np.zeros(base.bands))
        spectra, fault = screen.apply_to_sample(sample)
        spectra = spectra[fault == Fault.NONE]
        earlier_share = _earlier_share(base, len(spectra))
        random = np.random.default_rng(base.captures)
        earlier = base.reference.draw(SAMPLE_PIXELS, random)
        basis = replace(base.basis, screen=screen)
        if earlier_share < 1:
            basis = fit_basis(observation, screen, workers, settings.features != "pca", earlier, earlier_share)
            basis = _with_context_of(base, basis)
        self.survey = Survey(observation, scratch, workers, settings, allowed, basis)
        added, _, self.review = self.survey.examples(labels)
        if is_unmatched:
            self.review = replace(self.review, note="; ".join(filter(None, (self.review.note, _UNMATCHED))))

        old = _earlier_examples(base, basis)
        both = Examples(*(np.concatenate(pair) for pair in zip(vars(old).values(), vars(added).values(), strict=True)))
        both = both.picked(~both.doubted)
        # The anchors stand in for the earlier captures, whose context is not kept.
        rows = _pooled(
            old.rows if base.clipped.all() else old.rows[~base.clipped], self.survey.candidates.scene, earlier_share
        )
        all_rounder, *others = fit_spaces(rows, settings.features, basis).candidates
        # Any other space rests on one capture's noise or context, so a model does not take one up later.
        offered = all_rounder, *(each for each in others if each[0].name == base.space.name)
        space = choose_space(offered, both, RIDGE)
        merged = _merged(both, space, max(MOST_ANCHORS, len(old.labels)))
        spectra = _pooled(earlier, spectra, earlier_share)
        rails = replace(base.basis.screen.rails, keeps_clipped=True, saturation=screen.rails.saturation)
        stored = replace(basis, screen=replace(base.basis.screen, rails=rails))
        model = fit_model(stored, fit_reference(spectra), base.fills, space, merged, RIDGE)
        metadata = replace(
            base.metadata,
            wavelengths=base.metadata.wavelengths or observation.metadata.wavelengths,
            band_names=base.metadata.band_names or observation.metadata.band_names,
        )
        self.model = replace(model, metadata=metadata, captures=base.captures + 1)

    def map(self) -> Iterator[MapBlock]:
        """A labelled pixel keeps its label, though its anchor may have been merged."""
        for block in self.survey.map(self.model):
            line, sample, label = (self.review.used - [block.first_line, 0, 0]).T
            here = (line >= 0) & (line < len(block.labels))
            block.labels[line[here], sample[here]] = label[here]
            block.confidence[line[here], sample[here]] = block.confidence[line[here], sample[here]].clip(1)
            yield block


def _features(base: Model, asked: str) -> str:
    """A model that never mixed in a neighbour, or has the paper's features, stays so."""
    features = "pca" if base.space.name == "pca" else asked if base.fills else "pixel"
    if asked not in ("auto", features) or (features == "pca") != (base.space.name == "pca"):
        raise InputError(f"the model has {base.space.name} features, and cannot be extended with {asked}")
    return features


def _rescaled(base: Model, screen: Screen, metadata: Metadata) -> Model:
    """A model that has seen only saturated cloud has no light or scale of its own, and takes this capture's."""
    old, lessons = base.basis.screen, base.lessons
    assert lessons
    ratio = np.divide(screen.gain, old.gain, where=old.gain > 0, out=np.zeros(base.bands))
    lessons = replace(lessons, spectra=(lessons.spectra - old.black) * ratio + screen.black)
    return replace(base, basis=replace(base.basis, screen=screen), lessons=lessons, metadata=metadata)


def _earlier_share(base: Model, usable_pixels: int) -> float:
    """Each capture counts alike in the statistics, unless it is all cloud."""
    if usable_pixels < FEW_PIXELS:
        return 1.0
    return 0.0 if base.clipped.all() else base.captures / (base.captures + 1)


def _with_context_of(base: Model, basis: Basis) -> Basis:
    """Smoothed features cannot be made again without their neighbours, so a model that uses them keeps its MNF."""
    if not base.space.needs_context:
        return basis
    first = UNFILTERED.start - PCA.start
    axes = np.hstack([basis.axes[:, :first], base.basis.axes[:, first:]])
    return replace(basis, axes=axes, coherence=base.basis.coherence)


def _match_by_shared_classes(base: Model, observation: Observation, sample: PixelSample, labels: np.ndarray) -> Match:
    """New classes must not be taken for old ones in other light, so their pixels have no say."""
    screen = replace(base.basis.screen, rails=replace(base.basis.screen.rails, keeps_clipped=True))
    own = fit_screen(sample, observation)
    spectra, labelled = (own.apply_to_sample(each)[0] for each in (sample, sample_at(observation, labels[:, :2])))
    shared = np.isin(labels[:, 2], base.classes)[nearest(spectra, kernels.Distances(labelled))[0][:, 0]]
    among = shared if shared.mean() >= SHARED else np.zeros_like(shared)
    return match_sample(replace(base, basis=replace(base.basis, screen=screen)), observation, sample, among)


def _earlier_examples(model: Model, basis: Basis) -> Examples:
    lessons = model.lessons
    assert lessons
    rows = basis.field_rows(lessons.spectra)
    if model.space.needs_context:
        rows[:, CONTEXT] = lessons.context
    rows[:, FAULT] = np.where(model.clipped, Fault.CLIPPED, Fault.NONE)
    return Examples(
        rows,
        lessons.spectra.astype(np.float32),
        model.classes[model.answers],
        lessons.weights,
        model.small,
        model.doubted,
    )


def _pooled(earlier: np.ndarray, added: np.ndarray, earlier_share: float) -> np.ndarray:
    """SAMPLE_PIXELS rows of both, repeated if they are few."""
    count = round(SAMPLE_PIXELS * earlier_share)
    parts = (earlier, count), (added, SAMPLE_PIXELS - count)
    return np.concatenate([rows[np.arange(wanted) * len(rows) // max(wanted, 1)] for rows, wanted in parts])


def _merged(examples: Examples, space: Space, count: int) -> Examples:
    """At most `count` examples, or one of each kind: the closest of the same class become their mean."""
    if len(examples.labels) <= count:
        return examples
    kind = 4 * examples.labels.astype(int) + 2 * examples.small + (examples.rows[:, FAULT] == Fault.CLIPPED)
    group = ward(space.embed(examples.rows), examples.weights, max(count, len(set(kind))), kind)
    weights = np.bincount(group, examples.weights)
    share = (examples.weights / weights[group]).astype(np.float32)[:, None]
    rows, spectra = (kernels.group_sums(x * share, group, len(weights)) for x in (examples.rows, examples.spectra))
    first = np.unique(group, return_index=True)[1]
    rows[:, FAULT] = examples.rows[first, FAULT]
    return Examples(rows, spectra, examples.labels[first], weights, examples.small[first], examples.doubted[first])

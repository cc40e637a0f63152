"""Adds a capture's labels to a model, without the captures that it was learned from."""

from collections import Counter
from dataclasses import replace

import numpy as np

from flight_app.classifier.common.streams import Scratch, Workers
from flight_app.classifier.features.basis import fit_basis
from flight_app.classifier.features.spaces import fit_spaces
from flight_app.classifier.light.reference import fit_reference
from flight_app.classifier.matching import match_to_teach
from flight_app.classifier.model import extension
from flight_app.classifier.model.model import Examples, Model, choose_space, fit_model, labels_of_each
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.sampling import SAMPLE_PIXELS, sample_pixels
from flight_app.classifier.sensor.screen_fitting import fit_screen
from flight_app.classifier.sensor.screening import Fault
from flight_app.classifier.settings import Settings
from flight_app.classifier.survey import Survey

MOST_ANCHORS = 160  # or as many as the model had: this bounds its size, and its cost a pixel
_UNMATCHED = (
    "this capture's light could not be matched to the model's, so only a stated exposure and sun angle are allowed for;"
    " label some ground that the model knows as well"
)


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
        settings = replace(settings, features=extension.features_for(base, settings.features))

        # Bring the capture into the model's light.
        sample = sample_pixels(observation)
        base = replace(base, basis=replace(base.basis, screen=replace(base.basis.screen, seeks_saturation=True)))
        if base.clipped.all():
            base = extension.in_scale_of(base, fit_screen(sample, observation), observation.metadata)
        screen, is_matched = match_to_teach(base, observation, sample, labels[labels[:, 2] > 0])

        # Learn the components again, from this capture and from spectra drawn to stand for the earlier ones.
        spectra, fault = screen.apply_to_sample(sample)
        spectra = spectra[fault == Fault.NONE]
        earlier_share = extension.share_of_earlier(base, len(spectra))
        random = np.random.default_rng(base.captures)
        earlier = base.reference.draw(SAMPLE_PIXELS, random)
        basis = replace(base.basis, screen=screen)
        if earlier_share < 1:
            basis = fit_basis(observation, screen, workers, settings.features != "pca", earlier, earlier_share)
            basis = extension.with_context_of(base, basis)
        self.survey = Survey(observation, scratch, workers, settings, allowed, basis)
        added, _, self.review = self.survey.examples(labels)
        if not is_matched:
            self.review = replace(self.review, note="; ".join(filter(None, (self.review.note, _UNMATCHED))))

        # Learn a model from the examples of both.
        old = extension.examples_of(base, basis)
        both = Examples.joined([old, added])
        # The anchors stand in for the earlier captures, whose context is not kept.
        rows = extension.pooled(
            old.rows if base.clipped.all() else old.rows[~base.clipped], self.survey.candidates.scene, earlier_share
        )
        first, *others = fit_spaces(rows, settings.features, basis).for_classes
        # Any other space rests on one capture's noise or context, so a model does not take one up later.
        offered = (first, *others) if base.space.name != first.name else (first,)
        space = choose_space(offered, extension.without_repeats(old, added, first))
        merged = extension.merged(both, space, max(MOST_ANCHORS, len(old.labels)))
        spectra = extension.pooled(earlier, spectra, earlier_share)
        levels = replace(base.basis.screen.levels, saturation=screen.levels.saturation)
        stored = replace(basis, screen=replace(base.basis.screen, levels=levels))
        model = fit_model(stored, fit_reference(spectra), base.fills, space, merged)
        model = extension.refitted(model, base, both)
        examples = Counter(base.examples) + Counter(labels_of_each(added.labels, added.weights))
        metadata = replace(
            base.metadata,
            wavelengths=base.metadata.wavelengths or observation.metadata.wavelengths,
            band_names=base.metadata.band_names or observation.metadata.band_names,
        )
        self.model = replace(
            model,
            metadata=metadata,
            captures=base.captures + 1,
            taught_by=(*base.taught_by, self.survey.fingerprint),
            calibration=base.calibration,
            examples=dict(examples),
        )

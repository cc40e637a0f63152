"""Estimates, with no labels, how a capture's light differs from that in which a model was learned.

The likelihood has several peaks. They are compared on a few broad channels, and the best is refined band by band.
"""

from dataclasses import replace

import numpy as np

from flight_app import kernels
from flight_app.base.value_class import value_class
from flight_app.classifier.light.invariant import InvariantClassifier, Opinion
from flight_app.classifier.light.likelihood import Guess, Likelihood, Pairing
from flight_app.classifier.light.reference import Reference
from flight_app.classifier.light.variation import Channels
from flight_app.classifier.sensor.sampling import thinned

BROAD_CHANNELS, SEARCH_PIXELS = 24, 192
# Deviations of the overall gain's logarithm. The air alone may change it so much, where sun and exposure are stated.
STATED_EXPOSURE, ANY_EXPOSURE = 0.25, 1.0
PLAINLY_NEARER = 0.7  # times the distance to the training spectra, for one brightness to overrule another
NEAR_ENOUGH = 0.1  # deviations; a stated brightness that comes about so close is not overruled
# Times the usual squared distance. Under the first, the light of the first lines holds for the whole capture with no
# further search. Over the second, the search has failed.
EXPLAINED, UNEXPLAINED = 1.3, 25.0
OTHER_CLASS = 0.02  # the least chance that a pixel belongs with a centre, whatever the invariant classifier says


@value_class
class Light:
    """A spectrum in the model's light is the capture's / gain − offset, with black at zero. Both are (bands,)."""

    gain: np.ndarray
    offset: np.ndarray
    guess: Guess  # the same, as the likelihood takes it


@value_class
class Estimate:
    light: Light
    opinion: Opinion  # of the sample, by the invariant classifier
    distance: np.ndarray  # (n,) squared, of the corrected sample from the reference's centres; usually about one
    colour_change: float  # the deviation of the gain's logarithm over the spectrum
    brightness: float  # the typical gain
    stated: float | None  # what exposure and sun angle predict of that


class LightSearch:
    """For one model and one capture, of which it may be given several samples.

    `taught` (m, bands) are screened training spectra with their `answers`, and `black` is a screened spectrum of
    zeros. Only the `live` bands are used.
    """

    def __init__(
        self,
        reference: Reference,
        taught: np.ndarray,
        answers: np.ndarray,
        black: np.ndarray,
        live: np.ndarray,
        wavelengths: tuple[float, ...] | None,
    ) -> None:
        self.live, self._reference, self._black = live, reference, black.astype(np.float32)
        self._broad, self._fine = (Channels.of(live, wavelengths, most) for most in (BROAD_CHANNELS, len(live)))
        self._to_broad = kernels.Projection(self._broad.weights, -black @ self._broad.weights)
        self.invariant = InvariantClassifier(self._to_broad(taught), answers, self._broad)
        self._centre_classes = kernels.Projection(self.opinion(reference.spectra).scores.T, OTHER_CLASS)
        self._likelihoods: dict[tuple[float, float], tuple[Likelihood, Likelihood]] = {}
        self._expected_lights: dict[float, Light] = {}

    def opinion(self, spectra: np.ndarray) -> Opinion:
        return self.invariant(self._to_broad(spectra))

    def estimate(self, sample: np.ndarray, stated: float | None, earlier: Light | None = None) -> Estimate:
        """The light of screened spectra (n, bands): the one that is expected, or the `earlier` one, unless another is
        plainly likelier.

        `stated` is the brightness that exposure and sun angle predict.
        """
        broad_sample, fine_sample = self._to_broad(sample), (sample - self._black)[:, self.live]
        brightness, opinion = self._brightness(broad_sample, stated)
        broad, fine = self._likelihoods_for(brightness, STATED_EXPOSURE if brightness == stated else ANY_EXPOSURE)
        same_class = self._centre_classes(opinion.scores)
        class_penalties = fine.class_penalties(same_class)
        expected = self._expected_light(fine, brightness if brightness == stated else 1.0)
        lights = [expected] if earlier is None or earlier is expected else [expected, earlier]
        pairings = [fine.pair(fine_sample, class_penalties, each.guess) for each in lights]
        if earlier is None or np.median(pairings[-1].distance) > EXPLAINED:
            rough = _search(broad, broad_sample, broad.class_penalties(same_class), brightness)
            pairings.append(best := self._band_by_band(fine, fine_sample, class_penalties, rough))
            weights = self._fine.weights
            lights.append(Light(np.exp(weights @ best.guess.log_gain), weights @ fine.offset(best.guess), best.guess))
        chosen = self._first_likely_enough(fine, pairings)
        light, distance = lights[chosen], pairings[chosen].distance

        log_gain = light.guess.log_gain
        band_weights = (np.abs(fine.mean) / (0.1 * fine.brightest)).clip(1e-6, 1)  # in a black band, any gain is likely
        colour_change = float(np.sqrt(np.cov(log_gain, aweights=band_weights, bias=True)))
        return Estimate(light, opinion, distance, colour_change, float(np.exp(np.median(log_gain))), stated)

    def _band_by_band(
        self, fine: Likelihood, sample: np.ndarray, class_penalties: np.ndarray, rough: Pairing
    ) -> Pairing:
        # The first step keeps the pairs, since a broad gain is too rough to pair by.
        log_gain = (self._broad.weights[self.live] > 0) @ rough.guess.log_gain
        start = fine.pair(sample, class_penalties, replace(rough.guess, log_gain=log_gain))
        guess = fine.refit(replace(start, centre=rough.centre, distance=rough.distance))
        best = fine.improve(sample, class_penalties, guess)
        if np.median(best.distance) < UNEXPLAINED:
            return best
        # Ground as even as open sea gives the search nothing to pair by, but there the mean spectrum tells the light.
        # Without this, the worst of 16 real pairs of seas falls from 0.97 of its water mapped to 0.27.
        tried = [best, fine.pair(sample, class_penalties, fine.as_the_same_ground(sample))]
        return tried[self._first_likely_enough(fine, tried)]

    def _first_likely_enough(self, likelihood: Likelihood, pairings: list[Pairing]) -> int:
        """The first that is not plainly less likely than the last."""
        costs = likelihood.costs(pairings)
        return int(np.argmax(costs <= costs[-1] + self._reference.tolerance))

    def _expected_light(self, fine: Likelihood, gain: float) -> Light:
        """The same object each time, so that two samples can be seen to agree on it."""
        light = Light(np.where(self.live, gain, 1.0), np.zeros(len(self.live)), fine.plain(np.log(gain)))
        return self._expected_lights.setdefault(gain, light)

    def _brightness(self, sample: np.ndarray, stated: float | None) -> tuple[float, Opinion]:
        """The stated gain, unless a gain of 1 or the ratio of the mean spectra is plainly nearer to what was taught.

        Reflectance files ignore exposure, so 1 is tried: without it, Jasper Ridge's water alone falls from 1.0 to 0.44
        when it states an eighth of the exposure. Without the ratio, eight real scenes at a sixteenth of the exposure,
        not stated, fall from 0.92 to 0.55. From a quarter to four times, the search needs no such help.
        """
        taught = self._to_broad(self._reference.mean[None])
        same_ground = float(np.abs(sample).mean() / (np.abs(taught).mean() + 1e-12)) or 1.0
        first, *others = dict.fromkeys([stated or 1.0, 1.0, same_ground])
        brightness, opinion = first, self.invariant(sample / first)
        least_distance = NEAR_ENOUGH if stated else 0.0
        for other in others:
            other_opinion = self.invariant(sample / other)
            distance = max(np.median(other_opinion.distance), least_distance)
            if distance < PLAINLY_NEARER * np.median(opinion.distance):
                brightness, opinion = other, other_opinion
        return brightness, opinion

    def _likelihoods_for(self, brightness: float, exposure: float) -> tuple[Likelihood, Likelihood]:
        if (brightness, exposure) not in self._likelihoods:
            broad, fine = (
                Likelihood(self._reference, self._black, channels, brightness, exposure)
                for channels in (self._broad, self._fine)
            )
            self._likelihoods = {(brightness, exposure): (broad, fine)}
        return self._likelihoods[brightness, exposure]


def _search(likelihood: Likelihood, sample: np.ndarray, class_penalties: np.ndarray, brightness: float) -> Pairing:
    """On a few pixels, from the light that is expected and from that of the same ground; then on all."""
    few, few_penalties = thinned(sample, SEARCH_PIXELS), thinned(class_penalties, SEARCH_PIXELS)
    starts = likelihood.plain(np.log(brightness)), likelihood.as_the_same_ground(few)
    tried = [likelihood.improve(few, few_penalties, start) for start in starts]
    best = tried[int(likelihood.costs(tried).argmin())]
    return likelihood.improve(sample, class_penalties, best.guess)

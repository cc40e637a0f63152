"""How likely a capture's spectra are in some light, and a step towards a likelier one.

A spectrum y of the capture is a centre μ of the reference, seen in other light:

    y = g ⊙ (μ + Hᵀh + ε),

with a gain g for each channel, the parts H of the haze in amounts h, and a scatter ε that follows Student's t.
`pair` and `refit` are the two steps of hard EM. How many pixels each centre gets plays no part, so the mix of
classes may be any.
"""

import numpy as np

from flight_app import kernels
from flight_app.base.value_class import value_class
from flight_app.classifier.common.moments import block_diagonal
from flight_app.classifier.light.reference import Reference, whitener
from flight_app.classifier.light.variation import Channels

# Pixels are not independent, and other ground passes for other light the more easily, the fewer the bands. So a
# sample of any size weighs against the prior as so many pixels for each dimension.
EVIDENCE = 10
TAILS = 6.0  # degrees of freedom of Student's t: a far pixel pulls less than a near one
NEAR = 5.0  # times a centre's usual squared distance; further pixels are left out, unless too few are nearer
LEAST_GROUND = 0.15  # so much of a capture is taken to be ground that the model knows. The rest may be cloud
OUTLIER_COST = 2.0  # a dimension: however far a pixel is, it costs only so much more than that ground
GUIDANCE = 16.0  # the weight of the invariant classifier's opinion; from 6 to 60 little changes
STEPS = 3  # from each start; with 5 the maps are no better
NOISE_FLOOR = 1e-3  # of a band: no light is known better than this


@value_class
class Guess:
    log_gain: np.ndarray  # (channels,)
    haze: np.ndarray  # (parts,) h, in standard deviations


@value_class
class Pairing:
    """Of a sample, in the light of a guess."""

    guess: Guess
    corrected: np.ndarray  # (n, channels) y / g − Hᵀh
    centre: np.ndarray  # (n,) the likeliest
    distance: np.ndarray  # (n,) squared, in units of what is usual for that centre
    cost: np.ndarray  # (n,) −2 × log likelihood


def _quantile(values: np.ndarray, share: float) -> float:
    """Without interpolation, and so at a small part of what np.quantile costs."""
    place = round(share * (len(values) - 1))
    return float(np.partition(values, place)[place])


class Likelihood:
    """The reference, seen through `channels`. Spectra have `black` taken off.

    The prior expects the capture to be `brightness` times as bright, within `exposure` in the logarithm.
    """

    def __init__(
        self, reference: Reference, black: np.ndarray, channels: Channels, brightness: float, exposure: float
    ) -> None:
        weights, self._spreads = channels.weights, reference.spreads
        self.centres, self.mean = (reference.spectra - black) @ weights, (reference.mean - black) @ weights
        self.brightest = max(float(np.abs(self.mean).max()), float(self.centres.std()), 1e-6)
        self._haze = channels.haze(self.brightest)

        # The covariance Σ of ε. `refit` uses all of it, and `pair` only its part along the reference's axes.
        axes = weights.T @ reference.axes
        floor = np.square(NOISE_FLOOR * (np.abs(self.mean) + 0.1 * self.brightest))
        covariance = axes @ reference.within @ axes.T + np.diag(reference.noise @ np.square(weights) + floor)
        self._precision = np.linalg.inv(covariance)
        self._weighted_haze = self._haze @ self._precision
        span = np.linalg.qr(axes)[0]
        self._to_metric, self.rank = span @ whitener(span.T @ covariance @ span), span.shape[1]
        self._evidence = EVIDENCE * self.rank
        self._in_metric = kernels.Projection(self._to_metric, -self.mean @ self._to_metric)
        self._to_centres = kernels.Distances((self.centres - self.mean) @ self._to_metric)
        influence = np.square(self._to_metric).sum(axis=1)
        self._jacobian = 2 * self.rank * influence / influence.sum()
        # Student's t is monotonic in size × (1 + squared / spread / TAILS), so only the winners need a logarithm.
        size = self._spreads ** (self.rank / (TAILS + self.rank))
        self._unlikeliness = kernels.Scaling(-TAILS * self._spreads, size / self._spreads / TAILS, size)

        self._expected = self.plain(np.log(brightness))
        self._prior = block_diagonal(np.linalg.inv(channels.gain_covariance(exposure)), np.eye(len(self._haze)))

    def plain(self, log_gain: np.ndarray | float) -> Guess:
        """With no haze."""
        return Guess(np.zeros(len(self.mean)) + log_gain, np.zeros(len(self._haze)))

    def log_ratio(self, seen: np.ndarray, taught: np.ndarray) -> np.ndarray:
        """The log gain that makes one spectrum of the other."""
        darkest = 0.01 * self.brightest
        return np.log(seen.clip(darkest) / taught.clip(darkest))

    def as_the_same_ground(self, sample: np.ndarray) -> Guess:
        return self.plain(self.log_ratio(sample.mean(axis=0), self.mean))

    def class_penalties(self, same_class: np.ndarray) -> np.ndarray:
        """Factors on the costs in `pair`, from the chance (n, centres) that a pixel and a centre are of one class."""
        return same_class.astype(np.float32) ** np.float32(-GUIDANCE / (TAILS + self.rank))

    def pair(self, sample: np.ndarray, class_penalties: np.ndarray, guess: Guess) -> Pairing:
        gain = np.exp(guess.log_gain)
        corrected = kernels.Scaling(gain * self.offset(guess), 1 / gain, gain)(sample)[0]
        squared = self._to_centres(self._in_metric(corrected))
        centre, least = (
            column[:, 0] for column in kernels.smallest(self._unlikeliness(squared)[0] * class_penalties, 1)
        )
        distance = squared[np.arange(len(centre)), centre] / (self.rank * self._spreads).take(centre)
        # Without the Jacobian, the best light would shrink every pixel onto one centre.
        cost = (TAILS + self.rank) * np.log(least) + float(guess.log_gain @ self._jacobian)
        return Pairing(guess, corrected, centre, distance, cost)

    def refit(self, pairing: Pairing) -> Guess:
        """One Gauss–Newton step in θ = (log g, h), given the pairs.

        With the residual r = y / g − (μ + Hᵀh), its Jacobian J = [diag(μ + Hᵀh), Hᵀ], and the prior's
        precision P about θ₀, the step solves (Σᵢ wᵢ Jᵢᵀ Σ⁻¹ Jᵢ + P) Δθ = Σᵢ wᵢ Jᵢᵀ Σ⁻¹ rᵢ − P (θ − θ₀).
        The pixels of one centre share J, so the sums run over centres.
        """
        guess, width = pairing.guess, len(self.mean)
        weight = 1 / ((TAILS + self.rank * pairing.distance) * self._spreads.take(pairing.centre))
        weight[pairing.distance > max(NEAR, 4 * _quantile(pairing.distance, LEAST_GROUND))] = 0
        weight *= self._evidence / weight.sum()
        counts = np.bincount(pairing.centre, weight, len(self.centres))
        sums = kernels.group_sums(pairing.corrected, pairing.centre, len(counts), weight)
        present = np.flatnonzero(counts)
        counts, centres = counts[present], self.centres[present]
        residuals = (sums[present] - counts[:, None] * centres) @ self._precision
        hazy = centres + self.offset(guess)

        gains, hazes = slice(width), slice(width, None)
        normal, gradient = np.zeros_like(self._prior), np.empty(len(self._prior))
        normal[gains, gains] = self._precision * ((hazy.T * counts) @ hazy)
        normal[hazes, gains] = self._weighted_haze * (counts @ hazy)
        normal[hazes, hazes] = self._evidence * self._weighted_haze @ self._haze.T
        normal[gains, hazes] = normal[hazes, gains].T
        gradient[gains] = (hazy * residuals).sum(axis=0)
        gradient[hazes] = self._haze @ residuals.sum(axis=0)
        step = np.linalg.solve(normal + self._prior, gradient - self._prior @ self._from_prior(guess))
        log_gain = guess.log_gain + np.log1p(step[gains].clip(-0.5, 1))
        return Guess(log_gain.clip(-16, 16), guess.haze + step[hazes])

    def improve(self, sample: np.ndarray, class_penalties: np.ndarray, guess: Guess) -> Pairing:
        pairing = self.pair(sample, class_penalties, guess)
        for _ in range(STEPS):
            pairing = self.pair(sample, class_penalties, self.refit(pairing))
        return pairing

    def _from_prior(self, guess: Guess) -> np.ndarray:
        """θ − θ₀"""
        return np.concatenate([guess.log_gain - self._expected.log_gain, guess.haze])

    def costs(self, pairings: list[Pairing]) -> np.ndarray:
        """−2 × the log posterior of each guess, a pixel. All are of one sample."""
        cap = min(_quantile(each.cost, LEAST_GROUND) for each in pairings) + OUTLIER_COST * self.rank
        departures = np.array([self._from_prior(each.guess) for each in pairings])
        priors = (departures @ self._prior * departures).sum(axis=1) / self._evidence
        return np.array([each.cost.clip(max=cap).mean() for each in pairings]) + priors

    def offset(self, guess: Guess) -> np.ndarray:
        """Hᵀh"""
        return guess.haze @ self._haze

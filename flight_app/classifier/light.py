"""Estimates, with no labels, how a capture's light differs from that in which a model was learned.

A spectrum of the capture is taken to be gain × (a spectrum of the reference + haze + drift × its slope), with a
gain for each band. Each round corrects a sample, gives every pixel to a centre of the reference, and refits the
light to those pairs. Nothing depends on how many pixels each centre gets, so the mix of classes may be any.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flight_app import kernels
from flight_app.classifier.moments import block_diagonal
from flight_app.classifier.reference import FOREIGN, Reference, whitener

# What light is expected to do, as standard deviations:
TILT = 0.1  # of the gain's logarithm, smoothly over the spectrum
ABSORPTION = 0.08  # of the same, over a few bands
HAZE = 0.06  # of the brightest band's mean
DRIFT = 0.1  # bands
HAZE_RATES = (1.5, 5.0, 14.0)  # how fast its parts fall off from the blue end to the other
EVIDENCE = 300  # pixels are not independent, so a sample of any size weighs as so many against those
# And what is left of it after the correction:
LEFTOVER_GAIN = (0.012, 0.012, 0.006, 0.003)  # overall, then in one to three half-waves over the spectrum
LEFTOVER_DRIFT = 0.05

FLOOR = 1e-3  # of a band: no light is known better than this
OUTLIER_COST = 2.0  # a dimension, over that of a well-explained pixel
TAILS = 6.0  # degrees of freedom of Student's t: a far pixel pulls less than a near one
EXPLAINED = 5.0  # times a centre's usual squared distance
NARROW_BANDS = 32  # with fewer, neighbouring bands do not overlap, and nothing drifts
COLOUR_BANDS = 4  # so few cannot tell light from ground
VARIED, SAME_GROUND = 0.55, 0.93  # see Estimate.overlap
SEARCH_CHANNELS, SEARCH_PIXELS = 24, 192
SEARCH_ROUNDS, SETTLING_ROUNDS, FINAL_ROUNDS = 5, 6, 3
LEAST_EXPLAINED, PLAINLY_EXPLAINED = 0.15, 0.9


@dataclass(frozen=True)
class Light:
    """A spectrum in the model's light is the capture's / gain − offset. Both are (bands,)."""

    gain: np.ndarray
    offset: np.ndarray


@dataclass(frozen=True)
class Estimate:
    light: Light
    explained: float  # the share of the sample that lies near some centre
    foreign: float  # the share that lies far from all
    shares: np.ndarray  # (k,) of the explained pixels, by centre
    overlap: float  # of those shares and the reference's own (Bhattacharyya)
    doubts: dict[str, float]  # by kind, each as a part of what can be believed
    found_by: "tuple[_Problem, _Guess] | None" = None  # from which another sample's estimate can carry on

    @property
    def misfit(self) -> float:
        """Past 1, no change of light accounts for the capture."""
        return float(np.linalg.norm(list(self.doubts.values())))

    @property
    def credible(self) -> bool:
        # Some light can be found for a part of almost any capture, so the smaller the part, the likelier it must be.
        if self.explained < 0.5 and self.overlap < VARIED:
            return False
        return self.explained >= LEAST_EXPLAINED and self.misfit < 0.55 + 0.45 * self.explained


@dataclass(frozen=True)
class _Guess:
    log_gain: np.ndarray  # (channels,)
    additive: np.ndarray  # the parts of the haze, then the drift, in standard deviations

    @property
    def both(self) -> np.ndarray:
        return np.concatenate([self.log_gain, self.additive])


def _quantile(values: np.ndarray, share: float) -> float:
    """Without interpolation, and so at a small part of what np.quantile costs."""
    return float(np.partition(values, place := round(share * (len(values) - 1)))[place])


@dataclass(frozen=True)
class _Pairing:
    corrected: np.ndarray  # (n, channels)
    centre: np.ndarray  # (n,) the nearest
    distance: np.ndarray  # (n,) squared, in units of what is usual for that centre
    cost: np.ndarray  # (n,) −2 × log likelihood


class _Problem:
    """The reference, seen through `channels` (bands, n): each is one live band, or the mean of several."""

    def __init__(self, reference: Reference, black: np.ndarray, channels: np.ndarray, from_blue: np.ndarray) -> None:
        self.channels, self._spreads, self._shares = channels, reference.spreads, reference.shares
        live = channels.any(axis=1)
        spectra, mean = reference.spectra - black, (reference.mean - black) @ channels
        self._centres = spectra @ channels
        self._slopes = np.zeros_like(self._centres)
        if np.count_nonzero(live) >= NARROW_BANDS:
            self._slopes = DRIFT * np.gradient(spectra[:, live], axis=1) @ channels[live]
        self._brightest = max(float(np.abs(mean).max()), float(self._centres.std()), 1e-6)

        axes = channels.T @ reference.axes
        floor = np.square(FLOOR * (np.abs(mean) + 0.1 * self._brightest))
        covariance = axes @ reference.within @ axes.T + np.diag(reference.noise @ np.square(channels) + floor)
        self._precision = np.linalg.inv(covariance)
        self._weigh = kernels.Projection(self._precision)
        self._pulled_slopes = self._slopes @ self._precision
        span = np.linalg.qr(axes)[0]
        self._to_metric = span @ whitener(span.T @ covariance @ span)
        self._mean, self.rank = mean, span.shape[1]
        self._in_metric, self._mean_slope = kernels.Projection(self._to_metric), self._slopes.mean(axis=0)
        weights = np.square(self._to_metric).sum(axis=1)
        self._jacobian = 2 * self.rank * weights / weights.sum()
        # Student's t is monotonic in size × (1 + squared / spread / TAILS), so only the winners need a logarithm.
        size = self._spreads ** (self.rank / (TAILS + self.rank))
        self._rank_centres = kernels.Scaling(-TAILS * self._spreads, size / self._spreads / TAILS, size)
        self._to_centres = kernels.Distances((self._centres - mean) @ self._to_metric)

        place = np.linspace(0, 1, len(channels)) @ channels
        apart = np.abs(np.subtract.outer(place, place))
        expected = 1 + TILT**2 * np.exp(-0.5 * np.square(apart / 0.4)) + ABSORPTION**2 * np.exp(-apart / 0.02)
        haze = [
            weight * np.exp(-rate * end)
            for end in from_blue
            for rate, weight in zip(HAZE_RATES, (0.5, 1, 0.5), strict=True)
        ]
        self._haze = HAZE * self._brightest * np.array(haze) @ channels
        self._pulled_haze = self._haze @ self._precision
        self._haze_normal = EVIDENCE * self._pulled_haze @ self._haze.T
        self._drift_normal = (self._pulled_slopes * self._slopes).sum(axis=1)
        self._prior = block_diagonal(np.linalg.inv(expected), np.eye(len(haze) + 1))

    def starts(self, sample: np.ndarray, believed: Sequence[float]) -> list[_Guess]:
        """As if the ground were the same; as if it were a little darker or brighter; and as if it were any."""
        tiny = 1e-3 * self._brightest
        same = np.log(sample.mean(axis=0).clip(tiny) / self._mean.clip(tiny)).clip(-8, 8)
        near = np.median(same) + np.array([-0.15, 0, 0.15])
        steps = np.unique(np.rint(2 * np.log2(believed))[:, None] + np.arange(-2, 3)) * np.log(2) / 2
        far = steps[np.abs(steps - near[1]) > 0.22]
        return [_Guess(np.zeros(len(same)) + each, np.zeros(len(self._haze) + 1)) for each in (same, *near, *far)]

    def correct(self, sample: np.ndarray, guess: _Guess) -> np.ndarray:
        gain = np.exp(guess.log_gain)
        return kernels.Scaling(gain * (guess.additive[:-1] @ self._haze), 1 / gain, gain)(sample)[0]

    def offset(self, guess: _Guess, slope: np.ndarray) -> np.ndarray:
        return guess.additive[:-1] @ self._haze + guess.additive[-1] * slope

    def pair(self, sample: np.ndarray, guess: _Guess) -> _Pairing:
        corrected = self.correct(sample, guess)
        origin = (self._mean + guess.additive[-1] * self._mean_slope) @ self._to_metric
        squared = self._to_centres(self._in_metric.shifted(-origin)(corrected))
        centre, least = kernels.smallest(self._rank_centres(squared)[0], 1)
        centre = centre[:, 0]
        distance = squared[np.arange(len(centre)), centre] / (self.rank * self._spreads).take(centre)
        # Without the Jacobian, the best light would shrink every pixel onto one centre.
        cost = (TAILS + self.rank) * np.log(least[:, 0]) + float(guess.log_gain @ self._jacobian)
        return _Pairing(corrected, centre, distance, cost)

    def refit(self, pairing: _Pairing, guess: _Guess) -> _Guess:
        """One step of generalised least squares, from the centres to their pixels."""
        width, drift = len(self._mean), guess.additive[-1]
        weight = 1 / ((TAILS + self.rank * pairing.distance) * self._spreads.take(pairing.centre))
        weight[pairing.distance > max(EXPLAINED, 4 * _quantile(pairing.distance, LEAST_EXPLAINED))] = 0
        weight *= EVIDENCE / weight.sum()
        counts = np.bincount(pairing.centre, weight, len(self._centres))
        sums = kernels.group_sums(pairing.corrected, pairing.centre, len(counts), weight)
        present = np.flatnonzero(counts)
        counts, centres, slopes = counts[present], self._centres[present], self._slopes[present]
        pull = (sums[present] - counts[:, None] * (centres + drift * slopes)) @ self._precision
        hazy = centres + guess.additive[:-1] @ self._haze
        counted = hazy.T * counts

        normal, gradient = np.empty_like(self._prior), np.empty(len(self._prior))
        normal[:width, :width] = self._precision * (counted @ hazy)
        normal[width:-1, :width] = self._pulled_haze * (counts @ hazy)
        normal[width:-1, width:-1] = self._haze_normal
        normal[-1, :width] = np.einsum("ij,ji->i", counted, self._pulled_slopes[present])
        normal[-1, width:-1] = normal[width:-1, -1] = self._pulled_haze @ (counts @ slopes)
        normal[-1, -1] = counts @ self._drift_normal[present]
        normal[:width, width:] = normal[width:, :width].T
        gradient[:width] = np.einsum("ij,ij->j", hazy, pull)
        gradient[width:-1], gradient[-1] = self._haze @ pull.sum(axis=0), np.vdot(pull, slopes)
        step = np.linalg.solve(normal + self._prior, gradient - self._prior @ guess.both)
        log_gain = guess.log_gain + np.log1p(np.minimum(np.maximum(step[:width], -0.5), 1))
        return _Guess(np.minimum(np.maximum(log_gain, -16), 16), guess.additive + step[width:])

    def improve(self, sample: np.ndarray, guess: _Guess, rounds: int) -> tuple[_Guess, _Pairing]:
        pairing = self.pair(sample, guess)
        for _ in range(rounds):
            guess = self.refit(pairing, guess)
            pairing = self.pair(sample, guess)
        return guess, pairing

    def penalty(self, guess: _Guess) -> float:
        return float(guess.both @ self._prior @ guess.both) / EVIDENCE

    def judge(self, guess: _Guess, pairing: _Pairing, expected: Sequence[float]) -> Estimate:
        explained = pairing.distance < EXPLAINED
        judged = explained if explained.mean() >= LEAST_EXPLAINED else np.ones(len(explained), bool)
        shares = np.bincount(pairing.centre[judged], minlength=len(self._centres)) / np.count_nonzero(judged)
        centre = pairing.centre[judged]
        residuals = (
            pairing.corrected[judged] - (self._centres + guess.additive[-1] * self._slopes).astype(np.float32)[centre]
        )
        whole = np.einsum("ij,ij->i", self._weigh(residuals), residuals) / residuals.shape[1]
        lit = (np.abs(self._mean) / (0.1 * self._brightest)).clip(1e-6, 1)  # in a black band, any gain is likely
        doubts = {
            "brightness": (np.abs(np.median(guess.log_gain) - np.log(expected)).min() / np.log(5)) ** 2,
            "colour": np.sqrt(np.cov(guess.log_gain, aweights=lit, bias=True)) / 0.21,
            "haze": np.abs(guess.additive[:-1] @ self._haze).max() / self._brightest / 0.5,
            "drift": abs(guess.additive[-1]) * DRIFT / 0.55,
            "spectra": np.hypot(
                np.log(max(np.median(pairing.distance[judged]), 1)) / np.log(3.5),
                np.log(max(np.median(whole), 1)) / np.log(5),
            ),
        }
        # Drift is not undone pixel by pixel, which would cost a pass: its mean effect is.
        offset = self.offset(guess, shares @ self._slopes)
        light = Light(np.exp(self.channels @ guess.log_gain), self.channels @ offset)
        foreign, overlap = np.mean(pairing.distance > FOREIGN), np.sqrt(shares * self._shares).sum()
        sizes = {kind: float(size) for kind, size in doubts.items()}
        return Estimate(light, float(explained.mean()), float(foreign), shares, float(overlap), sizes, (self, guess))


def leftover_light(spectrum: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Changes (n, bands) of a typical spectrum that a correction may leave, each of one standard deviation."""
    place, values = np.linspace(0, np.pi, np.count_nonzero(live)), spectrum[live]
    changes = [size * np.cos(waves * place) * values for waves, size in enumerate(LEFTOVER_GAIN)]
    if len(values) >= NARROW_BANDS:  # drift, and the blur of undoing a smile
        changes += [LEFTOVER_DRIFT * np.gradient(values), LEFTOVER_DRIFT * np.pad(np.diff(values, 2), 1)]
    found = np.zeros((len(changes), len(live)))
    found[:, live] = changes
    return found


def estimate_light(
    reference: Reference,
    black: np.ndarray,
    sample: np.ndarray,
    live: np.ndarray,
    wavelengths: tuple[float, ...] | None,
    expected: float = 1.0,
) -> Estimate:
    """The light of screened spectra (n, bands), of which the bands marked `live` are used.

    `black` is a spectrum of zeros, screened. `expected` is the brightness that exposure and sun angle suggest.
    """
    place = np.linspace(0, 1, len(live))
    rising = wavelengths and wavelengths[0] < wavelengths[-1]
    from_blue = np.array([place, 1 - place] if not wavelengths else [place if rising else 1 - place])
    single = np.eye(len(live))[:, live]
    parts = np.array_split(np.arange(single.shape[1]), min(SEARCH_CHANNELS, single.shape[1]))
    binned = np.column_stack([single[:, part].mean(axis=1) for part in parts])
    spectra = sample - black.astype(np.float32)

    # The search for the right brightness, which has several answers that look good from nearby, is made coarsely.
    coarse, few = _Problem(reference, black, binned, from_blue), kernels.Projection(binned)(spectra)
    some, believed = few[:: -(-len(few) // SEARCH_PIXELS)], (1.0, expected)
    tried = [coarse.improve(some, guess, SEARCH_ROUNDS) for guess in coarse.starts(some, believed)]
    settled = [coarse.improve(few, guess, SETTLING_ROUNDS) for guess, _ in _ranked(coarse, tried, believed)[:2]]
    guess, pairing = _ranked(coarse, settled, believed)[0]

    fine, spectra = _Problem(reference, black, single, from_blue), spectra[:, live]
    guess = _Guess(np.repeat(guess.log_gain, [len(part) for part in parts]), guess.additive)
    guess = fine.refit(replace(pairing, corrected=fine.correct(spectra, guess)), guess)
    found = fine.judge(*fine.improve(spectra, guess, FINAL_ROUNDS), believed)
    if np.count_nonzero(live) > COLOUR_BANDS or found.overlap >= SAME_GROUND:
        return found
    # Gain and haze can turn any colour into any other. Unless the ground is plainly the same, they are left alone.
    unchanged = _Guess(np.zeros_like(guess.log_gain), np.zeros_like(guess.additive))
    return fine.judge(unchanged, fine.pair(spectra, unchanged), believed)


def carry_on(
    earlier: Estimate, black: np.ndarray, sample: np.ndarray, live: np.ndarray, expected: float
) -> Estimate | None:
    """The light of another sample of the same capture, without the search; None if only a search can tell."""
    if not earlier.found_by or earlier.explained < PLAINLY_EXPLAINED or np.count_nonzero(live) <= COLOUR_BANDS:
        return None
    fine, guess = earlier.found_by
    if not np.array_equal(fine.channels.any(axis=1), live):
        return None
    spectra = (sample - black.astype(np.float32))[:, live]
    found = fine.judge(*fine.improve(spectra, guess, FINAL_ROUNDS), (1.0, expected))
    return found if found.credible and found.explained >= PLAINLY_EXPLAINED else None


def _ranked(
    problem: _Problem, tried: list[tuple[_Guess, _Pairing]], believed: Sequence[float]
) -> list[tuple[_Guess, _Pairing]]:
    """The likeliest first; but a credible light for the land between clouds comes before one that is not credible."""
    # However far a pixel is from everything, it costs no more than this: it may be cloud.
    most = min(_quantile(pairing.cost, LEAST_EXPLAINED) for _, pairing in tried) + OUTLIER_COST * problem.rank
    tried = sorted(tried, key=lambda each: each[1].cost.clip(max=most).mean() + problem.penalty(each[0]))
    if problem.judge(*tried[0], believed).credible:
        return tried
    estimates = [problem.judge(*each, believed) for each in tried]
    partial = [
        each
        for each, found in zip(tried, estimates, strict=True)
        if found.misfit < 0.6 and LEAST_EXPLAINED <= found.explained < 0.7
    ]
    return partial + tried

"""Fits a model to another capture: corrects for its light, and says how far the result can be trusted."""

from dataclasses import dataclass, replace

import numpy as np

from flight_app.classifier.light import COLOUR_BANDS, Estimate, Light, carry_on, estimate_light
from flight_app.classifier.model import Model
from flight_app.classifier.observation import Observation
from flight_app.classifier.propagation import Trust
from flight_app.classifier.reference import Reference
from flight_app.classifier.sampling import PixelSample, sample_pixels
from flight_app.classifier.screen_fitting import blank_note, fit_screen
from flight_app.classifier.screening import Fault, Screen
from flight_app.classifier.uncorrected import misfit_without_reference

EARLY_LINES = 96  # live mode's first estimate is from these; the context filter holds back 80 anyway
LIGHT_PIXELS, LIGHT_BANDS = 640, 120  # with fewer bands a pixel says less, so more are taken
FEWEST_PIXELS = 0.02  # of the sample must be usable, to judge the light by
FOREIGN_SHARE = 0.005  # of the sample; with more, every pixel is tested against the reference
UNKNOWN_SHARE = 0.5  # of the capture; with more that is unlike the reference, no fit is good
GOOD = 0.5
# Two lights are alike if they move typical spectra by less than this, in squared distances between classes.
ALIKE = 0.01
AGREED = 0.04  # the same for two estimates, each of which errs
_CAUSES = {
    "brightness": "it is far brighter or darker than the model's; check the units, the exposure and the calibration",
    "colour": "its colours are further from the model's than light can explain, as under cloud or from another camera",
    "haze": "no likely haze accounts for its spectra, as under cloud or with bands in another order",
    "drift": "its bands seem shifted against the model's",
    "spectra": "its spectra are unlike the model's, as under cloud, on other ground or with bands in another order",
}
_NO_REFERENCE = "its light or its ground differs, and a model of release 1 cannot correct for that: learn it again"


@dataclass(frozen=True)
class Fit:
    score: float  # from 0 to 1
    reason: str = ""  # why it is poor, if it is

    @property
    def verdict(self) -> str:
        return "good" if self.score >= GOOD else "poor"

    @property
    def note(self) -> str:
        return "" if self.verdict == "good" else f"the model fits this capture poorly: {self.reason}"


@dataclass(frozen=True)
class Match:
    screen: Screen  # the model's, in this capture's light and with its faults
    fit: Fit
    trust: Trust
    blank: str  # a note, if the capture is all dark or all saturated
    light: Light | None = None  # None if it is the model's own
    shares: np.ndarray | None = None  # of the capture, by centre of the reference
    estimate: Estimate | None = None


def match_early(model: Model, observation: Observation) -> Match:
    """From the first lines alone. They tell the light less well, so a small difference is left uncorrected."""
    alike = AGREED if observation.source.shape[0] > EARLY_LINES else ALIKE
    return match_sample(model, observation, sample_pixels(observation, EARLY_LINES), alike=alike)


def match_capture(model: Model, observation: Observation, early: Match | None = None) -> Match:
    """What the final map is made with: the `early` screen, unless the whole capture says otherwise.

    So a map made while the lines arrive, and one made from a file, are the same.
    """
    sample, has_more = sample_pixels(observation), observation.source.shape[0] > EARLY_LINES
    if early is None and not has_more:
        return match_sample(model, observation, sample)
    early = early or match_early(model, observation)
    whole = match_sample(model, observation, sample, earlier=early.estimate if has_more else None)
    return replace(whole, screen=early.screen) if _agree(model, early, whole) else whole


def match_sample(
    model: Model,
    observation: Observation,
    sample: PixelSample,
    among: np.ndarray | None = None,
    earlier: Estimate | None = None,
    alike: float = ALIKE,
) -> Match:
    """`among` marks the pixels by which the light may be judged. `earlier` is from other lines of this capture."""
    taught = model.basis.screen
    own = fit_screen(sample, observation, taught.keeps_clipped, taught.gain > 0)
    screen, blank = taught.for_capture(own), blank_note(sample, own)
    if _is_own_capture(taught, own):
        return Match(screen, Fit(0.0, "it shows nothing to judge by") if blank else Fit(1.0), Trust.ALL, blank)
    spectra, fault = screen.apply_to_sample(sample)
    usable = fault == Fault.NONE
    judged = usable if among is None else usable & among
    if blank or judged.mean() < FEWEST_PIXELS or not screen.gain.any():
        return Match(screen, Fit(0.0, "too little of it is usable to judge its light by"), Trust.NONE, blank)
    most = LIGHT_PIXELS * max(LIGHT_BANDS // model.bands, 1)
    spectra = spectra[judged][:: -(-np.count_nonzero(judged) // most)]
    if model.reference is None:
        fit = Fit(_score(misfit_without_reference(model, spectra)), _NO_REFERENCE)
        return Match(screen, fit, Trust.ALL if fit.verdict == "good" else Trust.NONE, blank)

    given, expected = (taught.black, spectra, screen.gain > 0), observation.metadata.brightness_beside(model.metadata)
    found = carry_on(earlier, *given, expected) if earlier else None
    if found is None or not _is_near(model, model.reference, earlier, found):
        wavelengths = model.metadata.wavelengths or observation.metadata.wavelengths
        found = estimate_light(model.reference, *given, wavelengths, expected)
    saturated = float(np.mean(fault == Fault.SATURATED))
    known = (usable.mean() * found.explained + (saturated if model.clipped.any() else 0)) / (usable.mean() + saturated)
    fit = _fit(found, float(known))
    if not found.credible:
        # A colour picture is not corrected, so no wrong light can mislead, and each pixel is judged by itself.
        is_colour = np.count_nonzero(screen.gain) <= COLOUR_BANDS
        return Match(screen, fit, Trust.FAMILIAR if is_colour else Trust.NONE, blank)
    trust = Trust.FAMILIAR if found.foreign > FOREIGN_SHARE else Trust.ALL
    if _movement(model, model.reference, None, found.light, found.shares) < alike:
        return Match(screen, fit, trust, blank, None, found.shares, found)
    corrected = screen.in_light(found.light.gain, found.light.offset)
    return Match(corrected, fit, trust, blank, found.light, found.shares, found)


def _is_near(model: Model, reference: Reference, earlier: Estimate | None, found: Estimate) -> bool:
    """If the first lines have misled, no estimate that starts from theirs is trusted."""
    return earlier is not None and _movement(model, reference, earlier.light, found.light, found.shares) < AGREED


def _score(misfit: float) -> float:
    return int(1000 / (1 + misfit**2)) / 1000 if np.isfinite(misfit) else 0.0


def _fit(found: Estimate, known: float) -> Fit:
    score = _score(np.hypot(found.misfit, (1 - known) / UNKNOWN_SHARE))
    if found.credible:
        return Fit(score, f"{1 - known:.0%} of it is unlike anything that the model has seen")
    return Fit(min(score, GOOD - 0.001), _CAUSES[max(found.doubts, key=lambda kind: found.doubts[kind])])


def _is_own_capture(taught: Screen, own: Screen) -> bool:
    """Whether every band's median is just where the model had it: then nothing is new, and nothing is corrected."""
    if not np.array_equal(taught.gain > 0, own.gain > 0):
        return False
    with np.errstate(all="ignore"):
        return bool(np.abs((own.centre - taught.centre) * taught.gain).max() < 1e-5)


def _movement(model: Model, reference: Reference, one: Light | None, other: Light | None, shares: np.ndarray) -> float:
    """How far apart two lights put the capture's typical spectra, in the space that classifies them."""
    black = model.basis.screen.black
    moved = reference.spectra - black
    if other:
        moved = (moved + other.offset) * other.gain
    if one:
        moved = moved / one.gain - one.offset
    here, there = (model.space.embed(model.basis.field_rows(each)) for each in (reference.spectra, moved + black))
    return float(shares @ np.square(here - there).sum(axis=1)) / model.class_gap


def _agree(model: Model, early: Match, whole: Match) -> bool:
    if early.trust is not whole.trust or early.blank != whole.blank:
        return False
    if not early.screen.finds_the_same_faults(whole.screen):
        return False
    if whole.light is None or whole.shares is None or model.reference is None:
        return early.light is None
    return _movement(model, model.reference, early.light, whole.light, whole.shares) < AGREED

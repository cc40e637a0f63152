"""How far a model's map of another capture can be trusted. A poor fit warns; it erases nothing.

Each doubt is scaled so that anything over 1 makes the fit poor by itself, and the score is 1 / (1 + Σ doubt²).
docs/accuracy.md gives what each is worth.
"""

from dataclasses import field

import numpy as np

from flight_app.base.value_class import value_class
from flight_app.classifier.light.estimate import Estimate

GOOD = 0.5
# What alone makes a fit poor:
DISAGREEMENT = 0.4  # of the agreement that the two classifiers have on the model's own captures
COLOUR_CHANGE = 0.36  # for classes that lie one deviation apart
UNFAMILIAR_SHARE = 0.5
MISFIT = 4.0  # times the usual squared distance, once the light is corrected
ANY_BRIGHTNESS, STATED_BRIGHTNESS = 12.0, 3.0  # times darker or brighter than the model's, or than is stated
COST_OF_LOST_BANDS = 0.02
LOST_SHARE = 0.2  # whatever that cost: on other ground, the prediction of those bands cannot be checked

_REASONS = {
    "disagreement": "its classes are unsure: they depend on how its light is allowed for",
    "colour": "its colours are far from the model's, as under cloud or from another camera",
    "misfit": "no light explains its spectra, as under thin cloud or on other ground",
    "unfamiliar": "{unfamiliar:.0%} of it is unlike anything that the model was taught",
    "brightness": "it is far brighter or darker than expected; check its exposure and the sun's angle, and the model's",
    "lost_bands": "the model needs {lost_bands}, and the capture has no data there",
}


@value_class
class Fit:
    score: float  # from 0 to 1
    reason: str = ""  # why it is poor, if it is
    doubts: dict[str, float] = field(default_factory=dict)  # by name; none if they could not be measured

    @property
    def verdict(self) -> str:
        return "good" if self.score >= GOOD else "poor"

    @property
    def note(self) -> str:
        return "" if self.verdict == "good" else f"the model fits this capture poorly: {self.reason}"


@value_class
class Evidence:
    """Of a sample of the capture."""

    estimate: Estimate
    class_gap: float  # by the invariant classifier
    agreement: float  # the chance that the model and that classifier give a pixel the same class
    usual_agreement: float  # the same, on the model's own captures
    unfamiliar: float  # the share of its pixels that are unknown, or far from all that the model has seen
    misfit: float  # the median squared distance of the known pixels from the reference; about one on its own capture
    lost_bands: str  # their names
    lost_share: float  # of the bands that the model uses
    cost_of_lost_bands: float  # the share of the model's own pixels that change class without them


def _doubt_of_brightness(estimate: Estimate) -> float:
    """Squared, since every capture differs a little. Reflectance files ignore exposure, so also accept a gain of 1."""
    if estimate.stated is None:
        return float(np.log(estimate.brightness) / np.log(ANY_BRIGHTNESS)) ** 2
    surprise = min(abs(np.log(estimate.brightness / each)) for each in (estimate.stated, 1))
    return float(surprise / np.log(STATED_BRIGHTNESS)) ** 2


def _doubts(found: Evidence) -> dict[str, float]:
    return {
        "disagreement": max(1 - found.agreement / max(found.usual_agreement, 1e-6), 0) / DISAGREEMENT,
        "colour": found.estimate.colour_change / found.class_gap / COLOUR_CHANGE,
        "misfit": float(np.log(max(found.misfit, 1)) / np.log(MISFIT)),
        # The only doubt that counts unknown and saturated pixels: the others go by the ground that is known.
        "unfamiliar": found.unfamiliar / UNFAMILIAR_SHARE,
        # A large flood can pass for known ground in dim light, and then little but the dimness gives it away.
        "brightness": _doubt_of_brightness(found.estimate),
        "lost_bands": max(found.cost_of_lost_bands / COST_OF_LOST_BANDS, found.lost_share / LOST_SHARE),
    }


def judge_fit(found: Evidence) -> Fit:
    """The reason is the greatest doubt."""
    doubts = _doubts(found)
    reason = _REASONS[max(doubts, key=lambda name: doubts[name])].format_map(vars(found))
    total = sum(doubt**2 for doubt in doubts.values())
    if not np.isfinite(total):
        return Fit(0.0, reason)
    rounded = {name: round(float(doubt), 3) for name, doubt in doubts.items()}
    return Fit(int(1000 / (1 + total)) / 1000, reason, rounded)

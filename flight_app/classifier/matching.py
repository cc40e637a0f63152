"""Fits a model to another capture: corrects for its light and its lost bands, and judges the fit."""

from dataclasses import replace

import numpy as np

from flight_app import kernels
from flight_app.base.value_class import value_class
from flight_app.classifier.common.grouping import nearest
from flight_app.classifier.light import foreign
from flight_app.classifier.light.estimate import Estimate, Light, LightSearch
from flight_app.classifier.light.fit import Evidence, Fit, judge_fit
from flight_app.classifier.light.lost_bands import name_bands, restoration
from flight_app.classifier.model.model import Model
from flight_app.classifier.propagation.stage_one import StageOne
from flight_app.classifier.propagation.unknown import known_pixels
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.sampling import PixelSample, sample_at, sample_pixels, thinned
from flight_app.classifier.sensor.screen_fitting import blank_note, fit_screen, varies
from flight_app.classifier.sensor.screening import Fault, Screen
from flight_app.classifier.settings import TUNED

EARLY_LINES = 96  # live mode's first estimate is from these; the first strip needs as many anyway
LIGHT_PIXELS, LIGHT_BANDS = 640, 120  # with fewer bands a pixel says less, so more are taken
UNFAMILIAR = 25.0  # times the usual squared distance: such a pixel gets a class, but counts against the fit
SHARED = 0.1  # of a capture must be of classes that the model knows, to teach it in a matched light
FEWEST_PIXELS = 0.02  # of the sample must be usable, to judge the light by


@value_class
class Match:
    screen: Screen  # the model's, in this capture's light and with its faults
    fit: Fit
    blank: str  # a note, if the capture is all dark or all saturated
    is_foreign: bool = True  # it then gets no map
    light: Light | None = None
    search: LightSearch | None = None  # for another sample of the capture
    note: str = ""  # of lost bands

    def maps_as(self, other: "Match") -> bool:
        is_alike = (self.blank, self.is_foreign) == (other.blank, other.is_foreign)
        return is_alike and self.light is other.light and self.screen.finds_the_same_faults(other.screen)


def match_early(model: Model, observation: Observation) -> Match:
    """From the first lines alone. Only the whole capture's fit is judged."""
    return match_sample(model, *_sampled(observation, EARLY_LINES), is_judged=False)


def match_capture(model: Model, observation: Observation, early: Match | None = None) -> Match:
    """What the final map is made with: the `early` screen, unless the whole capture says otherwise.

    So a map made while the lines arrive, and one made from a file, are the same.
    """
    if early is None and observation.source.shape[0] <= EARLY_LINES:
        return match_sample(model, *_sampled(observation))
    early = early or match_early(model, observation)
    whole = match_sample(model, *_sampled(observation), early=early)
    return replace(whole, screen=early.screen) if whole.maps_as(early) else whole


def match_to_teach(
    model: Model, observation: Observation, sample: PixelSample, labels: np.ndarray
) -> tuple[Screen, bool]:
    """The screen for a capture with `labels` (n, 3) that is to be added to a model, and whether its light was matched.

    New classes must not be taken for old ones in other light, so their pixels have no say. And the labels check the
    estimate: it is not used if the model gets fewer of them right with it than in the light that is expected.
    """
    own, labelled = fit_screen(sample, observation), sample_at(observation, labels[:, :2])
    spectra, examples = (own.apply_to_sample(each)[0] for each in (sample, labelled))
    is_known = np.isin(labels[:, 2], model.classes)
    shared = is_known[nearest(spectra, kernels.Distances(examples))[0][:, 0]]
    match = match_sample(model, observation, sample, shared if shared.mean() >= SHARED else np.zeros_like(shared))
    if match.blank:
        return match.screen, True
    brightness = np.full(model.bands, observation.metadata.brightness_beside(model.metadata) or 1.0)
    taught = model.basis.screen
    expected = replace(match.screen, centre=taught.centre, gain=taught.gain * (match.screen.gain > 0))
    expected = expected.in_light(brightness, np.zeros(model.bands))

    def right(screen: Screen) -> int:
        rows = model.basis.field_rows(screen.apply_to_sample(labelled)[0])
        scores = StageOne(model, TUNED.sharpness)(model.space.embed(rows)).scores[:, : len(model.classes)]
        return int(np.count_nonzero(model.classes[scores.argmax(axis=1)] == labels[:, 2]))

    is_matched = match.light is not None
    return match.screen if is_matched and right(match.screen) >= right(expected) else expected, is_matched


def _sampled(observation: Observation, within: int | None = None) -> tuple[Observation, PixelSample]:
    """A calibration would hide that a band's counts are constant, and spread them to its neighbours: it drops it."""
    sample, calibration = sample_pixels(observation, within), observation.calibration
    if calibration is None:
        return observation, sample
    constant = ~varies(sample.counts)
    if calibration.gain[:, constant].any() and calibration.gain[:, ~constant].any():
        observation = replace(observation, calibration=calibration.without_bands(constant))
        sample = sample_pixels(observation, within)
    return observation, sample


def match_sample(
    model: Model,
    observation: Observation,
    sample: PixelSample,
    among: np.ndarray | None = None,
    early: Match | None = None,
    is_judged: bool = True,
) -> Match:
    """`among` marks the pixels by which the light may be judged. `early` is from other lines of this capture."""
    taught, reference = model.basis.screen, model.reference
    own = fit_screen(sample, observation, taught.gain > 0)
    screen, blank = taught.for_capture(own), blank_note(sample, own)
    live, lost = screen.gain > 0, (screen.gain == 0) & (taught.gain > 0)

    # The capture's own screen finds its faults, since in other light the model's would take bright ground for spikes.
    spectra, fault = replace(own, levels=screen.levels).apply_to_sample(sample)
    judged = (fault == Fault.NONE) if among is None else (fault == Fault.NONE) & among
    if blank or judged.mean() < FEWEST_PIXELS or not live.any():
        is_dark = not live.any() or np.median(own.centre[live]) < np.median(taught.centre[live])  # or else, cloud
        return Match(screen, Fit(0.0, "too little of it is usable to judge its light by"), blank, is_dark)
    with np.errstate(all="ignore"):
        scale = np.where(live, taught.gain / own.gain, 0)
        spectra = (thinned(spectra[judged], LIGHT_PIXELS * max(LIGHT_BANDS // model.bands, 1)) - own.black) * scale
    note = ""
    if lost.any():
        note = f"no data in {name_bands(np.flatnonzero(lost), model.metadata)}: predicted from the other bands"
    stated = observation.metadata.brightness_beside(model.metadata)
    mean, centres = spectra.mean(axis=0), np.vstack([reference.mean, reference.spectra]) - taught.black
    if reason := foreign.other_units(mean[live], centres[:, live], stated) or foreign.other_order(mean, centres, live):
        return Match(screen, Fit(0.0, reason), blank, note=note)

    if early and early.search and np.array_equal(early.search.live, live):
        search, earlier = early.search, early.light
    else:
        wavelengths = model.metadata.wavelengths or observation.metadata.wavelengths
        search, earlier = LightSearch(reference, *model.taught, taught.black, live, wavelengths), None
    estimate = search.estimate((spectra + taught.black).astype(np.float32), stated, earlier)
    if reason := foreign.nothing_known(estimate.opinion, search.invariant.class_gap):
        return Match(screen, Fit(0.0, reason), blank, search=search, note=note)
    light = estimate.light
    screen = screen.in_light(light.gain, light.offset)
    if lost.any():
        screen = replace(screen, restoration=restoration(reference, live, lost))
    if not is_judged:
        return Match(screen, Fit(0.0, "it has not been judged"), blank, False, light, search, note)
    corrected = _restored(screen, (spectra / light.gain - light.offset + taught.black) * live)
    saturated = np.count_nonzero(fault == Fault.SATURATED) / np.count_nonzero(judged | (fault == Fault.SATURATED))
    fit = judge_fit(_evidence(model, screen, search, estimate, corrected, saturated))
    return Match(screen, fit, blank, False, light, search, note)


def _restored(screen: Screen, spectra: np.ndarray) -> np.ndarray:
    spectra = spectra.astype(np.float32)
    if screen.restoration:
        spectra[:, screen.restoration.bands] = screen.restoration.predict(spectra)
    return spectra


def _evidence(
    model: Model, screen: Screen, search: LightSearch, estimate: Estimate, corrected: np.ndarray, saturated: float
) -> Evidence:
    """Classifies the `corrected` sample, and spectra drawn from the reference, each pixel by itself."""
    stage_one = StageOne(model, TUNED.sharpness)

    def classified(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Soft labels, and which pixels are known."""
        rows = model.basis.field_rows(spectra)
        first = stage_one(model.space.embed(rows))
        return first.scores, known_pixels(model, rows, np.zeros(len(rows), np.uint8), first.anchor[:, 0])

    def agreement(ours: np.ndarray, theirs: np.ndarray) -> float:
        return float((ours[:, : theirs.shape[1]] * theirs).sum() / max(len(ours), 1))

    scores, known = classified(corrected)
    familiar = known & (estimate.distance < UNFAMILIAR)
    unfamiliar = (1 - saturated) * (1 - familiar.mean()) + (0 if model.clipped.any() else saturated)
    drawn = model.reference.draw(LIGHT_PIXELS, np.random.default_rng(0), with_noise=False)
    usual = classified(drawn)[0]
    lost, cost = "", 0.0
    if screen.restoration:
        lost = name_bands(screen.restoration.bands, model.metadata)
        whole, without = (classified(each)[0].argmax(axis=1) for each in (drawn, _restored(screen, drawn)))
        cost = float(np.mean(whole != without))
    return Evidence(
        estimate,
        search.invariant.class_gap,
        agreement(scores[known], estimate.opinion.scores[known]),
        agreement(usual, search.opinion(drawn).scores),
        float(unfamiliar),
        float(np.median(estimate.distance[familiar])) if familiar.any() else UNFAMILIAR,
        lost,
        1 - np.count_nonzero(screen.gain) / np.count_nonzero(model.used_bands),
        cost,
    )

"""A model on other captures: their light, and how far it can be trusted."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import InputError, classify
from flight_app.base.metadata import Metadata
from flight_app.classifier.common.streams import ArraySource
from flight_app.classifier.matching import match_capture
from flight_app.classifier.model.file import load_model
from flight_app.classifier.sensor.observation import observe
from flight_app.inputs.cube import from_array
from ground_sim.simulation.sky import Sky, under_sky
from tests.support.scenes import fields, relit, some_labels, spectra, under_cloud

CUBE, TRUTH = fields(lines=120, bands=40, noise=60)
NEXT = fields(lines=120, bands=40, noise=60, seed=1)[0]
WAVELENGTHS = np.linspace(400, 790, 40)
MODEL = classify(
    CUBE, labels=some_labels(TRUTH), capture={"wavelengths": WAVELENGTHS, "exposure": 10, "sun_zenith": 0}
).model
V1 = Path(__file__).parents[2] / "formats" / "1.0"


@pytest.mark.parametrize("features", ["auto", "pixel", "context", "pca"])
@pytest.mark.parametrize("seed", range(3))
def test_new_light_is_matched(features, seed):
    found = classify(relit(NEXT, seed), model=classify(CUBE, labels=some_labels(TRUTH), features=features).model)
    assert (found.labels == TRUTH).mean() > 0.995
    assert (found.fit, found.notes) == ("good", ())


@pytest.mark.parametrize("kept", [(1,), (4,), (2, 3)])
def test_the_mix_of_classes_may_be_any(kept):
    chosen = np.isin(TRUTH, kept)
    assert_array_equal(classify(relit(NEXT, 5)[chosen][None], model=MODEL).labels, TRUTH[chosen][None])


def test_a_model_of_clusters_travels_too():
    taught = classify(CUBE, classes=4)
    assert (taught.fit, taught.fit_score) == (None, None)
    assert (classify(relit(NEXT, 2), model=taught.model).labels == taught.labels).mean() > 0.99


MARKS = 1 - 0.2 * np.random.default_rng(0).random(40)  # as the sun, the air and a camera leave on every spectrum
MARKED_MODEL = classify(CUBE * MARKS, labels=some_labels(TRUTH)).model


@pytest.mark.parametrize(
    ("cube", "reason"),
    [
        ((NEXT * MARKS)[..., ::-1], "reverse order"),
        (np.roll(NEXT * MARKS, 2, axis=2), "shifted"),
        ((NEXT * MARKS)[..., np.r_[0, :39]], "shifted"),
        (NEXT * MARKS / 10_000, "check the units"),
        (MARKS * np.geomspace(200, 20_000, 40) + NEXT / 100, "nothing like what the model was taught"),
    ],
    ids=["reversed", "rolled", "shifted", "other units", "nothing known"],
)
def test_plainly_foreign_input_is_poor_and_unknown(cube, reason):
    found = classify(cube, model=MARKED_MODEL)
    assert (found.fit, found.fit_score) == ("poor", 0)
    assert found.notes[0].startswith("the model fits this capture poorly: ") and reason in found.notes[0]
    assert not found.labels.any() and not found.confidence.any()


@pytest.mark.parametrize("cube", [NEXT[..., ::-1], fields(bands=120)[0][..., :40]], ids=["reversed", "other ground"])
def test_spectra_that_no_light_explains_are_a_poor_fit(cube):
    assert classify(cube, model=MODEL).fit == "poor"


def test_a_poor_fit_erases_nothing():
    found = classify(NEXT / 16, model=MODEL)
    assert found.fit == "poor" and "darker" in found.notes[0]
    assert_array_equal(found.labels, TRUTH)


def test_the_model_s_medians_do_not_make_a_fit():
    scrambled = np.random.default_rng(0).permuted(CUBE[:60].reshape(-1, 40), axis=0).reshape(60, -1, 40)
    assert classify(scrambled, model=classify(CUBE[:60], labels=some_labels(TRUTH[:60])).model).fit == "poor"


@pytest.mark.parametrize("sky", [Sky(75, 10, 0.1), Sky(30, 55, 0.3), Sky(75, 55, 0.6)], ids=str)
def test_any_real_sky_gets_a_map(sky):
    seen = under_sky(from_array(NEXT), sky)
    found = classify(seen[:], model=MODEL, capture={"sun_zenith": sky.sun})
    assert (found.labels == TRUTH).mean() > 0.99


def test_a_stated_exposure_tells_twins_apart():
    truth = 1 + (TRUTH > 2).astype(np.uint8)
    twins = spectra(1, 40)[1] * truth[..., None] + np.random.default_rng(0).normal(0, 20, CUBE.shape)
    model, bright = classify(twins, labels=some_labels(truth), capture={"exposure": 10}).model, twins[truth == 2][None]
    assert (classify(bright, model=model, capture={"exposure": 10}).labels == 2).all()
    assert (classify(bright, model=model, capture={"exposure": 20}).labels == 1).all()


@pytest.mark.parametrize("brightness", [0.2, 1], ids=["thin", "clipped"])
@pytest.mark.parametrize(("share", "fit"), [(0.15, "good"), (0.7, "poor")])
def test_cloud_that_it_never_saw_is_unknown_and_the_ground_beside_it_is_mapped(share, fit, brightness):
    cube, truth = under_cloud(relit(NEXT, 1), TRUTH, 0, share, brightness)
    found = classify(cube, model=MODEL)
    assert found.fit == fit
    assert (found.labels == truth).mean() > 0.995


@pytest.mark.parametrize(
    ("cube", "name"),
    [
        (NEXT / 16, "brightness"),
        (under_cloud(NEXT, TRUTH, 0, 0.7)[0], "unfamiliar"),
        (NEXT * (np.arange(40) < 28), "lost_bands"),
    ],
    ids=["dark", "mostly saturated", "lost bands"],
)
def test_a_fit_names_its_doubts_and_one_alone_makes_it_poor(cube, name):
    fit = match_capture(load_model(MODEL), observe(ArraySource(cube), Metadata(), None)).fit
    assert list(fit.doubts) == ["disagreement", "colour", "misfit", "unfamiliar", "brightness", "lost_bands"]
    assert all(type(doubt) is float and doubt == round(doubt, 3) for doubt in fit.doubts.values())
    assert fit.score == pytest.approx(1 / (1 + sum(doubt**2 for doubt in fit.doubts.values())), abs=0.002)
    assert fit.doubts[name] > 1 > sum(doubt**2 for other, doubt in fit.doubts.items() if other != name)


def twin_classes(each, **options):
    """Classes 3 and 7 are the same ground."""
    truth = np.where(TRUTH == 1, 1, np.where(np.arange(len(TRUTH))[:, None] % 2, 3, 7)) * (TRUTH < 3)
    return classify(CUBE, labels=some_labels(truth, each), features="pixel", **options).model


def test_a_model_names_the_classes_that_it_confuses():
    assert "above all wheat and class 7" in load_model(twin_classes(40, names={3: "wheat"})).confusion_note


def test_distinct_classes_clusters_and_too_few_labels_get_no_note_of_confusion():
    lone = classify(CUBE, labels=[[3, 3, 1]]).model
    for model in (MODEL, classify(CUBE, classes=9).model, lone, twin_classes(1), twin_classes(2)):
        assert load_model(model).confusion_note == ""


def test_exposure_and_sun_make_a_far_darker_capture_credible():
    dark = NEXT / 16
    assert classify(dark, model=MODEL).fit == "poor"
    assert_array_equal(classify(dark, model=MODEL, capture={"exposure": 2.5, "sun_zenith": 75.5}).labels, TRUTH)


def test_an_exposure_that_the_values_do_not_show_does_no_harm():
    assert_array_equal(classify(NEXT, model=MODEL, capture={"exposure": 80}).labels, TRUTH)


def test_a_colour_picture_is_corrected_and_one_class_of_it_is_not_taken_for_another():
    colours = spectra(4, 3)[TRUTH] + np.random.default_rng(0).normal(0, 20, (*TRUTH.shape, 3))
    model = classify(colours, labels=some_labels(TRUTH)).model
    assert (classify(0.6 * colours, model=model).labels == TRUTH).mean() > 0.99
    assert (classify(colours[TRUTH == 2][None], model=model).labels == 2).all()


def test_a_model_of_1_0_keeps_its_map_and_now_matches_the_light():
    cube, classes, model = np.load(V1 / "cube.npy"), np.load(V1 / "map.npy"), (V1 / "model.bin").read_bytes()
    for exposure in (1, 0.6):
        found = classify(exposure * cube, model=model)
        assert found.fit == "good"
        assert_array_equal(found.labels, classes)
    assert_array_equal(classify(0.6 * cube, model=found.model).labels, classes)


@pytest.mark.parametrize(
    ("capture", "reason"),
    [
        ({"exposure": -1}, "exposure holds '-1'"),
        ({"place": [91, 0]}, "place holds '91'"),
        ({"wavelengths": [500]}, "list of 40 numbers"),
        ({"time": float("nan")}, "time holds 'nan'"),
        ({"name": "a\nb"}, "printable"),
        ({"band_names": ["red"]}, "list of 40 names"),
        ({"zenith": 3}, "'zenith' is not one of"),
    ],
)
def test_bad_metadata_is_named(capture, reason):
    with pytest.raises(InputError, match=reason):
        classify(CUBE, capture=capture)

"""A model on other captures: their light, and how far it can be trusted."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import InputError, classify
from tests.support.scenes import fields, relit, some_labels, spectra, under_cloud

CUBE, TRUTH = fields(lines=120, bands=40, noise=60)
NEXT = fields(lines=120, bands=40, noise=60, seed=1)[0]
WAVELENGTHS = np.linspace(400, 790, 40)
MODEL = classify(
    CUBE, labels=some_labels(TRUTH), capture={"wavelengths": WAVELENGTHS, "exposure": 10, "sun_zenith": 0}
).model
V1 = Path(__file__).parents[2] / "formats" / "v1"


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


@pytest.mark.parametrize(
    "cube",
    [
        NEXT[..., ::-1],
        np.roll(NEXT, 2, axis=2),
        NEXT / 10_000,
        fields(bands=120)[0][..., :40],
        under_cloud(NEXT, TRUTH, 9, 2, 0.15)[0],
    ],
    ids=["reversed", "shifted", "other units", "other ground", "all cloud"],
)
def test_what_no_light_explains_is_poor_and_unknown(cube):
    found = classify(cube, model=MODEL)
    assert found.fit == "poor" and found.fit_score < 0.5
    assert found.notes[0].startswith("the model fits this capture poorly: ")
    assert not found.labels.any() and not found.confidence.any()


@pytest.mark.parametrize("brightness", [0.2, 1], ids=["thin", "clipped"])
@pytest.mark.parametrize(("share", "fit"), [(0.15, "good"), (0.7, "poor")])
def test_cloud_that_it_never_saw_is_unknown_and_the_ground_beside_it_is_mapped(share, fit, brightness):
    cube, truth = under_cloud(relit(NEXT, 1), TRUTH, 0, share, brightness)
    found = classify(cube, model=MODEL)
    assert found.fit == fit
    assert (found.labels == truth).mean() > 0.995


def test_wavelengths_turn_reversed_bands_round():
    found = classify(relit(NEXT, 1)[..., ::-1], model=MODEL, capture={"wavelengths": WAVELENGTHS[::-1]})
    assert_array_equal(found.confidence, classify(relit(NEXT, 1), model=MODEL).confidence)


def test_other_wavelengths_are_refused():
    with pytest.raises(InputError, match="other bands: its wavelengths run from 400 to 790 nm, the capture's from 420"):
        classify(NEXT, model=MODEL, capture={"wavelengths": WAVELENGTHS + 20})


def test_exposure_and_sun_make_a_far_darker_capture_credible():
    dark = NEXT / 16
    assert classify(dark, model=MODEL).fit == "poor"
    assert_array_equal(classify(dark, model=MODEL, capture={"exposure": 2.5, "sun_zenith": 75.5}).labels, TRUTH)


def test_an_exposure_that_the_values_do_not_show_does_no_harm():
    assert_array_equal(classify(NEXT, model=MODEL, capture={"exposure": 80}).labels, TRUTH)


def test_bands_that_have_died_since_are_left_out():
    assert_array_equal(classify(relit(NEXT, 3) * (np.arange(40) > 2), model=MODEL).labels, TRUTH)


def test_a_colour_picture_is_corrected_only_where_the_ground_is_the_same():
    colours = spectra(4, 3)[TRUTH] + np.random.default_rng(0).normal(0, 20, (*TRUTH.shape, 3))
    model = classify(colours, labels=some_labels(TRUTH)).model
    assert (classify(0.6 * colours, model=model).labels == TRUTH).mean() > 0.99
    assert (classify(colours[TRUTH == 2][None], model=model).labels == 2).all()


def test_a_model_of_release_1_gets_a_fit_and_is_not_corrected():
    cube, model = np.load(V1 / "cube.npy"), (V1 / "model.bin").read_bytes()
    assert [classify(each, model=model).fit for each in (cube, cube[1:])] == ["good", "good"]
    darker = classify(0.7 * cube, model=model)
    assert darker.fit == "poor" and "release 1" in darker.notes[0]
    assert not darker.labels.any()


@pytest.mark.parametrize(
    ("capture", "reason"),
    [
        ({"exposure": -1}, "exposure holds '-1'"),
        ({"place": [91, 0]}, "place holds '91'"),
        ({"wavelengths": [500]}, "list of 40 numbers"),
        ({"time": float("nan")}, "time holds 'nan'"),
        ({"name": "a\nb"}, "printable"),
        ({"zenith": 3}, "'zenith' is not one of"),
    ],
)
def test_bad_metadata_is_named(capture, reason):
    with pytest.raises(InputError, match=reason):
        classify(CUBE, capture=capture)

"""A capture whose bands are not just the model's: in another order, more, fewer, or lost."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import InputError, classify
from tests.support.scenes import camera_tables, fields, relit, some_labels, spectra, through

CUBE, TRUTH = fields(bands=40, noise=60)
NEXT = relit(fields(bands=40, noise=60, seed=1)[0], 1)
WAVELENGTHS, NAMES = np.linspace(400, 790, 40), np.array([f"{n}x" for n in range(40)])
UNUSED = [10, 11, 12]
STATED = {"wavelengths": WAVELENGTHS, "band_names": NAMES}


def model_with(key):
    return classify(CUBE * ~np.isin(np.arange(40), UNUSED), labels=some_labels(TRUTH), capture={key: STATED[key]}).model


@pytest.mark.parametrize("key", STATED)
@pytest.mark.parametrize(
    "order",
    [np.arange(40)[::-1], np.random.default_rng(0).permutation(40), np.delete(np.arange(40), UNUSED)],
    ids=["reversed", "shuffled", "without the unused"],
)
def test_bands_are_found_in_any_order(key, order):
    model = model_with(key)
    found = classify(NEXT[..., order], model=model, capture={key: STATED[key][order]})
    assert_array_equal(found.labels, TRUTH)
    assert (found.fit, found.notes) == ("good", ())


@pytest.mark.parametrize(("key", "extra"), [("wavelengths", 900), ("band_names", "thermal")])
def test_a_further_band_is_passed_over(key, extra):
    model, cube = model_with(key), np.dstack([NEXT[..., 5] // 3, NEXT])
    found = classify(cube, model=model, capture={key: [extra, *STATED[key].tolist()]})
    assert_array_equal(found.confidence, classify(NEXT, model=model).confidence)


def test_other_wavelengths_are_refused():
    with pytest.raises(InputError, match="other bands: its wavelengths run from 400 to 790 nm, the capture's from 420"):
        classify(NEXT, model=model_with("wavelengths"), capture={"wavelengths": WAVELENGTHS + 20})


def test_other_names_are_noted_and_names_that_only_count_are_not_matched():
    found = classify(NEXT, model=model_with("band_names"), capture={"band_names": [f"{n}y" for n in range(40)]})
    assert "taken in the order in which they are stored" in found.notes[0]
    counted = [f"Band {n + 1}" for n in range(40)]
    model = classify(CUBE, labels=some_labels(TRUTH), capture={"band_names": counted}).model
    with pytest.raises(InputError, match="for 40 bands, and the capture has 39"):
        classify(NEXT[..., 1:], model=model, capture={"band_names": counted[:-1]})


@pytest.mark.parametrize("features", ["auto", "pixel", "context", "pca"])
@pytest.mark.parametrize("fill", [0, 65_535, -9999.0, np.nan])
def test_lost_bands_are_predicted_and_named(features, fill):
    cube = np.where(np.isin(np.arange(40), [0, 20, 21]), fill, NEXT)
    taught = classify(CUBE, labels=some_labels(TRUTH), features=features)
    found = classify(cube, model=taught.model)
    assert (found.labels == TRUTH).mean() > (taught.labels == TRUTH).mean() - 0.01
    assert found.fit == "good" and found.notes[0].startswith("no data in bands 1, 21, 22")


def test_a_needed_band_that_is_cut_out_is_lost():
    found = classify(NEXT[..., 1:], model=model_with("wavelengths"), capture={"wavelengths": WAVELENGTHS[1:]})
    assert_array_equal(found.labels, TRUTH)
    assert "band 1 (400 nm)" in found.notes[0]


@pytest.mark.parametrize("kept", [np.s_[:], np.s_[2:]], ids=["zero", "cut out"])
def test_lost_bands_through_a_calibration(kept):
    tables = camera_tables(37, 40)
    model = classify(through(CUBE, tables), labels=some_labels(TRUTH), calibration=tables).model
    counts = through(NEXT, tables) * ~np.isin(np.arange(40), [0, 1, 25])
    found = classify(
        counts[..., kept], model=model, calibration={name: table[:, kept] for name, table in tables.items()}
    )
    assert (found.labels == TRUTH).mean() > 0.99
    assert "bands 1 (400 nm), 2 (410 nm), 26 (650 nm)" in found.notes[0]


def test_losing_the_band_that_tells_two_classes_apart_is_a_poor_fit():
    colours = spectra(4, 12)
    colours[2] = colours[1] + 400 * (np.arange(12) == 6)
    cube = colours[TRUTH] + np.random.default_rng(0).normal(0, 20, (*TRUTH.shape, 12))
    found = classify(cube * (np.arange(12) != 6), model=classify(cube, labels=some_labels(TRUTH)).model)
    assert found.fit == "poor" and "the model needs band 7" in found.notes[0]

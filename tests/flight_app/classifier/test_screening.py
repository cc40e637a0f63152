import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import classify
from tests.support.scenes import analyst, fields, some_labels

CUBE, TRUTH = fields(bands=40)
HIT = np.random.default_rng(1).random(TRUTH.shape) < 0.1


def spoiled(value, bands=slice(None)):
    cube = CUBE.astype(np.float32)
    cube[HIT, bands] = value
    return cube


@pytest.mark.parametrize(
    ("cube", "counter"),
    [
        (spoiled(0), "dead_pixels"),
        (spoiled(CUBE.min(axis=(0, 1))), "dead_pixels"),
        (spoiled(65535), "saturated_pixels"),
        (spoiled(CUBE.max(axis=(0, 1))), "saturated_pixels"),
        (spoiled(36855, slice(0, 30)), "saturated_pixels"),
        (spoiled(np.nan), "non_finite_pixels"),
        (spoiled(np.inf, slice(7, 22)), "non_finite_pixels"),
    ],
)
def test_bad_pixels_are_counted_filled_and_never_anchors(cube, counter):
    found = classify(cube, labels=analyst(TRUTH), anchors=12)
    assert found.screening[counter] == HIT.sum()
    assert not HIT[found.anchors[:, 0], found.anchors[:, 1]].any()
    assert_array_equal(found.labels[~HIT], TRUTH[~HIT])
    assert (found.labels[HIT] == TRUTH[HIT]).mean() > 0.85


def test_single_pixel_features_borrow_nothing_from_neighbours():
    found = classify(spoiled(0), labels=analyst(TRUTH), anchors=12, features="pixel")
    assert_array_equal(found.labels, TRUTH * ~HIT)
    order = np.random.default_rng(0).permutation(len(CUBE))
    assert_array_equal(classify(CUBE[order, ::-1], model=found.model).labels, TRUTH[order, ::-1])


def test_spikes_are_mended_and_leave_the_statistics_alone():
    cube, places = CUBE.astype(np.float32), [(3, 4, 0), (20, 20, 17), (41, 9, 39)]
    for place, value in zip(places, (65535, 1e30, -4e4), strict=True):
        cube[place] = value
    found = classify(cube, labels=analyst(TRUTH), anchors=12, features="pixel")
    assert found.screening["wild_pixels"] == 3
    assert_array_equal(found.labels, TRUTH)


def test_dead_columns_and_bands():
    cube = CUBE.astype(np.float32)
    cube[:, 5], cube[:, 30] = 0, CUBE[0, 0] + 100
    cube[..., 0], cube[..., 11], cube[..., 39] = 0, 777, np.nan
    found = classify(cube, labels=analyst(TRUTH), anchors=12)
    assert (found.screening["dead_columns"], found.screening["dead_bands"]) == (2, 3)
    assert (found.labels == TRUTH).mean() > 0.99


def test_a_border_without_data_stays_unknown_and_its_labels_are_reported():
    cube = CUBE.astype(np.float32)
    cube[:, :6] = np.nan
    found = classify(cube, labels=[*(some_labels(TRUTH[:, 6:]) + np.array([0, 6, 0])), (9, 0, 4)])
    assert not found.labels[:, :6].any()
    assert_array_equal(found.labels[:, 6:], TRUTH[:, 6:])
    assert "line 9, sample 0" in found.notes[0]


def test_a_few_live_bands_among_dead_ones():
    cube = CUBE * (np.arange(40) % 5 == 2)
    found = classify(cube, labels=analyst(TRUTH), anchors=12)
    assert (found.screening["dead_bands"], found.screening["dead_columns"]) == (32, 0)
    assert_array_equal(found.labels, TRUTH)

"""Saturated regions, and captures that show nothing."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import classify
from tests.support.scenes import analyst, fields, relit, under_cloud

CLEAR, GROUND = fields(lines=110, samples=60, bands=40)
CUBE, TRUTH = under_cloud(CLEAR, GROUND, 9)


@pytest.mark.parametrize("features", ["auto", "pixel", "context", "pca"])
@pytest.mark.parametrize("brightness", [1, 9], ids=["most bands", "all bands"])
def test_a_saturated_region_gets_anchors_and_a_class(features, brightness):
    cube, truth = under_cloud(CLEAR, GROUND, 9, brightness=brightness)
    found = classify(cube, labels=analyst(truth), anchors=15, features=features)
    assert (found.labels == truth).mean() > 0.995
    assert (len(found.anchors), np.count_nonzero(found.anchors[:, 2] == 9)) == (15, 3)
    assert found.confidence[truth == 9].max() < 255
    assert (found.screening["saturated_pixels"], found.screening["dead_columns"]) == ((truth == 9).sum(), 0)


def test_a_hot_pixel_is_still_filled_even_above_the_cloud_s_level():
    cube = CUBE.copy()
    cube[50, 50], cube[70, 40:42] = 65_535, 36_855
    assert_array_equal(classify(cube, labels=analyst(TRUTH), anchors=15).labels, TRUTH)


def test_it_is_a_cluster_of_its_own():
    clusters = classify(CUBE, classes=5).labels
    assert clusters.min() == 1 and clusters.max() == 5
    assert_array_equal(clusters == clusters[0, 0], TRUTH == 9)


def test_without_a_label_it_is_unknown():
    assert_array_equal(classify(CUBE, labels=analyst(TRUTH % 9), anchors=15).labels, TRUTH % 9)


def test_the_model_knows_it_in_other_light_and_in_another_place():
    model = classify(CUBE, labels=analyst(TRUTH), anchors=15).model
    cube, truth = under_cloud(relit(CLEAR, 4), GROUND, 9, share=0.7)
    found = classify(cube[:, ::-1], model=model)
    assert found.fit == "good"
    assert (found.labels == truth[:, ::-1]).mean() > 0.995


def test_a_stated_level_counts_though_values_lie_above_it():
    cube = np.where(CUBE == 36_855, CUBE + np.random.default_rng(0).integers(7000, size=CUBE.shape), CUBE)
    assert classify(cube, capture={"saturation": 36_855}).screening["saturated_pixels"] == (TRUTH == 9).sum()


@pytest.mark.parametrize(
    ("cube", "word"),
    [
        (CLEAR * 0, "all dark"),
        (np.random.default_rng(0).normal(72, 3, CLEAR.shape).astype(np.uint16), "all dark"),
        (CLEAR * 0 + 65_535, "all saturated"),
        (CLEAR * 0 + 36_855, "all saturated"),
        (under_cloud(CLEAR, GROUND, 9, share=2)[0], "all saturated"),
    ],
)
def test_a_capture_that_shows_nothing_says_so(cube, word):
    model = classify(CUBE, labels=analyst(TRUTH), anchors=15).model
    for options in ({}, {"labels": [[3, 3, 1]]}, {"model": model}):
        found = classify(cube, **options)
        assert word in found.notes[-1]
        assert found.confidence.max() < 128
    assert found.fit == "poor"

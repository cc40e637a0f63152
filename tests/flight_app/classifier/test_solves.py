"""Which step decides which pixels, with either solve."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import InputError, classify
from tests.support.scenes import analyst, fields, some_labels, spectra

CUBE, TRUTH = fields(lines=70, samples=50, noise=900)
LABELS = some_labels(TRUTH)


@pytest.mark.parametrize("features", ["auto", "pixel", "context", "pca"])
def test_stage_two_has_work_in_every_space(features):
    found = classify(CUBE, labels=LABELS, features=features)
    assert found.decided_by["stage_two"] > 0
    assert sum(found.decided_by.values()) == np.count_nonzero(found.labels)
    assert classify(CUBE, model=found.model).decided_by == found.decided_by


def test_triage_settles_a_plain_scene():
    assert classify(fields()[0], labels=some_labels(fields()[1]), features="pca").decided_by["stage_one"] == 0


@pytest.mark.parametrize("options", [{"labels": LABELS, "features": "context"}, {"labels": LABELS}, {"classes": 4}])
def test_the_whole_solve_gives_every_pixel_both_stages(options):
    found = classify(CUBE, solve="whole", **options)
    assert found.decided_by == {"triage": 0, "stage_one": 0, "stage_two": np.count_nonzero(found.labels)}
    assert_array_equal(classify(CUBE, model=found.model, solve="whole").labels, found.labels)
    assert classify(CUBE, model=found.model).decided_by["triage"] > 0


def test_the_rank_constraint_alone_finds_clear_groups():
    cube, truth = fields(classes=6)
    clusters = classify(cube, classes=6, solve="whole", features="pixel").labels
    assert len(set(zip(clusters.flat, truth.flat, strict=True))) == 6


def test_unknown_pixels_are_decided_by_no_step():
    cube = CUBE.astype(float)
    cube[:20] = -np.inf
    for solve in ("fast", "whole"):
        assert sum(classify(cube, classes=4, solve=solve).decided_by.values()) == TRUTH[20:].size


def test_another_solve_is_refused():
    with pytest.raises(InputError, match="choose from fast, whole"):
        classify(CUBE, solve="slow")


@pytest.mark.parametrize("seed", range(5))
def test_strays_never_take_the_only_anchor_of_a_large_even_material(seed):
    random = np.random.default_rng(seed)
    truth = np.where(np.arange(80) < 25, 1, 2) * np.ones((80, 1), np.uint8)
    water, far, *rare = spectra(5, 24).astype(float)
    along = random.uniform(0.02, 1, (*truth.shape, 1)) * (truth == 2)[..., None]  # the land begins beside the water
    cube = water + along * (far - water) + random.normal(0, 2, (*truth.shape, 24))
    for number, spectrum in enumerate(rare):
        cube[10 + 20 * number, 60], truth[10 + 20 * number, 60] = spectrum, 3
    assert {1, 2, 3} == set(classify(cube, labels=analyst(truth), anchors=12, seed=seed).anchors[:, 2])

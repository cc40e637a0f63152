"""A class on a few hundredths of a capture gets an anchor. With -s, the figures are printed."""

import numpy as np
import pytest

from flight_app import classify
from tests.support.public import accuracy, scene, show, teach
from tests.support.scenes import spectra

SEEDS = range(200, 210)


def town(seed):
    """Blocks of two materials, light and dark, with a third like the first on 2 % of the pixels, scattered."""
    random, pure, block = np.random.default_rng(seed), spectra(3, 24), np.ones((12, 12), np.uint8)
    pure[3] = pure[1] * np.linspace(0.9, 1.1, 24)
    truth = np.kron(random.integers(1, 3, (8, 8)), block)
    brightness = np.kron(random.uniform(0.5, 1.5, (8, 8)), block) * random.normal(1, 0.05, truth.shape)
    truth[(random.random(truth.shape) < 0.04) & (truth == 1)] = 3
    return random.normal(pure[truth] * brightness[..., None], 15).astype(np.float32), truth.astype(np.uint8)


@pytest.mark.parametrize("seed", range(5))
def test_a_scattered_material_gets_an_anchor_among_fields(seed):
    assert 3 in teach(*town(seed), seed, anchors=20).anchors[:, 2]


def city(data, name):
    cube, truth = scene(data, name)
    step = 2 if truth.size > 100_000 else 1
    return np.ascontiguousarray(cube[::step, ::step]), truth[::step, ::step]


def test_small_classes_of_real_cities_get_anchors(data):
    missed = []
    for name in ("beirut_1", "beirut_2", "milano_2", "paris_1", "paris_2", "valencia_1"):
        cube, truth = city(data, name)
        shares = np.bincount(truth[truth > 0]) / np.count_nonzero(truth)
        small = np.flatnonzero((shares >= 0.01) & (shares < 0.06))
        assert len(small)
        missed += [k not in teach(cube, truth, seed, anchors=40).anchors[:, 2] for k in small for seed in SEEDS]
    assert show("missed", np.mean(missed)) <= 0.05


def test_a_model_of_a_city_with_few_plants_maps_a_green_one(data):
    (cube, truth), teacher = city(data, "saclay-e_2"), city(data, "beirut_1")
    models = (teach(*teacher, seed, anchors=40).model for seed in SEEDS)
    assert show("green", np.mean([accuracy(classify(cube, model=model).labels, truth) for model in models])) >= 0.7

"""The floors in docs/accuracy.md for small objects, stripes, rounds, anchors and clusters; -s prints them."""

from functools import cache

import numpy as np
import pytest

from flight_app import classify
from flight_app.classifier.sensor.calibration import make_calibration
from flight_app.inputs.cube import from_array
from ground_sim.simulation.instrument import resized, through_instrument
from ground_sim.studies.evaluation import baselines, metrics, paper
from tests.support.public import NEWER, OLDER, accuracy, scene, show, teach

SEEDS = range(40, 50)  # none of them was tuned on


@cache
def taught(data, name, seed):
    """The anchors of one round, and its accuracy."""
    cube, truth = scene(data, name)
    found = teach(cube, truth, seed)
    return found.anchors, accuracy(found.labels, truth)


def one_round(data, name):
    return np.mean([taught(data, name, seed)[1] for seed in SEEDS])


@pytest.mark.parametrize("features", ["auto", "pixel", "context", "pca"])
def test_no_public_cube_stops_a_run(data, features):
    for path in [*data.glob("scenes/*.npz"), *data.glob("objects/*"), *data.glob("dates/*"), *data.glob("*/1[57]8*")]:
        cube = scene(data, path.stem)[0][:200]
        for each in (cube, cube.astype(np.float32)):
            assert classify(each, features=features).labels.any()


@pytest.mark.parametrize("name", OLDER)
def test_stripes_and_smile_without_a_calibration(data, name):
    (cube, truth), tables = scene(data, name), np.load(data / "hypso" / "calibration_hypso1_nominal.npz")
    camera = resized(make_calibration(tables["destriping"], None, tables["smile"]), *cube.shape[1:])
    striped = through_instrument(from_array(cube), camera)[:]
    loss = one_round(data, name) - np.mean([accuracy(teach(striped, truth, seed).labels, truth) for seed in SEEDS])
    assert show(name, loss) <= 0.04


def test_small_objects(data):
    scores = []
    for path in sorted(data.glob("objects/*.npz")):
        cube, truth = scene(data, path.stem)
        maps = [teach(cube, truth, seed, anchors=80).labels == 2 for seed in SEEDS[:5]]
        scores.append(
            show(path.stem, np.mean([2 * (m & (truth == 2)).sum() / (m.sum() + (truth == 2).sum()) for m in maps]))
        )
    assert show("F1", np.mean(scores)) >= 0.5


def three_rounds(data, name):
    cube, truth = scene(data, name)
    return np.mean([accuracy(teach(cube, truth, seed, rounds=3).labels, truth) for seed in SEEDS])


def test_three_rounds_on_indian_pines(data):
    assert show("three rounds", three_rounds(data, "indian_pines")) >= 0.975


def test_a_right_label_that_looks_wrong_keeps_its_crop(data):
    assert show("Salinas-A", one_round(data, "salinas_a")) >= 0.98


@pytest.mark.parametrize("name", ["samson", "jasper", "cloud_sentinel2"])
def test_every_large_class_gets_an_anchor(data, name):
    truth = scene(data, name)[1]
    large = np.flatnonzero(np.bincount(truth[truth > 0]) >= np.count_nonzero(truth) / 5)
    assert all(np.isin(large, taught(data, name, seed)[0][:, 2]).all() for seed in SEEDS)


def test_clustering_beats_k_means(data):
    leads = []
    for name in (*OLDER, *NEWER):
        cube, truth = scene(data, name)
        count, x = len(np.unique(truth[truth > 0])), paper.features(cube.reshape(truth.size, -1), 30)
        ours = [classify(cube, classes=count, anchor_mask=truth, seed=seed).labels for seed in SEEDS[:6]]
        theirs = [baselines.k_means(x, count, seed).reshape(truth.shape).astype(np.uint8) for seed in SEEDS[:6]]
        scores = [[metrics.clustering(labels, truth)["ACC"] for labels in maps] for maps in (ours, theirs)]
        show(f"{name}, spread", np.std(scores[0]))
        leads.append(show(name, np.mean(scores[0])) - show("k-means", np.mean(scores[1])))
    assert show("mean lead", np.mean(leads)) >= 0.08


def test_real_hypso_1_captures_in_colour(data):
    scenes = [scene(data, path.stem) for path in sorted(data.glob("hypso1-colour/*.npz"))]
    scores = [accuracy(teach(cube, truth, SEEDS[0], anchors=30).labels, truth) for cube, truth in scenes]
    assert show("worst", min(scores)) >= 0.7
    assert show("mean", np.mean(scores)) >= 0.9

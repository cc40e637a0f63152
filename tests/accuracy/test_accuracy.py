"""The floors in docs/accuracy.md, with the defaults and ten seeds."""

from dataclasses import replace

import numpy as np
import pytest

from flight_app import classify
from flight_app.inputs.cube import from_array
from ground_sim.inputs import indian_pines
from ground_sim.simulation.noise import Noise
from ground_sim.studies.evaluation.experiments import Study
from ground_sim.studies.evaluation.presets import PaperParameters
from tests.support.scenes import analyst, relit

SEEDS = range(10)
PUBLIC = {"jasper": 0.92, "pavia_pixels": 0.75, "botswana_pixels": 0.89}


def study(cube, truth):
    return Study(
        np.ascontiguousarray(np.load(cube)), np.load(truth).astype(np.uint8), PaperParameters(), ("flight",), sizes=(5,)
    )


def public(data, name):
    return study(data / "scenes" / f"{name}.npy", data / "scenes" / f"{name}_truth.npy")


@pytest.fixture(scope="module")
def pines():
    return study(*indian_pines.paths())


def mean(trials, measure="OA"):
    return np.mean([trial.scores[measure] for trial in trials])


def standard(of, seeds=SEEDS):
    return [trial for seed in seeds for trial in of.classification(seed)]


def spoiled(of, features="auto", **noise):
    for seed in SEEDS:
        faults = Noise(**noise, seed=seed)
        cube = faults.spoil(from_array(of.cube))[:]
        yield from replace(of, cube=cube, truth=faults.move(of.truth), features=features).classification(seed)


def test_indian_pines(pines):
    trials = standard(pines)
    assert mean(trials) >= 0.9663
    assert mean(trials, "AA") >= 0.9176


def test_the_same_labels_on_the_same_ground_in_other_light_do_no_harm():
    cube, truth = (np.load(path) for path in indian_pines.paths())
    taught = classify(cube, labels=analyst(truth), anchor_mask=truth > 0, anchors=80)
    again = classify(relit(cube, 1), labels=taught.anchors, extend=taught.model)
    assert (again.labels == taught.labels)[truth > 0].mean() > 0.95


def test_indian_pines_from_single_pixels(pines):
    assert mean(standard(replace(pines, features="pixel"), range(20))) >= 0.81


@pytest.mark.parametrize("name", PUBLIC)
def test_other_scenes(data, name):
    assert mean(standard(public(data, name))) >= PUBLIC[name]


@pytest.mark.parametrize(
    "noise", [{"impulse": 0.3}, {"gaussian": 0.3}, {"poisson": 0.3}, {"dead_columns": 0.1}], ids=str
)
def test_noise(pines, noise):
    assert mean(spoiled(pines, **noise)) >= 0.945


def test_shifted_lines_do_not_make_auto_worse_than_pixel(pines):
    assert mean(spoiled(pines, shift=8)) >= mean(spoiled(pines, "pixel", shift=8))

"""The floors in docs/accuracy.md for a model on other captures. With -s, the figures are printed."""

from collections import defaultdict
from functools import cache
from itertools import permutations

import numpy as np
import pytest

from flight_app import classify
from flight_app.classifier.model.file import load_model
from flight_app.classifier.sensor.calibration import dump_calibration
from flight_app.inputs.cube import from_array
from ground_sim.inputs.hypso_tables import from_hypso_tables
from ground_sim.simulation.instrument import resized, through_instrument
from ground_sim.simulation.weather import cloud_depth, under_water
from ground_sim.studies.evaluation.experiments import Study
from ground_sim.studies.evaluation.presets import PaperParameters
from ground_sim.studies.evaluation.transfer import transfer
from tests.support.public import OLDER, accuracy, scene, show, teach
from tests.support.scenes import under_cloud

SEEDS = range(20, 26)  # none of them was tuned on


@cache
def transfers(data, name):
    study, found = Study(*scene(data, name), PaperParameters(), ("flight",)), defaultdict(list)
    for seed in SEEDS:
        for trial in transfer(study, seed):
            found[trial.setting].append(trial.scores)
    return found


def mean(data, name, setting, measure="OA"):
    return np.mean([scores[measure] for scores in transfers(data, name)[setting]])


@pytest.mark.parametrize("name", OLDER)
def test_the_same_ground_in_new_light(data, name):
    assert show(name, mean(data, name, "same capture") - mean(data, name, "new light")) <= 0.02


def test_a_part_in_new_light(data):
    assert (
        show("part", np.mean([mean(data, n, "a part, old light") - mean(data, n, "a part, new light") for n in OLDER]))
        <= 0.03
    )


def test_the_other_half_in_new_light(data):
    losses = [mean(data, n, "other half, old light") - mean(data, n, "other half, new light") for n in OLDER]
    assert show("half", np.mean(losses)) <= 0.05


def test_fit_tells_good_from_bad(data):
    good = ("same capture", "new light", "a part, new light", "other half, new light")
    assert show("poor, of good", np.mean([mean(data, n, s, "poor fit") for n in OLDER for s in good])) <= 0.05
    bad = [
        each["poor fit"] for n in OLDER for s in ("bands reversed", "bands shifted") for each in transfers(data, n)[s]
    ]
    for taught, other in permutations(OLDER, 2):
        (cube, truth), foreign = scene(data, taught), scene(data, other)[0]
        foreign = foreign[..., np.linspace(0, foreign.shape[2] - 1, cube.shape[2]).astype(int)]
        bad.append(classify(foreign, model=teach(cube, truth, SEEDS[0]).model).fit == "poor")
    assert show("poor, of bad", np.mean(bad)) >= 0.95


def test_real_dates_and_their_clouds(data):
    scores, poor = [], []
    for seed in SEEDS:
        for date in (2, 3, 4):
            model = teach(*scene(data, f"slovenia_{date}"), seed, each=10).model
            for other in {0, 1, 2, 3, 4} - {date}:
                cube, truth = scene(data, f"slovenia_{other}")
                found = classify(cube, model=model)
                if truth is None:
                    assert found.fit == "poor"
                else:
                    scores.append(accuracy(found.labels, truth))
                    poor.append(found.fit == "poor")
    assert show("dates", np.mean(scores)) >= 0.86
    assert show("clear dates that are poor", np.mean(poor)) <= 0.1


def test_open_sea_of_another_date_is_lit_by_its_mean_spectrum(data):
    clean, (cube, truth) = scene(data, "clean_12-12-20_16PCC_26")[0], scene(data, "patch_30-8-18_16PCC_23")
    model = teach(clean, np.ones(clean.shape[:2], np.uint8), SEEDS[0], anchors=10).model
    assert show("sea", np.mean(classify(cube, model=model).labels[truth <= 1] == 1)) >= 0.9


@pytest.mark.parametrize("exposure", [1 / 16, 8])
def test_an_exposure_far_from_the_model_s_need_not_be_stated(data, exposure):
    cube, truth = scene(data, "jasper")
    taught = teach(cube, truth, SEEDS[0])
    found = classify(exposure * cube.astype(np.float32), model=taught.model)
    assert show("lost", accuracy(taught.labels, truth) - accuracy(found.labels, truth)) <= 0.02


def test_reflectances_of_one_class_are_mapped_whatever_exposure_they_state(data):
    cube, truth = scene(data, "jasper")
    water = cube[truth == 2][None]
    for seed in SEEDS:
        found = classify(water, model=teach(cube, truth, seed, capture={"exposure": 8}).model, capture={"exposure": 1})
        assert np.mean(found.labels == 2) >= 0.9 and found.fit == "good"


def test_a_flood_that_passes_for_ground_in_dim_light_is_a_poor_fit(data):
    (first, truth), later = scene(data, "bordeaux_1"), scene(data, "bordeaux_2")[0]
    for seed in SEEDS:
        flooded = under_water(from_array(later), cloud_depth(later.shape, 0.9, seed))[:]
        model = teach(first, truth, seed, anchors=40, capture={"exposure": 10}).model
        assert classify(flooded, model=model, capture={"exposure": 10}).fit == "poor"


@pytest.mark.parametrize(("name", "is_noted"), [("enmap_potsdam", True), ("jasper", False), ("indian_pines", False)])
def test_a_model_that_maps_badly_is_mostly_said_to_be_confused_and_others_seldom(data, name, is_noted):
    notes = [load_model(teach(*scene(data, name), seed, each=10).model).confusion_note for seed in SEEDS]
    assert np.mean([bool(note) == is_noted for note in notes]) > 0.6


@pytest.mark.parametrize("name", OLDER)
def test_through_hypso_s_tables_and_mirrored(data, name):
    cube, truth = scene(data, name)
    tables = resized(from_hypso_tables([data / "hypso" / "calibration_hypso1_nominal.npz"], 9), *cube.shape[1:])
    there, back = (through_instrument(from_array(each), tables)[:] for each in (cube, cube[:, ::-1]))
    calibration, losses = dump_calibration(tables), []
    for seed in SEEDS:
        flown = classify(back, model=teach(there, truth, seed, calibration=calibration).model, calibration=calibration)
        losses.append(accuracy(teach(cube, truth, seed).labels, truth) - accuracy(flown.labels[:, ::-1], truth))
    assert show(name, np.mean(losses)) <= 0.02


@pytest.mark.parametrize("name", ["indian_pines", "jasper", "178_niger"])
def test_clipped_cloud_takes_its_class(data, name):
    cube, truth = scene(data, name)
    cloud = 3
    if name != "178_niger":
        cube, truth = under_cloud(cube, truth, cloud := 99)
    labels = teach(cube, truth, SEEDS[0]).labels
    assert show(name, np.mean(labels[truth == cloud] == cloud)) >= 0.98
    assert accuracy(labels, truth) >= 0.93

"""The floors in docs/accuracy.md for a model on real next captures. With -s, the figures are printed."""

from functools import cache

import numpy as np
import pytest
from scipy.interpolate import interp1d
from scipy.ndimage import gaussian_filter
from sklearn.svm import SVC

from flight_app import classify
from flight_app.inputs.cube import from_array
from ground_sim.studies.evaluation import series
from tests.support.bench import bench
from tests.support.commandline import report, succeed
from tests.support.public import accuracy, scene, show, teach

SEED = 300  # and those after it; no default was fitted to them
SERIES = {
    "cities": "series/cities/*",
    "slovenia": "dates/slovenia_[234]*",
    "clouds": "scenes/cloud_*",
    "forests": "series/forests/*",
}


def thinned(cube, truth, step):
    return np.ascontiguousarray(cube[::step, ::step]), truth[::step, ::step]


@cache
def trials(data, name):
    scenes = [scene(data, path.stem) for path in sorted(data.glob(SERIES[name]))]
    scenes = [thinned(cube, truth, 2 if truth.size > 100_000 else 1) for cube, truth in scenes]
    study = series.Series([series.Capture(from_array(cube), truth) for cube, truth in scenes], with_peer=False)
    return [trial for seed in range(SEED, SEED + (1 if name == "cities" else 4)) for trial in study.trials(seed)]


def mean(data, name, setting, measure="OA"):
    return np.mean([trial.scores[measure] for trial in trials(data, name) if trial.setting == setting])


def test_next_captures(data):
    both = series.NEXT, series.OTHER_EXPOSURE
    assert min(show(f"cities, {setting}", mean(data, "cities", setting)) for setting in both) >= 0.95
    assert show("cities, poor", mean(data, "cities", series.NEXT, "poor fit")) <= 0.15
    assert show("pooled", mean(data, "cities", series.POOL)) >= 0.96
    assert show("Slovenia", mean(data, "slovenia", series.NEXT)) >= 0.87
    assert show("all", np.mean([mean(data, name, setting) for name in SERIES for setting in both])) >= 0.76
    assert show("unknown", np.mean([mean(data, n, setting, "unknown") for n in SERIES for setting in both])) <= 0.06
    fits = series.fit_against_accuracy([trial for name in SERIES for trial in trials(data, name)])
    print(f"\n{series.fit_table(fits)}")
    assert fits["rank_correlation"] >= 0.4


@pytest.mark.parametrize(("name", "first", "last"), [("samson", 401, 889), ("pavia_pixels", 430, 860)])
def test_computed_skies_and_cloud_that_was_never_taught(data, name, first, last):
    (cube, truth), sky, random = scene(data, name), dict(np.load(data / "skies.npz")), np.random.default_rng(SEED)
    ground = interp1d(np.linspace(first, last, cube.shape[2]), cube)(sky["wavelengths"].clip(first, last))
    ground *= 0.35 / np.quantile(ground[..., -1], 0.95)

    def seen(reflectance, number):
        light = sky["path"][number] + sky["gain"][number] * reflectance / (1 - sky["albedo"][number] * reflectance)
        known = {"wavelengths": sky["wavelengths"], "sun_zenith": float(sky["sun_zenith"][number])}
        return {"cube": random.normal(light, 0.5 * np.sqrt(light.clip(0))), "capture": known}

    taught = teach(truth=truth, seed=SEED, anchors=45, **seen(ground, 0))
    flown = [accuracy(classify(model=taught.model, **seen(ground, n)).labels, truth) for n in range(1, 8)]
    assert show("lost", accuracy(taught.labels, truth) - np.mean(flown)) <= 0.02
    field = gaussian_filter(random.normal(size=truth.shape), 8)
    cover = (2.5 * (field - np.median(field)) / field.std()).clip(0, 1)
    labels = classify(model=taught.model, **seen(ground + cover[..., None] * (0.7 - ground), 2)).labels
    assert show("cloud unknown", np.mean(labels[cover > 0.7] == 0)) >= 0.9


@pytest.mark.parametrize(
    ("first", "later"),
    [
        ("indian_pines",) * 2,
        ("jasper",) * 2,
        ("pavia_pixels",) * 2,
        ("bordeaux_1", "hongkong_1"),
        ("slovenia_2", "slovenia_3"),
    ],
)
def test_three_lost_bands_cost_little_or_make_the_fit_poor(data, first, later):
    model, (cube, truth) = teach(*scene(data, first), SEED, anchors=80).model, scene(data, later)
    bands, whole, losses = cube.shape[2], accuracy(classify(cube, model=model).labels, truth), [0]
    random = np.random.default_rng(SEED)
    runs = [start + np.arange(3) for start in np.linspace(0, bands - 3, 8).astype(int)]
    for lost in [*runs, *(random.permutation(bands)[:3] for _ in range(8))]:
        found = classify(cube * ~np.isin(np.arange(bands), lost), model=model)
        assert all(str(band + 1) in found.notes[-1] for band in lost)
        losses += [whole - accuracy(found.labels, truth)] if found.fit == "good" else []
    show("poor, of 16", 17 - len(losses))
    assert show("worst loss with a good fit", max(losses)) <= 0.03


def test_one_model_of_many_hypso_1_captures_in_colour(data):
    scenes = [thinned(*scene(data, path.stem), 4) for path in sorted(data.glob("hypso1-colour/*.npz"))]
    ours, theirs = [], []
    for seed in range(SEED, SEED + 5):
        labels = [teach(cube, truth, seed, anchors=30).anchors for cube, truth in scenes]
        for fold in range(3):
            order = np.random.default_rng(seed).permutation(len(scenes))
            model, taught = None, np.delete(order, np.s_[fold::3])
            for n in taught:
                model = classify(scenes[n][0], labels=labels[n], extend=model).model
            x = np.concatenate([scenes[n][0][labels[n][:, 0], labels[n][:, 1]] for n in taught]) / 255
            svm = SVC(C=100).fit(x, np.concatenate([labels[n][:, 2] for n in taught]))
            for cube, truth in (scenes[n] for n in order[fold::3]):
                ours.append(accuracy(classify(cube, model=model).labels, truth))
                theirs.append(svm.score(cube[truth > 0][::5] / 255, truth[truth > 0][::5]))
    assert show("ours", np.mean(ours)) >= show("SVM", np.mean(theirs)) - 0.03  # the aim is to pass it


def test_a_model_of_bordeaux_maps_other_cities_live(data):
    with bench() as b:
        b.go_live(teach(*scene(data, "bordeaux_1"), SEED, anchors=40).model)
        for cube, truth in (scene(data, city) for city in ("hongkong_1", "beirut_1")):
            outcome = b.capture(cube)
            assert show("live", accuracy(outcome.labels, truth)) >= 0.95
            assert (outcome.source, outcome.facts["fit"]) == ("model", "good")


def test_evaluate_takes_a_series(data, tmp_path):
    printed = succeed("evaluate", "--series", *sorted(data.glob(SERIES["slovenia"])), "--seeds", 1, "--out", tmp_path)
    table = report(tmp_path)["tables"]["series"][series.NEXT]
    assert table["flight"]["OA"]["mean"] > table["logistic regression"]["OA"]["mean"] > 0.5
    assert "rank correlation" in printed and "fit score" in (tmp_path / "tables.md").read_text()

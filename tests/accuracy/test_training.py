"""Models that are trained on the ground, on real captures that did not teach them."""

import json
import re
from collections import Counter

import numpy as np
from sklearn.ensemble import RandomForestClassifier

from flight_app import classify
from tests.support.commandline import succeed
from tests.support.public import accuracy, scene, show
from tests.support.tools import ROOT

README = (ROOT / "README.md").read_text()
SEED = 700  # no default was fitted to these splits


def files_of(folder, scenes):
    folder.mkdir()
    for n, (cube, truth) in enumerate(scenes):
        np.save(folder / f"cube-{n:02}.npy", cube)
        np.save(folder / f"truth-{n:02}.npy", truth)
    return sorted(folder.glob("cube-*")), sorted(folder.glob("truth-*"))


def trained(folder, scenes):
    cubes, truths = files_of(folder, scenes)
    succeed("train", *cubes, "--labels", *truths, "--out", folder)
    return (folder / "model.bin").read_bytes()


def thinned(data, pattern, step):
    return [tuple(each[::step, ::step] for each in scene(data, path.stem)) for path in sorted(data.glob(pattern))]


def halves(scenes, seed):
    order = np.random.default_rng(seed).permutation(len(scenes))
    return [scenes[n] for n in order[::2]], [scenes[n] for n in order[1::2]]


def test_half_of_the_hypso_1_captures_teach_the_rest(data, tmp_path):
    ours, theirs = [], []
    for seed in range(SEED, SEED + 5):
        taught, others = halves(thinned(data, "hypso1-colour/*.npz", 4), seed)
        model = trained(tmp_path / str(seed), taught)
        x, y = (np.concatenate([each[part][each[1] > 0] for each in taught])[::8] for part in (0, 1))
        forest = RandomForestClassifier(50, random_state=seed).fit(x, y)
        ours += [accuracy(classify(cube, model=model).labels, truth) for cube, truth in others]
        theirs += [forest.score(cube[truth > 0], truth[truth > 0]) for cube, truth in others]
    assert show("ours", np.mean(ours)) >= show("random forest", np.mean(theirs)) - 0.02


def test_the_readmes_rule_on_the_hypso_1_captures(data, tmp_path):
    """Each half of them validates the model of the other half."""
    (rules := tmp_path / "rules.txt").write_text(re.search(r"echo '(.*?)' > rules.txt", README, re.S)[1])
    scenes, totals = halves(thinned(data, "hypso1-colour/*.npz", 2), SEED), Counter()
    for n, (taught, others) in enumerate((scenes, scenes[::-1])):
        trained(folder := tmp_path / f"taught-{n}", taught)
        names = "--rename", 1, "Sea", "--rename", 2, "Land", "--rename", 3, "Cloud"
        succeed("edit-model", folder / "model.bin", *names, "--out", model := folder / "named.bin")
        cubes, truths = files_of(tmp_path / f"others-{n}", others)
        print(succeed("validate", model, *cubes, "--truths", *truths, "--rules", rules, "--out", folder / "review"))
        found = json.loads((folder / "review/validation.json").read_text())
        totals.update({key: value for key, value in found.items() if isinstance(value, int)})
    print(totals)
    assert (totals["scored"], totals["teachers"]) == (19, 0)
    assert totals["wrongly_released"] <= 1


def test_eight_captures_of_cities_teach_the_other_cities(data, tmp_path):
    scenes, scores = thinned(data, "series/cities/*.npz", 1), []
    for seed in range(SEED, SEED + 3):
        is_taught = np.repeat(np.random.default_rng(seed).permutation(len(scenes) // 2) < 4, 2)
        model = trained(tmp_path / str(seed), [each for each, taught in zip(scenes, is_taught, strict=True) if taught])
        scores += [
            accuracy(classify(scenes[n][0], model=model).labels, scenes[n][1]) for n in np.flatnonzero(~is_taught)
        ]
    assert show("cities", np.mean(scores)) >= 0.985

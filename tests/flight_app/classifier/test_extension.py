from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import InputError, classify
from flight_app.classifier.model.file import load_model
from tests.support.scenes import analyst, fields, relit, some_labels, under_cloud

CUBE, TRUTH = fields(lines=60, samples=42, bands=40, classes=6, noise=60)
V1 = Path(__file__).parents[2] / "formats" / "1.0"


def only(*classes):
    chosen = np.flatnonzero(np.isin(TRUTH, classes))[:800].reshape(-1, 20)
    return CUBE.reshape(-1, 40)[chosen], TRUTH.ravel()[chosen]


@pytest.mark.parametrize("features", ["auto", "pixel", "context", "pca"])
def test_new_classes_are_added_in_other_light(features):
    first, truth = only(1, 2, 3)
    base = classify(first, labels=some_labels(truth), features=features).model
    second, truth = relit(CUBE, 1), TRUTH
    extended = classify(second, labels=some_labels(truth, each=2), extend=base)
    assert (extended.labels == truth).mean() > 0.99
    assert (classify(relit(CUBE, 2), model=extended.model).labels == TRUTH).mean() > 0.99


def test_captures_with_no_class_in_common():
    model = None
    for cube, truth in (only(1, 2), only(3, 4), only(5, 6)):
        model = (found := classify(cube, labels=analyst(truth), anchors=8, extend=model)).model
    assert "light could not be matched" in found.notes[0]
    assert_array_equal(classify(relit(CUBE, 0), model=model).labels, TRUTH)


def test_names_decide_which_class_is_which():
    cube, truth = only(1, 2)
    base = classify(cube, labels=some_labels(truth), names={1: "land", 2: "sea"}).model
    cube, truth = only(2, 3)
    labels = some_labels(truth)
    labels[:, 2] = np.where(labels[:, 2] == 3, 1, 2)  # as a label file numbers them, by the alphabet
    extended = classify(cube, labels=labels, names={1: "ice", 2: "Sea"}, extend=base)
    assert load_model(extended.model).names == {1: "land", 2: "sea", 3: "ice"}
    assert_array_equal(extended.labels, truth)


def test_the_model_stays_bounded_and_every_label_holds():
    model, sizes = None, []
    for seed in range(6):
        labels = some_labels(TRUTH, each=10, seed=seed)
        labels[0, 2] = 6
        found = classify(relit(CUBE, seed), labels=labels, extend=model)
        assert_array_equal(found.labels[labels[:, 0], labels[:, 1]], labels[:, 2])
        sizes.append(len(model := found.model))
    assert len(load_model(model).anchors) == 160
    assert sizes[-1] <= 1.02 * sizes[2]


@pytest.mark.parametrize("order", [1, -1], ids=["cloud last", "cloud first"])
def test_a_capture_that_is_all_cloud(order):
    model = None
    for cube, truth in ((CUBE, TRUTH), under_cloud(CUBE, TRUTH, 9, share=2))[::order]:
        model = classify(cube, labels=analyst(truth), anchors=18, extend=model).model
    cube, truth = under_cloud(relit(CUBE, 3), TRUTH, 9)
    assert (classify(cube, model=model).labels == truth).mean() > 0.99


def test_a_model_of_1_0_is_extended_and_then_matches_the_light():
    cube, classes = np.load(V1 / "cube.npy"), np.load(V1 / "map.npy")
    model = classify(cube, labels=some_labels(classes)[:1], extend=(V1 / "model.bin").read_bytes()).model
    assert load_model(model).names[3] == "雲"
    assert (classify(0.7 * cube, model=model).labels == classes).mean() > 0.99


def test_what_cannot_be_extended_is_named():
    labels = some_labels(TRUTH)
    with pytest.raises(InputError, match="clusters has no labels"):
        classify(CUBE, labels=labels, extend=classify(CUBE, classes=3).model)
    model = classify(CUBE, labels=labels, features="pixel").model
    with pytest.raises(InputError, match="needs labels"):
        classify(CUBE, extend=model)
    with pytest.raises(InputError, match="cannot be extended with context"):
        classify(CUBE, labels=labels, extend=model, features="context")

"""An analyst who is asked more than once, and who makes mistakes."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import InputError, classify
from flight_app.classifier.anchors.labels import with_more
from flight_app.classifier.anchors.later import round_sizes
from tests.support.scenes import analyst, fields, some_labels, under_cloud

CUBE, TRUTH = fields(lines=60, classes=5, noise=150)


@pytest.mark.parametrize("features", ["auto", "pixel", "context", "pca"])
def test_a_material_with_no_label_is_asked_for(features):
    labels = some_labels(TRUTH % 5, each=5)
    found = classify(CUBE, labels=labels, ask=3, features=features)
    kept, asked = found.anchors[:-3], found.anchors[-3:]
    assert sorted(kept.tolist()) == sorted(labels.tolist()) and not asked[:, 2].any()
    assert 5 in analyst(TRUTH)(asked)


def test_a_saturated_region_with_no_label_is_asked_for():
    cube, truth = under_cloud(CUBE, TRUTH, 9)
    assert 9 in analyst(truth)(classify(cube, labels=some_labels(truth % 9), ask=2).anchors[-2:])


def test_rounds_spend_the_anchors_and_never_ask_twice():
    sizes = []

    def counting(pixels):
        sizes.append(len(pixels))
        return analyst(TRUTH)(pixels)

    found = classify(CUBE, labels=counting, anchors=21, rounds=3)
    assert sizes == [11, 5, 5]
    assert len(np.unique(found.anchors, axis=0)) == 21
    assert (found.labels == TRUTH).mean() > 0.99


@pytest.mark.parametrize(
    ("anchors", "rounds", "sizes"), [(80, 1, [80]), (80, 3, [58, 11, 11]), (3, 9, [2, 1]), (1, 2, [1])]
)
def test_round_sizes(anchors, rounds, sizes):
    assert round_sizes(anchors, rounds) == sizes


def test_no_more_is_asked_than_there_is():
    assert len(classify(CUBE[:2, :3], labels=[[0, 0, 1]], ask=20).anchors) == 6


@pytest.mark.parametrize(("features", "each"), [("auto", 5), ("context", 5), ("pca", 5), ("pixel", 120)])
def test_a_wrong_label_is_listed_and_still_used(features, each):
    labels = some_labels(TRUTH, each)
    assert not len(classify(CUBE, labels=labels, features=features).doubted_labels)
    line, sample, _ = labels[0]
    labels[0, 2] = 4
    found = classify(CUBE, labels=labels, features=features)
    assert found.doubted_labels.tolist() == [[line, sample, 4, 1]]
    assert found.labels[line, sample] == 4
    assert_array_equal(classify(CUBE, model=found.model).labels, found.labels)


@pytest.mark.parametrize("features", ["auto", "pixel", "context", "pca"])
def test_a_right_label_far_from_its_class_keeps_its_whole_field(features):
    truth = np.where(TRUTH == 5, 1, TRUTH)  # class 1 has two materials, and one of them a single label
    labels = np.vstack([some_labels(TRUTH % 5, each=5), (*some_labels(TRUTH)[-1, :2], 1)])
    assert (classify(CUBE, labels=labels, features=features).labels[TRUTH == 5] == truth[TRUTH == 5]).mean() > 0.97


def test_later_answers_join_the_earlier_by_name_and_replace_them():
    earlier = np.array([[0, 0, 1], [0, 1, 2], [0, 2, 0]])
    labels, names = with_more(earlier, {1: "land", 2: "sea"}, np.array([[0, 1, 1], [5, 5, 2]]), {1: "ice", 2: "SEA"})
    assert labels.tolist() == [[0, 0, 1], [0, 1, 3], [0, 2, 0], [5, 5, 2]]
    assert names == {1: "land", 2: "sea", 3: "ice"}


@pytest.mark.parametrize(
    "options", [{"ask": 3}, {"rounds": 2, "labels": [[0, 0, 1]]}, {"ask": 257, "labels": [[0, 0, 1]]}]
)
def test_what_cannot_be_asked_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        classify(CUBE, **options)

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import InputError, classify
from flight_app.classifier.common.streams import regroup
from tests.support.scenes import analyst, fields, some_labels

CUBE, TRUTH = fields()
NOISY, LABELS = fields(noise=400)[0], some_labels(TRUTH)


@pytest.mark.parametrize("features", ["auto", "pixel", "context", "pca"])
def test_a_few_answers_give_the_map(features):
    found = classify(CUBE, labels=analyst(TRUTH), anchors=12, features=features)
    assert (found.labels == TRUTH).mean() > 0.995
    assert len(np.unique(found.anchors[:, :2], axis=0)) == 12


@pytest.mark.parametrize("theta", [1, 2, 36, 37, 500, 100_000])
def test_slices_need_not_fit_lines(theta):
    cube, truth = fields(lines=6)
    assert_array_equal(classify(cube, labels=some_labels(truth), theta=theta).labels, truth)


def test_regrouping_keeps_every_row_in_order():
    groups = list(regroup([np.arange(3), np.arange(3, 3), np.arange(3, 14)], 4))
    assert [group.tolist() for group in groups] == [[0, 1, 2, 3], [4, 5, 6, 7], [8, 9, 10, 11], [12, 13]]


def test_the_seed_decides():
    first, again, other = (classify(CUBE, classes=7, anchors=20, seed=seed) for seed in (1, 1, 2))
    assert first.model == again.model
    assert_array_equal(first.labels, again.labels)
    assert not np.array_equal(first.anchors, other.anchors)


@pytest.mark.parametrize("dtype", ["int16", "int32", "uint64", "float32", "float64", ">u2"])
def test_the_type_of_the_samples_does_not_matter(dtype):
    assert_array_equal(
        classify(NOISY.astype(dtype), labels=LABELS).confidence, classify(NOISY, labels=LABELS).confidence
    )


def test_class_numbers_are_kept_and_row_order_is_not():
    labels = some_labels(TRUTH) * [1, 1, 60]
    assert_array_equal(classify(CUBE, labels=labels[::-1]).labels, TRUTH * 60)


def test_the_mask_limits_anchors_and_not_the_map():
    mask = np.zeros_like(TRUTH)
    mask[:10] = 1
    found = classify(CUBE, labels=analyst(TRUTH), anchors=12, anchor_mask=mask)
    assert found.anchors[:, 0].max() < 10
    assert_array_equal(found.labels, TRUTH)


def test_more_labels_than_the_regression_takes():
    assert_array_equal(classify(CUBE, labels=some_labels(TRUTH, each=150)).labels, TRUTH)


def test_the_cube_is_read_a_few_lines_at_a_time():
    class Watched:
        shape, most = CUBE.shape, 0

        def __getitem__(self, lines):
            self.most = max(self.most, len(CUBE[lines]))
            return CUBE[lines]

    classify(cube := Watched(), classes=4)
    assert cube.most <= 16


@pytest.mark.parametrize(
    ("cube", "options", "reason"),
    [
        (TRUTH, {}, "lines × samples × bands"),
        (CUBE.astype(complex), {}, "real numbers"),
        (np.broadcast_to(CUBE[:1, :1], (70_000, 1, 24)), {}, "70,000 lines"),
        (CUBE, {"theta": 0}, "theta is 0"),
        (CUBE, {"features": "all"}, "choose from"),
        (CUBE, {"labels": [[48, 0, 1]]}, "outside the scene"),
        (CUBE, {"labels": [[1, 1, 1], [1, 1, 2]]}, "two classes"),
        (CUBE, {"labels": [[1, 1, 0]]}, "no pixel has a class"),
        (CUBE, {"labels": [[1, 1, 255]]}, "class 255"),
        (CUBE, {"anchor_mask": TRUTH * 0}, "allows no usable pixel"),
        (CUBE, {"anchor_mask": TRUTH.T}, "anchor mask is"),
        (CUBE * np.nan, {}, "no pixel is usable"),
    ],
)
def test_bad_input_is_named(cube, options, reason):
    with pytest.raises(InputError, match=reason):
        classify(cube, **options)

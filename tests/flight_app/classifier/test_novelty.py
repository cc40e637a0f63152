import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.ndimage import label

from flight_app import classify
from flight_app.classifier import memory
from flight_app.pipeline import scratch
from tests.support.bloom import BLOOM, GROUND, IN_BLOOM, SHIP, TRUTH, taught
from tests.support.scenes import fields, relit, some_labels


def test_what_was_not_taught_is_novel_and_keeps_its_class():
    found = classify(relit(IN_BLOOM, 2), model=taught())
    novel, expected = found.novelty >= 128, BLOOM.copy()
    expected[SHIP] = True
    assert novel[expected].all() and novel[~expected].mean() < 0.002 and found.labels[BLOOM].all()
    patches, _ = label(novel, np.ones((3, 3)))
    assert {(patches[line, sample], pixels) for line, sample, pixels, _ in found.finds[:2]} == {
        (patches[SHIP], 1),
        (patches[BLOOM][0], (patches == patches[BLOOM][0]).sum()),
    }
    assert_array_equal(found.finds[:, 3], np.sort(found.novelty[tuple(found.finds[:, :2].T)])[::-1])


@pytest.mark.parametrize("seed", range(4))
def test_taught_ground_in_other_light_is_not_novel(seed):
    found = classify(relit(GROUND, seed), model=taught())
    assert (found.novelty >= 128).mean() < 0.001 and found.novelty.all()


def test_a_capture_that_is_mostly_or_wholly_new_is_novel():
    mostly = np.where((np.arange(80) < 60)[:, None], fields(130, 80, classes=9)[0][:1, 70:71], GROUND)
    assert (classify(mostly, model=taught()).novelty[:, :60] >= 128).mean() > 0.95
    noise = np.random.default_rng(0).integers(1, 9000, GROUND.shape, np.uint16)
    assert (classify(noise, model=taught()).novelty >= 128).mean() > 0.95


def test_pixels_with_no_data_are_not_novel():
    cube = GROUND.astype(np.float32)
    cube[10:40] = -np.inf
    found = classify(cube, model=taught())
    assert not found.novelty[10:40].any() and (found.novelty >= 128).mean() < 0.001


def test_the_answers_to_what_is_asked_teach_it():
    cube, truth = relit(IN_BLOOM, 3), np.where(BLOOM, 9, TRUTH)
    truth[SHIP] = 8
    asked = classify(cube, model=taught(), ask=12).anchors
    answers = truth[asked[:, 0], asked[:, 1]]
    assert len({*map(tuple, asked.tolist())}) == 12 and not asked[:, 2].any() and {8, 9} < set(answers)
    model = classify(cube, labels=np.c_[asked[:, :2], answers], extend=taught()).model
    later = classify(relit(IN_BLOOM, 4), model=model)
    assert (later.labels == truth).mean() > 0.99 and later.novelty[SHIP] < 128 and (later.novelty >= 128).mean() < 0.002


@pytest.mark.parametrize("allowed", [0, 5, 300])
def test_a_mask_limits_what_is_asked(allowed):
    mask = np.random.default_rng(0).permutation(TRUTH.size).reshape(TRUTH.shape) < allowed
    asked = classify(IN_BLOOM, model=taught(), ask=12, anchor_mask=mask).anchors
    assert len(asked) == min(allowed, 12) and mask[asked[:, 0], asked[:, 1]].all()


def test_neither_theta_nor_spilling_to_disk_changes_it(monkeypatch):
    usual = classify(IN_BLOOM, model=taught())
    monkeypatch.setattr(scratch, "LEVELS_IN_MEMORY", memory.LEVELS_IN_MEMORY // 1000)
    other = classify(IN_BLOOM, model=taught(), theta=700)
    assert_array_equal(other.novelty, usual.novelty)
    assert_array_equal(other.finds, usual.finds)


@pytest.mark.parametrize("how", [{"classes": 4}, {"features": "pca"}, {"features": "context"}])
def test_every_kind_of_model_has_it(how):
    model = classify(GROUND, **({} if "classes" in how else {"labels": some_labels(TRUTH)}), **how).model
    novel = classify(IN_BLOOM, model=model).novelty >= 128
    assert novel[BLOOM].mean() > 0.95 and novel[~BLOOM].mean() < 0.01


@pytest.mark.parametrize("shape", [(1, 1, 24), (1, 30, 24), (30, 1, 24), (9, 7, 1), (9, 7, 3)])
def test_small_captures(shape):
    cube, truth = fields(bands=shape[2])
    odd = cube[: shape[0], : shape[1]].copy()
    odd[0, 0] //= 3
    found = classify(odd, model=classify(cube, labels=some_labels(truth)).model, ask=3)
    assert found.novelty.shape == shape[:2] and found.finds[:, 2].sum() == (found.novelty >= 128).sum()

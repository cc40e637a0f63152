import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from flight_app import InputError, classify
from flight_app.base.sealed import seal, unseal
from flight_app.classifier.model.file import dump_model, load_model
from tests.support.messages import mutated
from tests.support.scenes import fields, some_labels

CUBE, TRUTH = fields(lines=70, samples=11, bands=9, noise=300)
SURVEYED = classify(CUBE, labels=some_labels(TRUTH), names={1: "sea"}, features="context")


def test_a_model_gives_its_survey_again():
    assert_array_equal(classify(CUBE, model=SURVEYED.model).labels, SURVEYED.labels)
    assert dump_model(load_model(SURVEYED.model)) == SURVEYED.model


def test_a_model_of_1_0_gets_the_whole_solve():
    v1 = Path(__file__).parents[2] / "formats" / "1.0"
    found = classify(np.load(v1 / "cube.npy"), model=(v1 / "model.bin").read_bytes())
    assert found.decided_by == {"triage": 0, "stage_one": 0, "stage_two": np.count_nonzero(found.labels)}
    assert classify(np.load(v1 / "cube.npy"), model=found.model).decided_by == found.decided_by


def test_a_label_that_1_1_set_aside_is_left_out_at_loading():
    labels = some_labels(TRUTH)
    labels[0, 2] = 4
    believed = classify(CUBE, labels=labels, features="context")
    content = unseal(believed.model, b"ALMD", 1, "model")
    doubted = (believed.anchors == labels[0]).all(axis=1)
    content["doubted"] = {"shape": [len(doubted)], "data": doubted.tobytes()}
    model = load_model(seal(b"ALMD", 1, content))
    assert_array_equal(model.anchors, load_model(believed.model).anchors[~doubted])
    assert len(load_model(dump_model(model)).coefficients) == len(labels) - 1


def test_a_model_for_other_bands_is_refused():
    with pytest.raises(InputError, match="for 9 bands, and the capture has 8"):
        classify(CUBE[..., :8], model=SURVEYED.model)


def test_damage_and_later_versions_are_named():
    with pytest.raises(InputError, match="fails its CRC"):
        load_model(SURVEYED.model[:-1])
    with pytest.raises(InputError, match="version 2"):
        load_model(seal(b"ALMD", 2, {}))


def loads_and_works_or_is_refused(model):
    with suppress(InputError):
        assert classify(CUBE[:2], model=model).labels.shape == (2, 11)


@given(mutated(SURVEYED.model[:-4]))
def test_damage_under_a_good_crc(body):
    loads_and_works_or_is_refused(body + zlib.crc32(body).to_bytes(4))


@given(st.data())
def test_any_entry_replaced(draw):
    content = unseal(SURVEYED.model, b"ALMD", 1, "model")
    other = st.sampled_from([*content.values(), None, -1, float("nan"), [], {}])
    loads_and_works_or_is_refused(
        seal(b"ALMD", 1, content | {draw.draw(st.sampled_from(list(content))): draw.draw(other)})
    )

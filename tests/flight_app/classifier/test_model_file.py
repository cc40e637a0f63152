import zlib
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from flight_app import InputError, classify
from flight_app.classifier.common.streams import ArraySource, MemoryScratch, Workers
from flight_app.classifier.model.file import dump_model, load_model
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.settings import Settings, Tuning
from flight_app.classifier.survey import Survey
from flight_app.sealed import seal, unseal
from tests.support.messages import mutated
from tests.support.scenes import fields, some_labels

CUBE, TRUTH = fields(lines=70, samples=11, bands=9, noise=300)
SURVEYED = classify(CUBE, labels=some_labels(TRUTH), names={1: "sea"}, features="context")


def test_a_model_gives_its_survey_again():
    assert_array_equal(classify(CUBE, model=SURVEYED.model).labels, SURVEYED.labels)
    assert dump_model(load_model(SURVEYED.model)) == SURVEYED.model


def test_a_model_from_before_triage_gets_the_whole_solve():
    cube, truth = fields(lines=70, samples=40, bands=9, noise=900)
    with closing(Workers()) as workers:
        survey = Survey(Observation(ArraySource(cube)), MemoryScratch(), workers, Settings(features="pca"))
        model = survey.labelled_model(some_labels(truth))[0]
        whole = np.vstack([block.labels for block in survey.map(model, Tuning(is_whole=True))])
    assert_array_equal(classify(cube, model=dump_model(replace(model, is_triaged=False))).labels, whole)
    assert (classify(cube, model=dump_model(model)).labels != whole).any()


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

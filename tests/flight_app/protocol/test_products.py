from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from flight_app import InputError
from flight_app.protocol import products
from tests.support.messages import mutated

SUMMARY = products.Summary({0: 1, 3: 5}, 2, 3, 9, "labels", "mnf", 3000, 1, 0.5, {"dead_pixels": 1}, {3: "海"}, "")
ROWS = np.array([[0, 1, 2], [65534, 7, 0]])
PICTURE = np.linspace(0, 255, 9 * 7).reshape(9, 7, 1).repeat(3, axis=2).astype(np.uint8)
SPECTRA = ROWS[:, :2], np.array([0, 4, 8]), np.array([[-1e-9, 0, 2e-9], [5e-9, 1e-9, 3e-9]])


def test_the_summary_leads_with_the_class_shares():
    assert SUMMARY.encode()[2:9] == b"\xa6pixels"
    assert products.Summary.decode(SUMMARY.encode()) == SUMMARY


def test_labels_come_back_exactly_and_previews_closely():
    rows, names = products.decode_labels(products.encode_labels(ROWS, {2: "sea"}))
    assert (rows.tolist(), names) == (ROWS.tolist(), {2: "sea"})
    step, picture = products.decode_quick_look(products.encode_quick_look((3, PICTURE)))
    assert step == 3
    assert_allclose(picture.astype(int), PICTURE, atol=5)
    pixels, bands, values = products.decode_spectra(products.encode_spectra(SPECTRA))
    assert_array_equal(pixels, SPECTRA[0])
    assert_array_equal(bands, SPECTRA[1])
    assert_allclose(values, SPECTRA[2], atol=6e-9 / 255)


@pytest.mark.parametrize(
    ("decode", "whole"),
    [
        (products.Summary.decode, SUMMARY.encode()),
        (products.decode_labels, products.encode_labels(ROWS, {2: "sea"})),
        (products.decode_quick_look, products.encode_quick_look((3, PICTURE))),
        (products.decode_spectra, products.encode_spectra(SPECTRA)),
    ],
    ids=["summary", "labels", "quick-look", "spectra"],
)
@given(draw=st.data())
def test_damage_raises_only_input_errors(decode, whole, draw):
    with suppress(InputError):
        assert type(decode(draw.draw(mutated(whole)))) is type(decode(whole))

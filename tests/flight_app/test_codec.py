import lzma
import zlib
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from flight_app import InputError
from flight_app.codec import decode_map, encode_map
from flight_app.protocol.codec import decode_strip
from tests.support.scenes import fields

MAP = fields(lines=100)[1]


@given(arrays(np.uint8, st.tuples(st.integers(1, 70), st.integers(1, 20))))
def test_any_map_comes_back(labels):
    assert_array_equal(decode_map(encode_map(labels)), labels)


@pytest.mark.parametrize("classes", [2, 3, 16, 31, 32, 33, 255, 256])
def test_noise_grows_little_over_bit_packing(classes):
    labels = np.random.default_rng(classes).integers(0, classes, (96, 300)).astype(np.uint8)
    strips = encode_map(labels)
    assert_array_equal(decode_map(strips), labels)
    assert sum(map(len, strips)) <= 1.02 * labels.size * (classes - 1).bit_length() / 8


def test_many_classes_in_patches_are_modelled():
    labels = np.arange(256, dtype=np.uint8).reshape(4, 64).repeat(8, 0).repeat(8, 1)
    (strip,) = encode_map(labels)
    assert len(strip) < labels.size / 20
    assert_array_equal(decode_strip(strip).labels, labels)


def test_a_lost_or_damaged_strip_costs_its_own_lines():
    strips, expected = encode_map(MAP), MAP.copy()
    expected[32:64] = 0
    assert_array_equal(decode_map([strips[3], strips[0], strips[2], strips[0]]), expected)
    with pytest.warns(UserWarning, match="strip 1 .* CRC"):
        assert_array_equal(decode_map([strips[0], strips[1][:-1], *strips[2:]]), expected)


@given(st.integers(0, 60), st.binary(max_size=40), st.booleans())
def test_damage_under_a_good_crc_never_crashes(at, noise, cut):
    body = encode_map(MAP)[0][:-4]
    body = body[:at] + noise + (b"" if cut else body[at + len(noise) :])
    with suppress(InputError):
        assert 1 <= len(decode_strip(body + zlib.crc32(body).to_bytes(4)).labels) <= 32


@pytest.mark.parametrize(
    ("call", "argument", "reason"),
    [
        (encode_map, np.zeros((2, 2)), "integers"),
        (encode_map, np.full((2, 2), 256), "0 to 255"),
        (encode_map, np.zeros((0, 2), np.uint8), "0 lines"),
        (decode_map, [], "no whole strip"),
        (decode_map, encode_map(MAP) + encode_map(MAP + 1), "different maps"),
    ],
)
def test_refusals(call, argument, reason):
    with pytest.raises(InputError, match=reason):
        call(argument)


def test_real_maps_beat_xz(data):
    maps = [np.load(path)["labels"].astype(np.uint8) for path in sorted(data.glob("hypso2-maps/*.npz"))]
    coded = [encode_map(labels) for labels in maps]
    assert len(maps) == 14
    assert all(np.array_equal(decode_map(strips), labels) for strips, labels in zip(coded, maps, strict=True))
    xz = sum(len(lzma.compress(labels.tobytes(), preset=9 | lzma.PRESET_EXTREME)) for labels in maps)
    assert sum(len(strip) for strips in coded for strip in strips) <= 0.85 * xz

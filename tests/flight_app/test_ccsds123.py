import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from flight_app import InputError
from flight_app.base.metadata import Metadata
from flight_app.codec import encode_map
from flight_app.extracts import ccsds123, planning
from flight_app.extracts.ccsds123 import Header
from flight_app.extracts.description import SAMPLE_TYPES, Description
from flight_app.extracts.pieces import Piece, code_pieces, pixels_of
from flight_app.extracts.planning import NothingSelected, Request, Source, plan
from flight_app.kernels import ccsds
from flight_app.rules import Findings
from tests.support import ccsds123 as twin

ERRORS = st.sampled_from([0, 0, 1, 4, 255, 256, 32_767])
SEEDS = st.integers(0, 2**31 - 1)


def drawn(shape, sample_type, seed):
    """Smooth, or noise, or nothing but the extremes; and now and then an extreme among the others."""
    random, limits = np.random.default_rng(seed), np.iinfo(sample_type)
    spread = random.choice([0, 3, 300, limits.max, 1e12])
    values = random.uniform(limits.min, limits.max) + spread * random.standard_normal(shape)
    values[random.random(shape) < 0.02] = random.choice([limits.min, limits.max])
    return values.clip(limits.min, limits.max).astype(sample_type)


def test_the_verification_models_images_in_our_modes(data):
    paths = sorted((data / "ccsds123").glob("*.reduced_*.c123"))
    assert len(paths) == 18
    for path in paths:
        image, theirs, error = (
            np.load(path.with_name(path.name.split(".")[0] + ".npy")),
            path.read_bytes(),
            int(path.stem[-1]),
        )
        header = Header(image.shape, False, 16, "reduced_column" in path.name, error)
        assert header.encode() + ccsds.encode_one(image, 16, header.by_column, error) == theirs
        if header.by_column == (image.shape[1] == 1):
            assert ccsds123.encode([image], error) == [theirs]
        assert np.abs(ccsds123.decode(theirs).astype(int) - image).max() <= error


@given(st.tuples(st.integers(1, 9), st.integers(1, 4), st.integers(1, 5)), st.sampled_from(SAMPLE_TYPES), ERRORS, SEEDS)
def test_the_kernels_give_their_twins_bytes_and_image(shape, sample_type, error, seed):
    image = drawn(shape, sample_type, seed)
    (coded,) = ccsds123.encode([image], error)
    header = Header.decode(coded)
    deltas, restored = twin.mapped_indices(image, header.depth, header.by_column, error)
    assert coded == header.encode() + twin.body(deltas, header.depth)
    assert_array_equal(ccsds123.decode(coded), restored)


@given(
    st.lists(st.integers(1, 400), min_size=1, max_size=4), st.sampled_from([1, 2, 7]), st.integers(1, 9), ERRORS, SEEDS
)
def test_four_long_images_at_once_are_coded_as_each_is_alone(lengths, width, bands, error, seed):
    images = [drawn((lines, width, bands), "uint16", seed + n) for n, lines in enumerate(lengths)]
    assert ccsds.encode_four(images, error) == [ccsds.encode_one(image, 16, width == 1, error) for image in images]


@given(
    st.tuples(st.integers(1, 70), st.integers(1, 9), st.integers(1, 6)), st.sampled_from(SAMPLE_TYPES), ERRORS, SEEDS
)
def test_any_selection_comes_back_within_the_error_limit(shape, sample_type, error, seed):
    cube, random = drawn(shape, sample_type, seed), np.random.default_rng(seed)
    labels = (random.random(shape[:2]) < random.choice([0.03, 0.5, 1])).astype(np.uint8)
    top, left, first = (int(random.integers(size)) for size in shape)
    request = Request("Sea", (top, left, shape[0] - top, shape[1] - left), (first, shape[2] - 1), error)
    findings = Findings({}, {1: "Sea"}, "model")
    source = Source(
        1, shape, cube.dtype, Metadata(), lambda a, b: labels[a:b] >= 0, cube.__getitem__, findings, encode_map(labels)
    )
    wanted = cube[top:, left:, first:][labels[top:, left:] == 1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planning, "PIECE_SAMPLES", 200)
        try:
            description = plan(request, source)
        except NothingSelected:
            assert not len(wanted)
            return
    sent, *pieces = code_pieces(description, range(1 + len(description.pieces)), cube.__getitem__)
    description = Description.decode(Piece.unseal(sent.sealed()).data)
    found = np.concatenate([pixels_of(description, number, piece.data) for number, piece in enumerate(pieces, 1)])
    assert found.dtype == cube.dtype and np.abs(found.astype(np.int64) - wanted).max() <= error


@given(SEEDS)
def test_a_damaged_image_is_refused_or_decoded_to_its_own_size(seed):
    random = np.random.default_rng(seed)
    coded = bytearray(ccsds123.encode([drawn((5, 4, 3), "int16", seed)], seed % 3)[0])
    with pytest.raises(InputError):
        ccsds123.decode(bytes(coded[: random.integers(len(coded))]))
    coded[random.integers(len(coded))] ^= 1 << random.integers(8)
    try:
        assert ccsds123.decode(bytes(coded)).shape == Header.decode(bytes(coded)).shape
    except InputError as error:
        assert "CCSDS 123" in str(error) or "claims" in str(error)


def test_a_header_that_claims_more_than_its_bytes_hold_is_refused():
    with pytest.raises(InputError, match="claims 281,474,976,710,656 samples"):
        ccsds123.decode(Header((65_536, 65_536, 65_536), False, 16, False, 0).encode() + bytes(1000))

"""Extracts with a cap, and those that leave out what is already down."""

import re
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from flight_app.base.errors import InputError
from flight_app.base.metadata import Metadata
from flight_app.extracts import planning
from flight_app.extracts.description import Description
from flight_app.extracts.pieces import code_pieces, estimate_bytes, pixels_of
from flight_app.extracts.planning import NothingSelected, Request, Source, least_bytes, plan
from flight_app.extracts.thinning import count_that_fits, thinned
from flight_app.protocol.codec import encode_map
from flight_app.protocol.dictionary import EXTRACT_SEGMENT
from flight_app.protocol.segments import link_bytes
from flight_app.rules import Findings

LINE, SAMPLE = np.indices((200, 160))
SELECTIONS = {
    "all": LINE >= 0,
    "scattered": np.random.default_rng(0).random(LINE.shape) < 0.3,
    "every other line": LINE % 2 == 0,
    "every fourth line": LINE % 4 == 0,
    "every seventh sample": SAMPLE % 7 == 0,
    "chequered": (LINE + SAMPLE) % 2 == 0,
    "a coast": SAMPLE < 30 + LINE // 2,
}
KEYS_OF_1_2 = "capture shape sample_type lines samples bands classes error metadata strips pieces pixels"


def drawn(shape, sample_type="uint16", spread=60):
    return (60 + np.random.default_rng(1).integers(spread, size=shape)).astype(sample_type)


def source_of(cube, selection=None, **more):
    mask = np.ones(cube.shape[:2], bool) if selection is None else selection
    metadata = Metadata(wavelengths=tuple(400.0 + band for band in range(cube.shape[2])))
    return Source(1, cube.shape, cube.dtype, metadata, lambda a, b: mask[a:b], cube.__getitem__, **more)


def pieces_of(description, source):
    return list(code_pieces(description, range(1 + len(description.pieces)), source.read_line))


def size_of(description, source):
    sealed = (piece.sealed() for piece in pieces_of(description, source))
    return sum(link_bytes(EXTRACT_SEGMENT, len(each), source.packet_bytes) for each in sealed)


def mask_of(description):
    return description.selection(range(len(description.lines)))


@pytest.mark.parametrize("selection", SELECTIONS)
@pytest.mark.parametrize("bands, spread, packet_bytes", [(1, 1, 256), (1, 60, 128), (3, 4, 4096), (24, 60, 256)])
def test_a_thinned_extract_nearly_fills_its_cap(selection, bands, spread, packet_bytes):
    source = source_of(drawn((*LINE.shape, bands), spread=spread), SELECTIONS[selection], packet_bytes=packet_bytes)
    whole = size_of(plan(Request(), source), source)
    for cap in (900, (900 + whole) // 2, whole - 1):
        description = plan(Request(max_bytes=cap), source)
        assert 0.9 * cap <= size_of(description, source) <= cap
        assert estimate_bytes(description, source.read_line, packet_bytes) == size_of(description, source)
        assert not (mask_of(description) & ~SELECTIONS[selection]).any()


def test_what_just_fits_is_sent_whole():
    source = source_of(drawn((40, 30, 8)))
    size = size_of(plan(Request(max_bytes=60_000), source), source)
    whole = plan(Request(max_bytes=size), source)
    assert (whole.pixels, whole.selected, whole.words()) == (1200, 1200, "all pixels, exact")
    less = plan(Request(max_bytes=size - 1), source)
    assert less.pixels < 1200 and less.words() == f"all pixels, exact, {less.pixels:,} of 1,200 pixels"


def test_a_large_cube_is_not_coded_to_find_that_it_does_not_fit(monkeypatch):
    monkeypatch.setattr(planning, "PIECE_SAMPLES", 2000)
    monkeypatch.setattr(planning, "count_that_fits", lambda *_: 1)
    cube, read = drawn((200, 100, 20)), set()
    plan(Request(max_bytes=60_000), replace(source_of(cube), read_line=lambda line: read.add(line) or cube[line]))
    assert len(read) < 50


@pytest.mark.parametrize("sample_type, error", [("uint16", 0), ("int8", 0), ("uint32", 0), ("int16", 3)])
def test_the_pixels_that_come_are_as_exact_as_asked(sample_type, error):
    cube = drawn((100, 80, 12), sample_type)
    source = source_of(cube)
    request = Request(window=(7, 5, 90, 70), bands=(2, 10), error=error, max_bytes=6000)
    first, *pieces = pieces_of(planned := plan(request, source), source)
    description = Description.decode(first.data)
    assert description == planned and (description.selected, description.max_bytes) == (6300, 6000)
    found = np.concatenate([pixels_of(description, number, piece.data) for number, piece in enumerate(pieces, 1)])
    assert np.abs(found.astype(np.int64) - cube[7:97, 5:75, 2:11][mask_of(description)]).max() <= error


@pytest.mark.parametrize("selection", SELECTIONS)
@pytest.mark.parametrize("count", [320, 1000, 4000])
def test_every_part_of_a_selection_has_its_share(selection, count):
    selected = SELECTIONS[selection]
    kept = np.concatenate(list(thinned(plan(Request(), source_of(drawn((*LINE.shape, 1)), selected)), count)))
    assert kept.sum() == count
    for parts in (LINE // 50 * 4 + SAMPLE // 40, LINE // 20, SAMPLE // 16, LINE % 4, SAMPLE % 4):
        due = np.bincount(parts[selected], minlength=16) * count / selected.sum()
        # Which of the low ranks a random selection holds is itself a matter of chance.
        allowed = 3 * np.sqrt(due) if selection == "scattered" else 4 + 0.15 * due
        assert (np.abs(np.bincount(parts[kept], minlength=16) - due) <= allowed).all()


@pytest.mark.parametrize("window", [(0, 3, 900, 1), (3, 0, 1, 900), (0, 3, 900, 2)])
@pytest.mark.parametrize("count", [10, 70, 300])
def test_a_narrow_window_has_no_long_gap(window, count):
    whole = plan(Request(window=window), source_of(np.zeros((900, 900, 1), np.uint8)))
    along = np.nonzero(np.concatenate(list(thinned(whole, count))))[window[2] == 1]
    assert np.diff([0, *along, 900]).max() <= 4 * 900 / count


def test_the_same_pixels_are_kept_on_every_machine():
    whole = plan(Request(), source_of(drawn((*LINE.shape, 1))))
    ranks = [(line * 0xC13FA9A9 + sample * 0x91E10DA5) % 2**32 for line in range(200) for sample in range(160)]
    lowest = sorted(range(len(ranks)), key=ranks.__getitem__)[:777]
    assert np.flatnonzero(np.concatenate(list(thinned(whole, 777)))).tolist() == sorted(lowest)


@pytest.mark.parametrize("size", [lambda n: 100 + n**3, lambda n: 100 + n * (10**6 - n) // 10**4, lambda n: n // 9])
def test_the_search_ends_soon_whatever_the_curve(size):
    tried = []
    count = count_that_fits(lambda n: tried.append(n) or size(n), 50_000, 10**6, 2)
    assert count in tried and 45_000 <= size(count) <= 50_000 and len(tried) < 30


def test_pixels_that_are_down_are_left_out():
    cube, down = drawn((100, 80, 8)), np.zeros((100, 80), bool)
    down[:16, :40] = True
    source = source_of(cube, is_down=lambda a, b: down[a:b])
    rest = plan(Request(window=(4, 0, 96, 80)), source)
    assert (mask_of(rest) == ~down[4:]).all() and Description.decode(rest.encode()) == rest
    assert (rest.pixels, rest.selected, rest.sent_earlier) == (7200, 7680, 480)
    assert rest.words() == "all pixels, lines 4 to 99, exact, but for 480 pixels sent earlier"
    while not down.all():
        part = plan(Request(max_bytes=20_000), source)
        assert size_of(part, source) <= 20_000 and part.sent_earlier == down.sum()
        assert not (mask_of(part) & down).any()
        down |= mask_of(part)
    with pytest.raises(NothingSelected, match="every pixel with data was sent earlier"):
        plan(Request(), source)


def test_a_cap_too_small_is_refused_with_the_least_that_would_do():
    source = source_of(drawn((100, 80, 30)))
    with pytest.raises(InputError, match="not one pixel fits in 1 bytes") as refusal:
        plan(Request(max_bytes=1), source)
    least = int(re.findall(r"[\d,]+", str(refusal.value))[-1].replace(",", ""))
    assert plan(Request(max_bytes=least), source).pixels == 1
    for cap in (least - 1, -1, 2**64):
        with pytest.raises(InputError, match="cap"):
            plan(Request(max_bytes=cap), source)


@pytest.mark.parametrize("shape", [(1, 1, 1), (33, 9, 3), (100, 80, 30), (956, 684, 120), (40, 16_384, 2)])
@pytest.mark.parametrize("sample_type, packet_bytes", [("uint8", 128), ("uint16", 256), ("int32", 4096)])
def test_least_bytes_is_enough_and_not_much_more(shape, sample_type, packet_bytes):
    random, name = np.random.default_rng(2), "\N{WATER WAVE}" * 50
    cube = np.broadcast_to(random.integers(2**31, size=shape[2]).astype(sample_type), shape)
    for _ in range(4):
        labels = np.zeros(shape[:2], np.uint8)
        labels[random.integers(shape[0]), random.integers(shape[1])] = 1
        findings = Findings({1: 1}, {1: name}, "labels")
        source = source_of(cube, findings=findings, strips=encode_map(labels), packet_bytes=packet_bytes)
        least = least_bytes(shape, source.metadata, cube.dtype, packet_bytes)
        assert least - 150 < size_of(plan(Request("1", error=300, max_bytes=least), source), source) <= least


def test_a_description_with_nothing_new_to_say_is_coded_as_1_2_did():
    source = source_of(drawn((40, 30, 8)), is_down=lambda a, b: np.zeros((b - a, 30), bool))
    coded = plan(Request(), source).encode()
    assert list(msgpack.unpackb(coded[1:])) == KEYS_OF_1_2.split()
    old = Description.decode(coded)
    assert (old.selected, old.sent_earlier, old.max_bytes) == (1200, 0, 0) and old.encode() == coded
    with pytest.raises(InputError, match="max_bytes"):
        Description.decode(replace(old, max_bytes="many").encode())

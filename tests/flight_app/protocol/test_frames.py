import zlib
from contextlib import suppress
from dataclasses import replace

import pytest
from hypothesis import given

from flight_app import InputError
from flight_app.protocol.frames import Frame, Geometry, OversizedFrame, ShortFrame, decode_frame, encode_frame
from tests.support.messages import mutated

LINE = Frame("line", 7, Geometry(4, 3, 2, "uint16"), 1, bytes(range(12)))


def test_a_line_comes_back():
    assert decode_frame(encode_frame(LINE)) == replace(LINE, data_crc=zlib.crc32(LINE.data))


@pytest.mark.parametrize(
    ("change", "error", "reason"),
    [
        ({"data": bytes(11)}, ShortFrame, "11 bytes, not 12"),
        ({"data": bytes(13)}, OversizedFrame, "13 bytes, not 12"),
        ({"geometry": Geometry(10**9, 3, 2, "uint16")}, OversizedFrame, "1,000,000,000 lines"),
        ({"geometry": Geometry(4, 3, 2, "object")}, InputError, "'object'"),
        ({"line": 4}, InputError, "outside"),
    ],
)
def test_bad_frames_are_told_apart(change, error, reason):
    with pytest.raises(error, match=reason):
        decode_frame(encode_frame(replace(LINE, **change)))


def test_the_checksum_covers_the_line_number_and_the_samples():
    header, data, checksum = encode_frame(LINE)
    for parts in ([encode_frame(replace(LINE, line=2))[0], data, checksum], [header, bytes(12), checksum]):
        with pytest.raises(InputError, match="CRC"):
            decode_frame(parts)


@given(mutated(encode_frame(LINE)[0]))
def test_any_header_is_refused_or_consistent(header):
    with suppress(InputError):
        frame = decode_frame([header, LINE.data, zlib.crc32(LINE.data + header).to_bytes(4)])
        assert len(frame.data) == frame.geometry.line_bytes
        assert 0 <= frame.line < frame.geometry.lines

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flight_app.base.errors import InputError
from flight_app.protocol.zmtp import Decoder, Oversized, framed, opening

MORE = 1


@given(
    st.lists(st.lists(st.integers(0, 400).map(lambda n: b"x" * n), min_size=1, max_size=5), max_size=5),
    st.integers(1, 500),
)
def test_messages_come_out_whole_or_are_skipped_however_the_bytes_are_cut(messages, step):
    stream = opening(b"PUSH")
    for *others, last in messages:
        stream += b"".join(framed(part, MORE) for part in others) + framed(last)
    decoder = Decoder(b"PULL", most_parts=3, largest_part=300)
    found = [message for at in range(0, len(stream), step) for message in decoder.feed(stream[at : at + step])]
    expected = [parts if len(parts) <= 3 and max(map(len, parts)) <= 300 else None for parts in messages]
    assert [None if isinstance(message, Oversized) else message for message in found] == expected


@pytest.mark.parametrize(
    ("stream", "reason"),
    [(b"GET / HTTP/1.1".ljust(64), "does not speak"), (opening(b"PUB"), "not of type PUSH")],
)
def test_other_peers_are_dropped(stream, reason):
    with pytest.raises(InputError, match=reason):
        Decoder(b"PULL", 3, 300).feed(stream)

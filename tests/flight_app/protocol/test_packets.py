from contextlib import suppress

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from flight_app import InputError
from flight_app.protocol import dictionary as d
from flight_app.protocol import packets
from flight_app.protocol.packets import Command, PacketError, Refusal, TelemetryEncoder
from flight_app.protocol.schema import Apid
from tests.support.messages import any_of, mutated

KEY = bytes(range(32))
TELEMETRY = [message for message in d.MESSAGES if message.apid != Apid.COMMANDS]
EVENT = TelemetryEncoder().encode(d.RUN_FAILED, {"suppressed": 0, "capture": 3, "reason": "why"}, 1e9)
COMMAND = packets.encode_command(Command(d.SET_PARAMETER, {"parameter": "theta", "value": 9}, 77, 0), KEY)


def test_no_two_messages_share_a_name_or_a_code():
    assert len({m.name for m in d.MESSAGES}) == len(d.MESSAGES)
    assert len({(m.service, m.subtype, m.ident) for m in d.MESSAGES}) == len(d.MESSAGES)


@given(any_of(TELEMETRY))
def test_telemetry_comes_back(example):
    message, values = example
    packet = packets.decode_telemetry(TelemetryEncoder().encode(message, values, 1_800_000_000.125))
    assert (packet.message, packet.values, packet.time) == (message, values, 1_800_000_000.125)


@given(any_of(d.COMMANDS.values()), st.integers(0, 2**64 - 1), st.integers(0, 2**16 - 1))
def test_commands_come_back(example, counter, attempt):
    assume(example[0] is not d.FOR_STORE)  # it comes back as the command inside it
    command = Command(*example, counter, attempt)
    assert packets.decode_command(packets.encode_command(command, KEY), KEY) == command


def test_sequence_counts_are_per_apid_and_wrap():
    encoder = TelemetryEncoder()
    sent = [encoder.encode(d.PONG, {}, 0) for _ in range(2**14 + 1)]
    sent.append(encoder.encode(d.SELF_TEST_PASSED, {"suppressed": 0}, 0))
    assert [packets.decode_telemetry(packet).sequence for packet in sent[-3:]] == [2**14 - 1, 0, 0]


def test_long_text_is_cut_between_characters():
    packet = TelemetryEncoder(128).encode(d.STOPPING, {"suppressed": 0, "reason": "水" * 99}, 0)
    assert len(packet) <= 128
    assert set(packets.decode_telemetry(packet).values["reason"]) == {"水"}


def test_every_flipped_bit_is_caught():
    for bit in range(8 * len(EVENT)):
        with pytest.raises(PacketError):
            packets.decode_telemetry((int.from_bytes(EVENT) ^ 1 << bit).to_bytes(len(EVENT)))


@given(mutated(EVENT[:-2]))
def test_damaged_telemetry_with_a_good_crc_is_refused_or_in_the_dictionary(body):
    with suppress(InputError):
        packet = packets.decode_telemetry(body + packets.crc16(body).to_bytes(2))
        assert list(packet.values) == [field.name for field in packet.message.fields]


@given(mutated(COMMAND[:-2]).filter(lambda body: body != COMMAND[:-2]))
def test_no_altered_command_is_accepted_even_with_a_good_crc(body):
    with pytest.raises(InputError):
        packets.decode_command(body + packets.crc16(body).to_bytes(2), KEY)


def test_another_key_is_a_forgery():
    with pytest.raises(Refusal) as refusal:
        packets.decode_command(COMMAND, bytes(32))
    assert refusal.value.failure == "forged"

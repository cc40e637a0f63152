"""CCSDS Space Packets (133.0-B) with ECSS PUS-C secondary headers and the PUS CRC-16."""

import hmac
import struct
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import field
from typing import Any

import crcmod.predefined

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.protocol.dictionary import FOR_STORE, MESSAGES
from flight_app.protocol.schema import Apid, Message, Values

DEFAULT_PACKET_BYTES = 256
MIN_PACKET_BYTES, MAX_PACKET_BYTES = 128, 4096
MAX_EVENT_BYTES = 256  # they are stored in slots of one size
SEQUENCE_MODULUS = 2**14
ACCEPTANCE, START, COMPLETION = 0b0001, 0b0010, 0b1000  # the reports of success that a command may ask for
SALT_BYTES = 16

_PRIMARY = struct.Struct(">HHH")
# PUS version, service, subtype, message count, destination; then CDS time: P-field, day, millisecond.
_TELEMETRY = struct.Struct(">BBBHHBHI")
_COMMAND = struct.Struct(">BBBH")  # PUS version and acknowledgement flags, service, subtype, source
_FRESHNESS = struct.Struct(">QH")  # counter, attempt
_MAC_BYTES, _CRC_BYTES = 32, 2
_HAS_SECONDARY, _IS_COMMAND, _UNSEGMENTED = 0x0800, 0x1000, 0xC000
_PUS_C, _CDS_SHORT = 0x20, 0x40
_DAYS_1958_TO_1970, _DAY_MS = 4383, 86_400_000
_YEAR_2000 = 946_684_800

TELEMETRY_OVERHEAD = _PRIMARY.size + _TELEMETRY.size + _CRC_BYTES
COMMAND_OVERHEAD = _PRIMARY.size + _COMMAND.size + _FRESHNESS.size + _MAC_BYTES + _CRC_BYTES

crc16 = crcmod.predefined.mkPredefinedCrcFun("crc-ccitt-false")
_KNOWN: dict[tuple[int | None, ...], Message] = {(m.apid, m.service, m.subtype, m.ident): m for m in MESSAGES}


class PacketError(InputError):
    """The bytes are not a whole, undamaged packet."""


class Refusal(InputError):
    """A command will not be carried out; `failure` is one of the dictionary's FAILURES."""

    def __init__(self, failure: str, reason: str) -> None:
        super().__init__(reason)
        self.failure = failure


@value_class
class Telemetry:
    message: Message
    values: Values
    sequence: int
    time: float  # seconds since 1970, by the payload's clock
    destination: int = 0  # the source of the command that it answers
    packet: bytes = field(default=b"", repr=False, compare=False)  # as it came


@value_class
class Command:
    message: Message
    values: Values
    counter: int  # rises from one command to the next
    attempt: int  # rises each time the same command is sent again
    source: int = 0  # tells one sender from another
    acknowledge: int = ACCEPTANCE | COMPLETION
    store: int | None = None  # the one for which its numbers are meant; it then goes up inside `for_store`


def topic(apid: Apid) -> bytes:
    """The two bytes that every telemetry packet of this APID starts with."""
    return (_HAS_SECONDARY | apid).to_bytes(2)


def stated_size(header: bytes) -> int:
    return int.from_bytes(header[4:6]) + _PRIMARY.size + 1


def request_id(command: bytes) -> int:
    return int.from_bytes(command[:4])


def is_command(header: bytes) -> bool:
    """Whether a packet that starts with these six bytes may be one for this payload."""
    fits = _PRIMARY.size + _COMMAND.size <= stated_size(header) <= MAX_PACKET_BYTES
    return fits and int.from_bytes(header[:2]) == _HAS_SECONDARY | _IS_COMMAND | Apid.COMMANDS


def source_of(command: bytes) -> int:
    return _COMMAND.unpack_from(command, _PRIMARY.size)[3]


def with_time_field(telemetry: bytes, time: bytes) -> bytes:
    """The same packet with another seven bytes of time."""
    end = _PRIMARY.size + _TELEMETRY.size
    return _with_crc(telemetry[: end - len(time)] + time + telemetry[end:-_CRC_BYTES])


def fingerprint(packet: bytes) -> int:
    return zlib.crc32(packet)


def is_dated(time: float) -> bool:
    """A time before the year 2000 is from a clock that was not set."""
    return time >= _YEAR_2000


def next_key(key: bytes, salt: bytes) -> bytes:
    """Both ends derive it, so it is never sent, and no earlier key can come back."""
    return hmac.digest(key, b"Anchorline next key" + salt, "sha256")


def _header(identity: int, sequence: int, size: int) -> bytes:
    return _PRIMARY.pack(
        _HAS_SECONDARY | identity, _UNSEGMENTED | sequence % SEQUENCE_MODULUS, size - _PRIMARY.size - 1
    )


def _with_crc(data: bytes) -> bytes:
    return data + crc16(data).to_bytes(_CRC_BYTES)


def _check_frame(packet: bytes, least: int) -> tuple[int, int]:
    if not least <= len(packet) <= MAX_PACKET_BYTES or stated_size(packet) != len(packet):
        raise PacketError(f"a packet of {len(packet)} bytes has the wrong length")
    identity, sequence, _ = _PRIMARY.unpack_from(packet)
    if sequence < _UNSEGMENTED or packet[_PRIMARY.size] & 0xF0 != _PUS_C:
        raise PacketError("a packet is not PUS-C")
    if crc16(packet):
        raise PacketError("a packet fails its CRC")
    return identity ^ _HAS_SECONDARY, sequence - _UNSEGMENTED


def _lookup(apid: int, service: int, subtype: int, data: bytes) -> Message | None:
    key = apid, service, subtype
    if (single := _KNOWN.get((*key, 1))) and single.repeats:
        return single
    return _KNOWN.get((*key, None)) or _KNOWN.get((*key, int.from_bytes(data[:2])))


def message_of(telemetry: bytes) -> Message | None:
    """Without checking or decoding the packet."""
    apid, code = int.from_bytes(telemetry[:2]) ^ _HAS_SECONDARY, telemetry[_PRIMARY.size + 1 : _PRIMARY.size + 3]
    return _lookup(apid, code[0], code[1], telemetry[_PRIMARY.size + _TELEMETRY.size :])


class TelemetryEncoder:
    """Counts packets by APID and messages by type."""

    def __init__(self, max_bytes: int = DEFAULT_PACKET_BYTES) -> None:
        self.max_bytes, self.room = max_bytes, max_bytes - TELEMETRY_OVERHEAD
        self._counts: Counter[object] = Counter()

    def _next(self, key: object, step: int) -> int:
        self._counts[key] += step
        return self._counts[key] - step

    def encode(self, message: Message, values: Mapping[str, Any], time: float, destination: int = 0) -> bytes:
        data = message.encode(values, self.room)
        return _with_crc(self.headers(message, len(data), time, destination) + data)

    def headers(self, message: Message, size: int, time: float, destination: int = 0, packets: int = 1) -> bytes:
        """Both, of the next packet, which has `size` bytes of data. So many packets are counted."""
        day, millisecond = divmod(round(time * 1000), _DAY_MS)
        code, date = (message.service, message.subtype), (day + _DAYS_1958_TO_1970) % 2**16
        count, sequence = self._next((message.apid, code), packets), self._next(message.apid, packets)
        secondary = _TELEMETRY.pack(_PUS_C, *code, count % 2**16, destination, _CDS_SHORT, date, millisecond)
        return _header(message.apid, sequence, size + TELEMETRY_OVERHEAD) + secondary


def decode_telemetry(packet: bytes) -> Telemetry:
    apid, sequence = _check_frame(packet, TELEMETRY_OVERHEAD)
    _, service, subtype, _, destination, _, day, millisecond = _TELEMETRY.unpack_from(packet, _PRIMARY.size)
    data = packet[_PRIMARY.size + _TELEMETRY.size : -_CRC_BYTES]
    message = _lookup(apid, service, subtype, data)
    if message is None or apid == Apid.COMMANDS:
        raise InputError(f"telemetry ({service}, {subtype}) on APID {apid} is not in the dictionary")
    time = ((day - _DAYS_1958_TO_1970) * _DAY_MS + millisecond) / 1000
    return Telemetry(message, message.decode(data), sequence, time, destination, packet)


def encode_command(command: Command, key: bytes, max_bytes: int = DEFAULT_PACKET_BYTES) -> bytes:
    message = command.message
    data = message.encode(command.values, max_bytes - COMMAND_OVERHEAD)
    if command.store is not None:
        inner = {"store": command.store, "command": bytes([message.service, message.subtype]) + data}
        message, data = FOR_STORE, FOR_STORE.encode(inner, max_bytes - COMMAND_OVERHEAD)
    signed = (
        _header(_IS_COMMAND | message.apid, command.counter, len(data) + COMMAND_OVERHEAD)
        + _COMMAND.pack(_PUS_C | command.acknowledge, message.service, message.subtype, command.source)
        + data
        + _FRESHNESS.pack(command.counter, command.attempt)
    )
    return _with_crc(signed + hmac.digest(key, signed, "sha256"))


def decode_command(packet: bytes, key: bytes) -> Command:
    """Raises PacketError for noise, and Refusal for a whole packet that must not run."""
    start = _PRIMARY.size + _COMMAND.size
    if _check_frame(packet, start + _CRC_BYTES)[0] != _IS_COMMAND | Apid.COMMANDS:
        raise PacketError("a packet is not a command for this payload")
    signed, mac = packet[: -_MAC_BYTES - _CRC_BYTES], packet[-_MAC_BYTES - _CRC_BYTES : -_CRC_BYTES]
    if len(packet) < COMMAND_OVERHEAD or not hmac.compare_digest(mac, hmac.digest(key, signed, "sha256")):
        raise Refusal("forged", "the command's HMAC does not match the payload's key")
    flags, _, _, source = _COMMAND.unpack_from(packet, _PRIMARY.size)
    counter, attempt = _FRESHNESS.unpack(signed[-_FRESHNESS.size :])
    (message, values), store = _content(signed[: -_FRESHNESS.size]), None
    if message is FOR_STORE:
        store, inner = values["store"], values["command"].ljust(2, b"\0")
        message, values = _command(inner[0], inner[1], inner[2:])
        if all(field.bits != 32 for field in message.fields):
            raise Refusal("bad_argument", f"{message.name} names no number, so it is for no one store")
    return Command(message, values, counter, attempt, source, flags & 0x0F, store)


def decode_unsigned(packet: bytes) -> tuple[Message, Values]:
    """A command as a ground system sends it to the bridge: with a CRC, and no counter or HMAC. Raises Refusal."""
    return _content(packet[:-_CRC_BYTES])


def _content(headers_and_data: bytes) -> tuple[Message, Values]:
    service, subtype = headers_and_data[_PRIMARY.size + 1 : _PRIMARY.size + 3]
    return _command(service, subtype, headers_and_data[_PRIMARY.size + _COMMAND.size :])


def _command(service: int, subtype: int, data: bytes) -> tuple[Message, Values]:
    if (message := _lookup(Apid.COMMANDS, service, subtype, data)) is None:
        raise Refusal("unknown_command", f"command ({service}, {subtype}) is not in the dictionary")
    try:
        return message, message.decode(data)
    except InputError as error:
        raise Refusal("bad_argument", str(error)) from error

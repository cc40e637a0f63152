"""What the fuzzer calls. Each target mends the checksum, which would otherwise hide the parser.

A target may raise InputError, and nothing else. `SEEDS` are whole inputs to start from.
"""

import hmac
import zlib

import numpy as np

from flight_app import classify
from flight_app.base.metadata import Metadata
from flight_app.base.names import name_key
from flight_app.extracts import ccsds123
from flight_app.extracts.description import Description
from flight_app.extracts.planning import Request, Source, plan
from flight_app.protocol import codec, frames, packets, products, zmtp
from flight_app.protocol import dictionary as d
from flight_app.protocol.novelty import Finds, Mask
from flight_app.protocol.place import Place
from flight_app.rules import Findings, judge, parse_rules
from ground_sim.results.outcome import rebuild
from ground_sim.station.mission import Mission
from tests.support.scenes import fields, some_labels

KEY = bytes(32)
FINDS = Finds(
    np.ones((1, 4), int),
    np.ones(1, int),
    np.arange(2),
    np.eye(2)[None],
    np.ones((1, 3, 3, 3), np.uint8),
    np.ones((1, 2), int),
)
CUBE, TRUTH = fields(lines=5, samples=8, bands=2, classes=2)
LINE = frames.Frame("line", 1, frames.Geometry(3, 2, 2, "uint16"), 1, bytes(8))


def _crc32(data):
    return data + zlib.crc32(data).to_bytes(4)


def _framed(data, trailer=0):
    return data[:4] + ((len(data) + trailer - 5) % 2**16).to_bytes(2) + data[6:]


def _crc16(data):
    return data + packets.crc16(data).to_bytes(2)


def packet(data):
    mission = Mission()
    mission.take(data + _crc16(_framed(data)))
    mission.link_report()
    for run in mission.runs.values():
        run.missing()
    for runs in mission.captures():
        rebuild(mission, runs)
    signed = _framed(data, trailer=32)
    packets.decode_command(_crc16(signed + hmac.digest(KEY, signed, "sha256")), KEY)


def frame(data):
    header, samples = data[8:], data[:8]
    decoded = frames.decode_frame([header, samples, zlib.crc32(samples + header).to_bytes(4)])
    assert len(decoded.data) == decoded.geometry.line_bytes


def model(data):
    assert classify(CUBE, model=_crc32(data)).labels.shape == TRUTH.shape


def strip(data):
    decoded = codec.decode_strip(_crc32(data))
    assert np.array_equal(codec.decode_strip(codec.encode_strip(decoded)).labels, decoded.labels)


def product(data):
    decoders = products.Summary.decode, products.decode_labels, products.decode_quick_look, products.decode_spectra
    (*decoders, Finds.decode, Mask.decode, Place.decode)[sum(data[:1]) % 7](data[1:])


def zmtp_stream(data):
    """However the bytes are cut, the same messages come out, and none is past the limits."""
    whole, in_pieces = (zmtp.Decoder(b"PULL", 3, 40) for _ in range(2))
    found = whole.feed(data)
    assert found == [message for at in range(0, len(data), 7) for message in in_pieces.feed(data[at : at + 7])]
    assert all(isinstance(parts, zmtp.Oversized) or (len(parts) <= 3 and len(parts[0]) <= 1024) for parts in found)


def rules(data):
    """A rule means the same once it is stored, and with every pixel unknown, no share of a class lets a cube go."""
    parsed = parse_rules(data.decode(errors="replace").splitlines())
    assert parse_rules(rule.text for rule in parsed) == parsed
    judge(parsed, Findings({0: 1, 1: 5, 2: 0}, {1: "Sea"}, "model", "good"))
    for rule in parsed:
        if any(
            name_key(share.name) != "unknown" and 0 < share.amount < (100 if share.unit == "%" else 9)
            for share in rule.shares
        ):
            assert judge([rule], Findings({0: 9}, {1: "Sea"}, "model", "good")).cube == "keep"


def compressed_image(data):
    image = ccsds123.decode(data)
    if not ccsds123.Header.decode(data).error:
        assert np.array_equal(ccsds123.decode(ccsds123.encode([image])[0]), image)


def extract_description(data):
    description = Description.decode(data)
    for lines in description.pieces[:3]:
        assert description.selection(lines).shape == (len(lines), len(description.samples))


def _packet_seeds():
    for message in d.MESSAGES:
        values = {
            f.name: f.range[0] or 1 if f.bits else "text" if f.type == "text" else b"\0\0\0\0" for f in message.fields
        }
        if message in d.COMMANDS.values():
            yield packets.encode_command(packets.Command(message, values, 1, 0), KEY)[:-34]
        else:
            yield packets.TelemetryEncoder().encode(message, values, 0)[:-2]


SEEDS = {
    compressed_image: [
        ccsds123.encode([CUBE.astype(kind)], error)[0] for kind in ("u2", "i4") for error in (0, 4, 300)
    ],
    extract_description: [
        plan(
            Request(), Source(1, CUBE.shape, CUBE.dtype, Metadata(), lambda a, b: TRUTH[a:b] == 1, CUBE.__getitem__)
        ).encode()
    ],
    zmtp_stream: [
        zmtp.opening(b"PUSH") + zmtp.framed(b"a", 1) + zmtp.PING + zmtp.framed(bytes(300)),
        zmtp.SIGNATURE[:-1] + b"\1\x08" + zmtp.framed(b"") + zmtp.framed(b"line"),
    ],
    rules: [
        b"good fit and more than 6,5 % Sea: low priority, extract Sea within 2 counts, cube may go # why: so\n"
        b"otherwise: keep it, and survey it"
    ],
    packet: list(_packet_seeds()),
    frame: [LINE.data + frames.encode_frame(LINE)[0]],
    model: [
        classify(CUBE, **how).model[:-4]
        for how in ({"classes": 2}, {"labels": some_labels(TRUTH), "features": "context"})
    ],
    strip: [codec.encode_map(labels)[0][:-4] for labels in (fields()[1], CUBE[..., 0] % 256, TRUTH * 0)],
    product: [
        b"\0"
        + products.Summary({1: 2}, 1, 2, 3, "labels", "mnf", 9, 1, 0.5, {"dead_pixels": 0}, {1: "a"}, "").encode(),
        b"\1" + products.encode_labels(some_labels(TRUTH), {1: "a"}),
        b"\2" + products.encode_quick_look((1, TRUTH[..., None].repeat(3, axis=2))),
        b"\3" + products.encode_spectra((np.array([[0, 1]]), np.arange(2), CUBE[0, :1].astype(float))),
        b"\4" + FINDS.encode(),
        b"\6" + Place(((0, 0, 1, 1), (0, 5, 1, 2), (5, 0, 2, 1))).encode(),
        b"\5" + Mask.joined([Mask.of(TRUTH == 1)], 2, 99).encode(),
    ],
}

"""Other people's decoders, given only our XTCE, read the demo as we do."""

import base64
import socket
import urllib.parse
import urllib.request

import pytest
import space_packet_parser as spp

from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Command, TelemetryEncoder, decode_telemetry, encode_command
from flight_app.protocol.schema import Apid
from ground_sim.simulation.whole_board import free_ports
from tests.support.commandline import eventually, succeed
from tests.support.recordings import split
from tests.support.tools import ROOT
from tests.support.yamcs import yamcs

YAMCS = """
services:
  - class: org.yamcs.http.HttpServer
    args: {{address: 127.0.0.1, port: {http}}}
dataDir: data
instances: [test]
secretKey: for-this-test
"""
INSTANCE = """
services:
  - class: org.yamcs.archive.XtceTmRecorder
  - class: org.yamcs.ProcessorCreatorService
    args: {{name: realtime, type: realtime}}
dataLinks:
  - name: down
    class: org.yamcs.tctm.TcpTmDataLink
    stream: tm_realtime
    host: 127.0.0.1
    port: {link}
    packetPreprocessorClassName: org.yamcs.tctm.GenericPacketPreprocessor
    packetPreprocessorArgs: {{timestampOffset: -1, seqCountOffset: 0, useLocalGenerationTime: true}}
mdb:
  - {{type: xtce, spec: anchorline.xml}}
streamConfig:
  tm: [{{name: tm_realtime, processor: realtime}}]
  cmdHist: [cmdhist_realtime]
  event: [events_realtime]
  tc: [{{name: tc_realtime, processor: realtime}}]
"""
PROCESSOR = """
realtime:
  services:
    - class: org.yamcs.StreamTmPacketProvider
    - class: org.yamcs.StreamTcCommandReleaser
"""


def example(message):
    tails = {"text": "why: Ø", "bytes": b"\0\xff"}
    return {f.name: tails.get(f.type) or f.value(min(f.range[1], 2**53)) for f in message.fields}


@pytest.fixture(scope="module")
def packets(demo):
    """The demo's, and one of every kind that it has none of."""
    recorded, encoder = split((demo.folder / "downlink.bin").read_bytes()), TelemetryEncoder()
    for _ in range(9000):  # sequence counts clear of the demo's
        for message in (d.PONG, d.SELF_TEST_PASSED):
            encoder.encode(message, {"suppressed": 0}, 0)
    seen = {decode_telemetry(packet).message for packet in recorded}
    return recorded + [
        encoder.encode(m, example(m), 1e9) for m in d.MESSAGES if m.apid != Apid.COMMANDS and m not in seen
    ]


def ours(packet):
    decoded = decode_telemetry(packet)
    values = {f"{decoded.message.name}_{name}": value for name, value in decoded.values.items()}
    return values | {"SRC_SEQ_CTR": decoded.sequence, "CRC": int.from_bytes(packet[-2:])}


def test_the_reference_page_is_current():
    assert succeed("dictionary") == (ROOT / "docs" / "dictionary.md").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("error::UserWarning")  # it warns of bits left over
def test_space_packet_parser(packets, tmp_path):
    succeed("dictionary", "--xtce", tmp_path / "anchorline.xml")
    definition = spp.load_xtce(tmp_path / "anchorline.xml")
    for packet, framed in zip(packets, spp.ccsds_generator(b"".join(packets)), strict=True):
        theirs = definition.parse_bytes(framed)
        assert {name: theirs[name] for name in ours(packet)} == ours(packet)


def plain(value):
    content = next(
        content
        for key, content in value.items()
        if key != "type" and (value["type"] != "ENUMERATED" or key == "stringValue")
    )
    return (
        base64.b64decode(content) if value["type"] == "BINARY" else int(content) if "INT" in value["type"] else content
    )


def test_yamcs(packets, tmp_path):
    succeed("dictionary", "--xtce", tmp_path / "anchorline.xml")
    (http,) = free_ports(1)
    with socket.create_server(("127.0.0.1", 0)) as link:
        (tmp_path / "etc").mkdir()
        for name, text in (("yamcs", YAMCS), ("yamcs.test", INSTANCE), ("processor", PROCESSOR)):
            (tmp_path / "etc" / f"{name}.yaml").write_text(text.format(http=http, link=link.getsockname()[1]))
        with yamcs(tmp_path, http, "test") as ask:
            with link.accept()[0] as connection:
                connection.sendall(b"".join(packets))
                eventually(lambda: len(ask("archive/test/packets?limit=1000").get("packets", [])) == len(packets))
            for stored in ask("archive/test/packets?limit=1000")["packets"]:
                name = urllib.parse.quote(stored["id"]["name"], safe="")
                extracted = ask(
                    f"archive/test/packets/{name}/{stored['generationTime']}/{stored['sequenceNumber']}:extract"
                )
                theirs = {
                    entry["parameter"]["name"]: plain(entry["engValue"]) for entry in extracted["parameterValues"]
                }
                expected = ours(base64.b64decode(stored["packet"]))
                assert {name: theirs[name] for name in expected} == expected
            for message in d.COMMANDS.values():
                values = example(message)
                typed = {
                    name: value.hex() if isinstance(value, bytes) else str(value) for name, value in values.items()
                }
                issued = ask(
                    f"processors/test/realtime/commands/Anchorline/{message.name}", {"args": typed, "dryRun": True}
                )
                assert (
                    base64.b64decode(issued["binary"])[6:] == encode_command(Command(message, values, 0, 0), b"")[6:-44]
                )

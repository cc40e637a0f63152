"""Yamcs, given only our XTCE, reads the demo as we do, and builds our commands."""

import base64
import socket
import urllib.parse
import urllib.request

from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Command, encode_command
from ground_sim.simulation.whole_board import free_ports
from tests.support.commandline import eventually, succeed
from tests.support.dictionary import example, of_every_kind, ours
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


def plain(value):
    content = next(
        content
        for key, content in value.items()
        if key != "type" and (value["type"] != "ENUMERATED" or key == "stringValue")
    )
    return (
        base64.b64decode(content) if value["type"] == "BINARY" else int(content) if "INT" in value["type"] else content
    )


def test_yamcs(tmp_path):
    succeed("demo", "--out", tmp_path / "demo")
    packets = of_every_kind(tmp_path / "demo")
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

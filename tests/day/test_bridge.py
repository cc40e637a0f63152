import socket
from contextlib import ExitStack, contextmanager
from datetime import datetime

from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import crc16, decode_telemetry, stated_size
from ground_sim.simulation.whole_board import free_ports
from tests.support.bench import bench
from tests.support.commandline import eventually, spawn, succeed
from tests.support.yamcs import yamcs

IN_2031 = 1_925_085_840


@contextmanager
def bridge(b, port, *more):
    with spawn("bridge", "--config", b.rig.config_file, "--listen", port, *more) as process:
        try:
            assert f"127.0.0.1:{port}" in process.stdout.readline()
            yield
        finally:
            process.terminate()
    assert process.returncode == 0


def test_an_operator_commands_from_yamcs_as_it_is_shipped(tmp_path):
    port, http = free_ports(2)
    succeed("dictionary", "--yamcs", tmp_path, "--listen", port, "--http-port", http)
    with ExitStack() as stack:
        b = stack.enter_context(bench(housekeeping_period=300))
        with bridge(b, port, "--out", tmp_path / "mission"):  # Yamcs is down, and then the bridge is too
            b.camera.send(b"no frame")
            b.expect(d.FRAME_CORRUPT)
            eventually(lambda: b.command(d.RESEND_LOG)[0]["logged"] == 0)
        stack.enter_context(bridge(b, port, "--out", tmp_path / "mission"))
        ask = stack.enter_context(yamcs(tmp_path, http, "anchorline"))

        def events():
            return {event["type"]: event for event in ask("archive/anchorline/events").get("events", [])}

        assert "reason=" in eventually(lambda: events().get("frame_corrupt"), 20)["message"]
        (alarm,) = eventually(lambda: ask("processors/anchorline/realtime/alarms").get("alarms"), 20)
        assert "frame_corrupt" in alarm["id"]["name"]
        b.command(d.SET_TIME, now=1000 * IN_2031)

        def uptime():
            return ask("processors/anchorline/realtime/parameters/Anchorline/housekeeping_uptime")

        stamp = eventually(lambda: "engValue" in (value := uptime()) and value["generationTime"] > "2031" and value)
        generated = datetime.fromisoformat(stamp["generationTime"]).timestamp()
        b.session.wait(lambda: b.heard[-1].time > generated)
        assert any(abs(packet.time - generated) < 0.002 for packet in b.heard if packet.message is d.HOUSEKEEPING)

        def issue(name, **arguments):
            return ask(f"processors/anchorline/realtime/commands/Anchorline/{name}", {"args": arguments})["id"]

        def outcome(command):
            listed = ask(f"archive/anchorline/commands/{command}").get("attr", [])
            found = {entry["name"]: entry["value"].get("stringValue") for entry in listed}
            return found if "CommandComplete_Status" in found else None

        issued = (
            issue("ping"),
            issue("pin_capture", capture="9"),
            issue("set_parameter", parameter="theta", value="999"),
        )
        ping, pin, change = (eventually(lambda: outcome(command), 20) for command in issued)  # noqa: B023
        for verified in (ping, change):
            assert (verified["Verifier_Accepted_Status"], verified["CommandComplete_Status"]) == ("OK", "OK")
        assert pin["CommandComplete_Status"] == "NOK" and "no capture 9" in pin["Verifier_Complete_Message"]
        assert b.command(d.GET_PARAMETER, parameter="theta")[0]["value"] == 999
        by_name = issue("set_parameter_mode", value="live")
        assert eventually(lambda: outcome(by_name), 20)["CommandComplete_Status"] == "OK"
        assert b.command(d.GET_PARAMETER, parameter="mode")[0]["value"] == d.MODES.index("live")
    assert (tmp_path / "mission/index.html").exists()


def test_a_damaged_command_is_rejected_and_stray_bytes_end_the_connection():
    (port,) = free_ports(1)
    ping = bytes.fromhex("1810 c007 0006 29 1101 0005")
    ping += crc16(ping).to_bytes(2)
    with bench() as b, bridge(b, port, "--time", "cds"):
        with socket.create_connection(("127.0.0.1", port), 20) as link, link.makefile("rb") as stream:
            link.sendall(ping[:-1] + bytes([ping[-1] ^ 1]) + ping)
            replies = []
            while d.COMPLETED not in replies:
                packet = decode_telemetry((header := stream.read(6)) + stream.read(stated_size(header) - 6))
                replies += [packet.message] if packet.destination == 5 else []
            assert [reply for reply in replies if reply is not d.PONG] == [d.REJECTED, d.ACCEPTED, d.COMPLETED]
            assert d.PONG in replies
            link.sendall(b"POST / HTTP/1.1\r\n\r\n" + ping)
            stream.read()
        b.command(d.PING)
        assert b.session.wait_for_housekeeping(bool)["commands_accepted"] == 2


def test_each_sender_gets_its_own_answer():
    (port,) = free_ports(1)
    asked = [bytes.fromhex(f"1810 c00{source} 000a 29 1401 000{source} 0001 000{source}") for source in (2, 5)]
    with bench() as b, bridge(b, port, "--time", "cds"):
        with socket.create_connection(("127.0.0.1", port), 20) as link, link.makefile("rb") as stream:
            link.sendall(b"".join(packet + crc16(packet).to_bytes(2) for packet in asked))
            answers = {}
            while len(answers) < 2:
                packet = decode_telemetry((header := stream.read(6)) + stream.read(stated_size(header) - 6))
                if packet.message is d.PARAMETER_VALUE:
                    answers[packet.values["parameter"]] = packet.destination
        assert answers == {"anchors": 2, "theta": 5}

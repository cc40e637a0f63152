import json
from contextlib import closing

from numpy.testing import assert_array_equal

from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import decode_telemetry
from ground_sim.inputs import open_cube
from ground_sim.simulation.radio import Airwaves, Radio
from tests.support.bench import bench
from tests.support.commandline import eventually, spawn, succeed
from tests.support.mission import QUIET, index, take
from tests.support.scenes import fields

SMALL_PIECES = "from flight_app.extracts import planning; planning.PIECE_SAMPLES = 30_000"


def test_an_extract_crosses_three_lossy_passes_and_a_power_cut(tmp_path):
    cube, sent = fields(lines=200, samples=100, bands=60)[0], []
    radio = None  # it may overhear before its constructor has returned

    def overhear(packet):
        if radio and radio.is_in_view and (heard := decode_telemetry(packet)).message is d.EXTRACT_SEGMENT:
            sent.append((heard.values["piece"], heard.values["segment"]))

    with bench(apids=QUIET, patch=SMALL_PIECES, downlink_rate=1_000_000, housekeeping_period=200) as b:
        take(b, cube)
        with closing(radio := Radio(b.rig.link, b.rig.folder, Airwaves(1_100_000, 0.05, 0.1), overhear=overhear)):
            link = (
                "--telemetry",
                radio.link.telemetry,
                "--commands",
                radio.link.commands,
                "--key",
                b.rig.config.key_file,
            )
            succeed("send", "--queue", tmp_path, "extract", 1)
            for packets in (1500, 3000, None):
                with spawn("station", *link, "--out", tmp_path, "--until-idle") as station:
                    station.stdout.readline()
                    radio.is_in_view = True
                    if packets:
                        eventually(lambda: len(sent) > packets)  # noqa: B023
                        radio.is_in_view = False
                        station.terminate()
                    assert not station.communicate(timeout=200)[1]
                if packets == 1500:
                    assert "pieces, " in index(tmp_path)
                    b.kill()
                    b.start(SMALL_PIECES)
        assert b.command(d.LIST_EXTRACTS) == []
    assert json.loads((tmp_path / "capture-1-run-2/extract.json").read_bytes())["state"] == "whole"
    assert_array_equal(open_cube(tmp_path / "capture-1-run-2/extract.hdr")[:], cube)
    assert len(sent) < 1.25 * len(set(sent))  # a tenth is lost, and some are on their way when a pass ends

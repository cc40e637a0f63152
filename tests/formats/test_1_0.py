"""What 1.0 stored or sent must open whole in every later one. The files in 1.0/ never change.

They come from one drawn capture: surveyed, labelled, and then reset while a second set of labels ran.
"""

import json
import shutil
from pathlib import Path

import numpy as np
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.payload.config import load_config
from flight_app.protocol import dictionary as d
from flight_app.protocol.frames import decode_frame
from flight_app.protocol.packets import decode_command, decode_telemetry
from tests.support.bench import bench
from tests.support.commandline import map_in, report, succeed

V1 = Path(__file__).with_name("1.0")
CUBE, MAP = np.load(V1 / "cube.npy"), np.load(V1 / "map.npy")


def test_the_recording(tmp_path):
    succeed("decode", V1 / "downlink.bin", "--out", tmp_path)
    assert_array_equal(map_in(tmp_path), MAP)
    found = report(tmp_path)
    assert [entry["name"] for entry in found["classes"]] == ["sea", "land", "雲"]
    assert (found["notes"], found["labels_used"], found["link"]["unknown"]) == ([], 9, 0)


def test_the_model():
    assert_array_equal(classify(CUBE, model=(V1 / "model.bin").read_bytes()).labels, MAP)


def test_the_store_with_its_parameters_models_products_and_unfinished_job(tmp_path):
    with bench(store=shutil.copytree(V1 / "store", tmp_path / "store")) as b:
        b.expect(d.RUN_FINISHED)
        assert_array_equal(b.outcome(1).labels, 10 * MAP)
        assert b.command(d.GET_PARAMETER, parameter="theta")[0]["value"] == 123
        assert b.command(d.LIST_MODELS)[0] == {"model": 2, "bands": 6, "classes": 3, "selected": "yes"}
        assert {segment["run"] for segment in b.all(d.SEGMENT)} == {2, 4}
        assert not b.all(d.STORE_DAMAGED)


def test_the_configuration():
    config = load_config(V1 / "payload.toml")
    assert (config.store, config.frames) == (Path("/var/lib/anchorline"), "tcp://127.0.0.1:5570")
    assert config.parameters["downlink_rate"] == 1_000_000


def test_every_packet():
    for row in map(json.loads, (V1 / "packets.jsonl").read_text().splitlines()):
        packet = bytes.fromhex(row["packet"])
        found = decode_command(packet, bytes(32)) if row["name"] in d.COMMANDS else decode_telemetry(packet)
        values = {name: value.hex() if isinstance(value, bytes) else value for name, value in found.values.items()}
        assert (found.message.name, values) == (row["name"], row["values"])


def test_sensor_frames():
    rows = (V1 / "frames.hex").read_text().splitlines()
    start, line, end = (decode_frame([bytes.fromhex(part.strip("-")) for part in row.split()]) for row in rows)
    assert (start.kind, end.kind, line.geometry.shape, line.line, line.data) == (
        "start",
        "end",
        CUBE.shape,
        1,
        CUBE[1].tobytes(),
    )

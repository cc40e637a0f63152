import re
import time

import numpy as np
import zmq

from flight_app.protocol import dictionary as d
from flight_app.protocol.frames import decode_frame
from tests.support.bench import bench
from tests.support.commandline import spawn, succeed
from tests.support.tools import ROOT


def test_unpaced_it_waits_for_a_payload_that_starts_later(scene):
    with bench(patch=None) as b, spawn("sensor", scene.file, "--frames", b.rig.config.frames) as sensor:
        time.sleep(1)
        b.start()
        assert b.expect(d.CAPTURE_STORED)["lines_stored"] == 100
        assert sensor.wait() == 0


def test_unpaced_it_loses_nothing_to_a_slow_receiver(scene, tmp_path_factory):
    endpoint = f"ipc://{tmp_path_factory.mktemp('s')}/frames"
    with zmq.Context() as context, context.socket(zmq.PULL) as receiver:
        receiver.rcvhwm, receiver.rcvtimeo = 1, 20_000
        receiver.bind(endpoint)
        with spawn("sensor", scene.file, "--frames", endpoint) as sensor:
            frames = []
            for _ in range(102):
                frames.append(decode_frame(receiver.recv_multipart()))
                time.sleep(0.01)
            assert sensor.wait() == 0
    assert [frame.kind for frame in frames] == ["start", *["line"] * 100, "end"]
    assert b"".join(frame.data for frame in frames) == np.ascontiguousarray(scene.cube, "<u2").tobytes()


def test_paced_it_drops_lines_rather_than_wait(scene, tmp_path_factory, monkeypatch):
    monkeypatch.setattr("ground_sim.simulation.sensor._PACED_LINGER_SECONDS", 0)
    printed = succeed("sensor", scene.file, "--fps", 5000, "--frames", f"ipc://{tmp_path_factory.mktemp('s')}/nobody")
    assert int(re.search(r"dropped (\d+)", printed)[1]) > 50


def test_the_example_in_the_camera_page_feeds_the_payload(scene):
    example = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / "camera.md").read_text(), re.DOTALL)[1], example)
    with bench() as b:
        example["send_capture"](b.camera, (line.tobytes() for line in scene.cube), scene.cube.shape)
        assert b.expect(d.CAPTURE_STORED)["lines_stored"] == 100

"""A real payload process, with a camera and a station in the test's hands."""

import itertools
import sys
import tempfile
import time
import zlib
from contextlib import contextmanager
from pathlib import Path

import msgpack
import zmq

from flight_app.inputs.cube import from_array
from flight_app.protocol import dictionary as d
from flight_app.protocol.frames import encode_frame
from flight_app.protocol.schema import Apid
from flight_app.rules import parse_rules
from ground_sim.results.outcome import rebuild
from ground_sim.simulation import sensor
from ground_sim.simulation.rig import FAST_LINK, Rig
from ground_sim.station.session import Session

_tokens = itertools.count(1)


def messages(cube):
    """Start, lines and end, encoded."""
    return [encode_frame(frame) for frame in sensor.frames(from_array(cube), next(_tokens))]


def with_keys(parts, **keys):
    """A start frame with more in its header."""
    header = msgpack.packb(msgpack.unpackb(parts[0]) | keys)
    return [header, b"", zlib.crc32(header).to_bytes(4)]


class Bench:
    def __init__(self, folder, parameters, store, channel, apids):
        mission = {"rules": parse_rules(parameters.pop("rules", ())), "clock": parameters.pop("clock", "system")}
        self.rig = Rig(folder, {**FAST_LINK, "anchors": 12, "classes": 4, "ask": 0, **parameters}, store, **mission)
        self.store, self.payload, self.heard = self.rig.config.store, None, []
        self.recording = folder / "downlink.bin"
        self._file = self.recording.open("wb")
        self._deadline = time.monotonic() + 300
        self.session = Session(self.rig.link, self._file, channel, self._watch, timeout=30, apids=apids)
        self._context = zmq.Context()
        self.camera, self.uplink = self._context.socket(zmq.PUSH), self._context.socket(zmq.PUSH)
        for socket, endpoint in ((self.camera, self.rig.config.frames), (self.uplink, self.rig.config.commands)):
            socket.reconnect_ivl = 20
            socket.connect(endpoint)
        self.command = self.session.command

    def _watch(self, packets):
        self.heard += packets
        assert time.monotonic() < self._deadline, [
            (e.message.name, e.values) for e in list(self.session.mission.events)[-9:]
        ]

    def launch(self, patch=""):
        """`patch` is Python that runs in the payload's process first, to plant a fault."""
        code = f"{patch}\nfrom flight_app.__main__ import main\nraise SystemExit(main())"
        self.payload = self.rig.start([sys.executable, "-c", code])

    def start(self, patch=""):
        boots = self.session.latest["boots"] if self.session.latest else 0
        self.launch(patch)
        self.session.wait_for_housekeeping(lambda now: now["healthy"] == "yes" and now["boots"] > boots)

    def kill(self):
        self.payload.process.kill()
        self.payload.process.wait()

    def send(self, encoded):
        for parts in encoded:
            self.camera.send_multipart(parts)

    def settle(self, capture=0):
        return self.session.wait_for_housekeeping(
            lambda now: (
                now["newest_capture"] >= capture and (now["newest_run"] or not capture) and self.session.is_settled(now)
            )
        )

    def outcome(self, capture):
        self.session.wait(lambda: any(runs[0].capture == capture for runs in self.session.mission.captures()))
        self.settle(capture)
        (runs,) = (runs for runs in self.session.mission.captures() if runs[0].capture == capture)
        return rebuild(self.session.mission, runs)

    def capture(self, cube, encoded=None):
        number = self.session.wait_for_housekeeping(bool)["newest_capture"] + 1
        self.send(encoded or messages(cube))
        return self.outcome(number)

    def go_live(self, model):
        self.command(d.SELECT_MODEL, model=self.session.send_model(model))
        self.command(d.SET_MODE, mode="live")

    def all(self, message):
        return [packet.values for packet in self.heard if packet.message is message]

    def expect(self, message, count=1):
        self.session.wait(lambda: len(self.all(message)) >= count)
        return self.all(message)[count - 1]

    def close(self):
        self.session.close()
        self._context.destroy(linger=0)
        self._file.close()
        if self.payload:
            self.kill()


@contextmanager
def bench(store=None, channel=None, apids=tuple(Apid), patch="", **parameters):
    with tempfile.TemporaryDirectory(prefix="anchorline-") as folder:
        made = Bench(Path(folder), parameters, store, channel, apids)
        try:
            if patch is not None:
                made.start(patch)
            yield made
        finally:
            made.close()

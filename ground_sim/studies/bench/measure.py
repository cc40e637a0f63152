"""Measurements on the host. Each gives a map of named figures."""

import compileall
import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

import flight_app
import ground_sim
from flight_app.base.arithmetic import ceil_div
from flight_app.classifier.settings import Settings
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Telemetry
from flight_app.protocol.schema import Apid
from ground_sim.errors import RunError
from ground_sim.inputs import open_cube
from ground_sim.results.outcome import Outcome
from ground_sim.simulation.radio import Airwaves, Radio
from ground_sim.simulation.rig import Rig
from ground_sim.station.session import Session
from ground_sim.studies.bench.cubes import ANCHORS, CLASSES, Synthetic
from ground_sim.studies.bench.flights import Figures, fly

CAMERA_FPS = 22
_PAPER_SLICES = 8
_WITH_PEAK = """
from ground_sim.cli import main
status = main()
print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])
raise SystemExit(status)
"""


def on_host(outcome: Outcome) -> Figures:
    assert outcome.mission
    runs = [event.values["duration"] for event in outcome.mission.events if event.message is d.RUN_FINISHED]
    return {
        "features": outcome.features,
        "theta": outcome.facts["theta"],
        "processing seconds": sum(runs) / 1000,
        "peak memory, MiB": outcome.facts["peak_memory_kib"] / 1024,
        "map bytes": outcome.facts["map_bytes"],
        "downlink bytes": outcome.facts["session_bytes"],
        "uplink bytes": outcome.facts["uplink_bytes"],
    }


def _timed(*arguments: object) -> tuple[float, str]:
    environment = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    started = time.perf_counter()
    ran = subprocess.run([sys.executable, "-m", *map(str, arguments)], capture_output=True, text=True, env=environment)
    if ran.returncode:
        raise RunError(f"{arguments[0]} failed: {ran.stderr[-300:]}")
    return time.perf_counter() - started, ran.stdout


def peak_kib_of(*arguments: object) -> int:
    """Runs `anchorline` as a process. It measures itself, since a child's rusage would begin at its parent's size."""
    ran = subprocess.run([sys.executable, "-c", _WITH_PEAK, *map(str, arguments)], capture_output=True, text=True)
    if ran.returncode:
        raise RunError(f"{arguments[0]} failed: {ran.stderr[-300:]}")
    return int(ran.stdout.split()[-1])


def against_peers(scene: Synthetic) -> Figures:
    """Whole processes, one after another. The paper's method gets a few slices, as its rate is steady."""
    out = scene.cube.with_name("classified")
    for package in (flight_app, ground_sim):  # as pip does for the peer's, and does not for an editable install
        compileall.compile_dir(Path(package.__path__[0]), quiet=2)

    def classify(cube: Path, truth: Path, *more: object) -> float:
        return _timed("ground_sim", "classify", cube, "--truth", truth, "--anchors", ANCHORS, "--out", out, *more)[0]

    def in_turn(peer: str) -> tuple[float, float, float]:
        """Our seconds, its seconds and its accuracy. One follows the other, since a host's speed drifts."""
        own = classify(scene.cube, scene.surveyed, "--anchor-mask", scene.surveyed)
        seconds, said = _timed("ground_sim.studies.bench.peers", scene.cube, scene.surveyed, ANCHORS, peer)
        return own, seconds, float(said)

    pairs = {
        name: np.array([in_turn(peer) for _ in range(runs)])
        for name, peer, runs in (("the nearest anchor", "nearest", 5), ("an SVM", "svm", 1))
    }
    ours = float(np.median(np.vstack(list(pairs.values()))[:, 0]))
    accuracy = json.loads((out / "report.json").read_text())["accuracy"]["overall"]
    figures = {"classify, seconds": ours, "classify, accuracy": accuracy}
    for name, timed in pairs.items():
        figures |= {f"{name}, seconds": float(np.median(timed[:, 1])), f"{name}, accuracy": float(timed[0, 2])}
        figures[f"times as fast as {name}"] = float(np.median(timed[:, 1] / timed[:, 0]))
    cube, truth = np.load(scene.cube, "r"), np.load(scene.truth)
    lines, part = (
        ceil_div(_PAPER_SLICES * Settings.theta, truth.shape[1]),
        (out.with_name("part.npy"), out.with_name("part-truth.npy")),
    )
    np.save(part[0], cube[:lines])
    np.save(part[1], truth[:lines])
    paper_rate = truth[:lines].size / classify(*part, "--method", "paper")
    return figures | {
        "paper, pixels a second": round(paper_rate),
        "times the paper's pixel rate": scene.pixels / ours / paper_rate,
    }


def first_strip(scene: Synthetic, model: bytes) -> Figures:
    """Live at the camera's pace: lines taken between the capture's start and the first strip's packet."""
    mission = fly(scene, model, fps=CAMERA_FPS).mission
    assert mission
    started = next(event.time for event in mission.events if event.message is d.CAPTURE_STARTED)
    return {
        "first strip leaves at line": round((min(run.time for run in mission.runs.values()) - started) * CAMERA_FPS) + 1
    }


def uplink(model: bytes, folder: Path) -> Figures:
    """A model through the radio, from the command's start to the model's being installed."""
    airwaves = Airwaves()
    rig = Rig(folder, {"downlink_rate": int(airwaves.rate)})
    with closing(rig.start()), closing(Radio(rig.link, folder, airwaves)) as radio:
        with closing(Session(rig.link, timeout=30)) as wired:
            wired.wait_for_housekeeping(lambda now: now["healthy"] == "yes")
        radio.is_in_view, started = True, time.monotonic()
        with closing(Session(radio.link, timeout=30, apids=(Apid.REPLIES, Apid.HOUSEKEEPING))) as session:
            session.send_model(model)
        seconds = time.monotonic() - started
    return {
        "model bytes": len(model),
        "share of packets lost": airwaves.loss,
        "times its size sent": radio.up.bytes_sent / len(model),
        "seconds": seconds,
        "times its airtime": seconds / (8 * len(model) / airwaves.rate),
    }


def back_to_back(scene: Synthetic, folder: Path) -> Figures:
    """Two captures at the camera's pace, the second arriving while the first is surveyed."""
    rig = Rig(folder, {"anchors": ANCHORS, "classes": CLASSES})
    with ExitStack() as stack:
        payload = stack.enter_context(closing(rig.start()))

        def watch(_: list[Telemetry]) -> None:
            payload.finished()

        session = stack.enter_context(closing(Session(rig.link, watch=watch, timeout=30)))
        session.wait_for_housekeeping(lambda now: now["healthy"] == "yes")
        sensor = stack.enter_context(
            closing(rig.start_sensor(["--fps", str(CAMERA_FPS), "--captures", "2", str(scene.cube)]))
        )
        last = session.wait_for_housekeeping(lambda now: sensor.finished() and session.is_settled(now))
    times = {(e.message, e.values.get("capture")): e.time for e in session.mission.events}
    return {
        "lines lost": 2 * open_cube(scene.cube).shape[0] - last["lines_stored"],
        "seconds of overlap": times[d.RUN_FINISHED, 1] - times[d.CAPTURE_STARTED, 2],
        "peak memory, MiB": last["peak_memory"] / 1024,
    }

"""One capture, end to end. This process is the station."""

import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import field, replace
from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.classifier.anchors.later import round_sizes
from flight_app.classifier.model.file import load_model
from flight_app.pipeline.finish import classes_of
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Telemetry
from flight_app.protocol.schema import Apid, Values
from flight_app.rules import require_classes
from ground_sim.errors import RunError
from ground_sim.inputs import Cube
from ground_sim.inputs.method import Method
from ground_sim.results.outcome import Outcome, complete, rebuild
from ground_sim.simulation.board import arm_python, read_counter
from ground_sim.simulation.children import Child, python_command
from ground_sim.simulation.radio import Channel
from ground_sim.simulation.rig import FAST_LINK, Rig
from ground_sim.station.extracts.inbox import Inbox
from ground_sim.station.session import CommandFailed, Session

_PATIENCE, _EMULATED_PATIENCE = 10.0, 90.0  # seconds without a sign of life


@value_class
class Conditions:
    target: str = "host"
    fps: float | None = None
    loss: float = 0.0
    bit_error_rate: float = 0.0
    uplink: bool = True
    count_instructions: bool = False
    parameters: dict[str, int | str] = field(default_factory=dict)  # of the payload, beyond the method's
    program: tuple[str, ...] = ("-m", "flight_app")


class _Simulation:
    def __init__(
        self, stack: ExitStack, method: Method, conditions: Conditions, recording: Path, tell: Callable[[str], None]
    ) -> None:
        self._stack, self._method, self._conditions, self._tell = stack, method, conditions, tell
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="anchorline-")))
        sockets = folder
        if len(str(folder)) > 80:  # the path of a socket is limited to about 100 bytes
            sockets = Path(stack.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
        self._counter = folder / "counter" if conditions.count_instructions else None
        python = arm_python(self._counter) if conditions.target == "qemu" else python_command()
        self._emulated = emulated = conditions.target == "qemu" or "qemu" in python[0]
        self._patience = (_EMULATED_PATIENCE if emulated else _PATIENCE) + 2 / (conditions.fps or np.inf)
        self._rig = Rig(sockets, self._parameters(emulated), folder / "store", method.calibration, method.rules)
        self._payload = stack.enter_context(closing(self._rig.start([*python, *conditions.program])))
        self._sensor: Child | None = None
        self._sensor_time = 0.0
        self._lines, self._lines_moved = 0, time.monotonic()
        link = self._rig.link if conditions.uplink else replace(self._rig.link, key=None)
        channel = Channel(conditions.loss, conditions.bit_error_rate, method.settings.seed)
        file, apids = stack.enter_context(recording.open("wb")), set(Apid) - {Apid.EXTRACTS}  # until the last map
        session = Session(link, file, channel, self._watch, self._patience, apids)
        self._inbox = Inbox(folder)
        self._session = stack.enter_context(closing(session))

    def _parameters(self, emulated: bool) -> dict[str, int | str]:
        settings, patience = self._method.settings, min(int(1000 * self._patience), 10**6)
        return {
            **FAST_LINK,
            **{name: getattr(settings, name) for name in ("features", "theta", "seed", "ask", "solve")},
            "anchors": round_sizes(settings.anchors, settings.rounds)[0],
            "classes": settings.classes or 0,
            "housekeeping_period": 1000 if emulated else 200,
            "sensor_timeout": patience // 2 if self._conditions.fps else 2 * patience,
            "worker_timeout": 2 * patience,
            "memory_budget": 4096,  # so that θ is never reduced, and the map is that of classify
            **self._conditions.parameters,
        }

    def _watch(self, packets: list[Telemetry]) -> None:
        if self._payload.finished():
            raise RunError("the payload stopped before its work was done")
        for packet in packets:
            self._note(packet)
        if self._sensor and not self._sensor.finished():
            if not self._lines and (used := self._sensor.processor_time()) > self._sensor_time:
                self._sensor_time, self._lines_moved = used, time.monotonic()  # still unpacking its cube
            patience = self._patience / (1 - self._conditions.loss) + 1
            if time.monotonic() - self._lines_moved > patience:
                raise RunError(f"the sensor has hung: no line has come for {patience:.0f} s")

    def _note(self, packet: Telemetry) -> None:
        message, values = packet.message, packet.values
        if message in (d.SELF_TEST_FAILED, d.WORKER_FAILED, d.WORKER_HUNG, d.SAFE_MODE, d.DISK_FAILED):
            raise RunError(f"the payload reports {message.name}: {values.get('reason') or values['worker']}")
        if message in (d.CAPTURE_REFUSED, d.RUN_FAILED, d.MODEL_REFUSED, d.CALIBRATION_REFUSED):
            raise InputError(f"the payload reports {message.name}: {values['reason']}")
        if message is d.HOUSEKEEPING and values["lines_stored"] > self._lines:
            self._lines, self._lines_moved = values["lines_stored"], time.monotonic()
        elif message is d.CAPTURE_STARTED:
            self._tell(f"capturing {values['lines']} lines × {values['samples']} samples × {values['bands']} bands")
        elif message is d.CAPTURE_STORED:
            self._tell(f"{values['lines_stored']} lines are stored on board")
        elif message is d.MAP_SUPERSEDED:
            self._tell("the whole capture's light is not that of its first lines, so it is mapped again")
        elif message is d.RUN_FINISHED:
            self._tell(f"the payload made a map in {values['duration'] / 1000:.1f} s")

    def _settle(self) -> Outcome:
        def settled(housekeeping: Values) -> bool:
            assert self._sensor
            if not housekeeping["newest_capture"] and time.monotonic() - self._lines_moved > 3 * self._patience:
                raise RunError("no capture reached the payload's store")
            return (
                self._sensor.finished()
                and bool(housekeeping["newest_run"] or housekeeping["lines_stored"])
                and self._session.is_settled(housekeeping)
            )

        self._session.wait_for_housekeeping(settled)
        if not (captures := self._session.mission.captures()):
            raise RunError("no part of a map arrived")
        return rebuild(self._session.mission, captures[-1])

    def _count(self) -> dict[int, int]:
        return read_counter(self._counter) if self._counter else {}

    def _label(self, outcome: Outcome, extend: int | None) -> Outcome:
        method, session, capture = self._method, self._session, outcome.capture or 0
        later = round_sizes(method.settings.anchors, method.settings.rounds)[1:]
        rows = np.zeros((0, 3), np.int64)
        for turn, ask in enumerate([*later, method.settings.ask]):
            if "anchors" in outcome.facts.get("withheld", ()) and not method.labels:
                session.command(d.RESEND_RUN, run=(run := outcome.facts["run"]))
                session.wait(lambda: not session.mission.runs[outcome.store or 0, run].withheld)  # noqa: B023
                outcome = self._settle()
            pixels = outcome.anchors[len(rows) :, :2]
            new = method.labels.rows if method.labels else np.column_stack([pixels, method.answer(pixels)])
            rows = np.vstack([rows, new])
            self._tell(f"{len(pixels)} anchors came down; {np.count_nonzero(new[:, 2])} labels go up")
            if later:
                session.command(d.SET_PARAMETER, parameter="ask", value=ask)
            if extend is not None and turn == len(later):
                session.send_labels(capture, rows, method.names, extend)
            else:
                (session.add_labels if turn else session.send_labels)(capture, new, method.names)
            outcome = self._settle()
        return outcome

    def _bring_the_extract(self) -> None:
        """Into the recording. The inbox only knows what is still missing."""
        session = self._session
        session.mission.extracts = self._inbox
        session.recover_extracts()
        session.listen(Apid.EXTRACTS)
        session.wait_for_housekeeping(bool)
        while not session.is_settled(session.wait_for_housekeeping(bool)):
            list(self._inbox.write_cubes(whole_only=True))

    def run(self, sensor_arguments: list[str]) -> Outcome:
        method, session, fps = self._method, self._session, self._conditions.fps
        session.wait_for_housekeeping(lambda housekeeping: housekeeping["healthy"] == "yes")
        self._tell(f"the payload is up on the {'emulated Cortex-A9' if self._emulated else 'host'}")
        model = session.send_model(method.model) if method.model else None
        if method.model and method.source == "model":
            require_classes(method.rules, classes_of(load_model(method.model)))
            session.command(d.SELECT_MODEL, model=model)
            session.command(d.SET_MODE, mode="live")
        before, self._lines_moved = self._count(), time.monotonic()
        read, written = self._payload.file_traffic() if self._counter else (0, 0)
        pace = ["--fps", str(fps)] if fps else []
        self._sensor = self._stack.enter_context(closing(self._rig.start_sensor([*pace, *sensor_arguments])))
        outcome = self._settle()
        if method.source == "labels":
            outcome = self._label(outcome, model)
            require_classes(method.rules, outcome.classes)
        if any(rule.verdict.extract for rule in method.rules):
            self._bring_the_extract()
        assert session.latest
        outcome.facts |= {
            "target": self._conditions.target,
            "session_bytes": session.mission.size,
            "uplink_bytes": session.uplink_bytes,
            "peak_memory_kib": session.latest["peak_memory"],
        }
        if self._counter:
            spent = sorted((count - before.get(thread, 0) for thread, count in self._count().items()), reverse=True)
            outcome.facts |= {"instructions": sum(spent), "instructions_by_thread": spent}
            traffic = self._payload.file_traffic()
            outcome.facts |= {"bytes_read": traffic[0] - read, "bytes_written": traffic[1] - written}
        if "model" in outcome.facts:  # taken from the store: downloading it would dwarf the map
            outcome.model = (self._rig.config.store / "models" / f"{outcome.facts['model']:08}.a").read_bytes()
        return outcome


def simulate(
    cube: Cube,
    sensor_arguments: list[str],
    method: Method,
    conditions: Conditions,
    recording: Path,
    tell: Callable[[str], None] = lambda text: None,
) -> Outcome:
    """`sensor_arguments` make `anchorline sensor` open the same cube."""
    if not conditions.uplink and method.source != "clusters":
        raise InputError("labels and models go up the link, so they cannot be used without an uplink")
    if conditions.count_instructions and conditions.target != "qemu":
        raise InputError("--count-instructions needs --target qemu")
    with ExitStack() as stack:
        try:
            return complete(_Simulation(stack, method, conditions, recording, tell).run(sensor_arguments), method, cube)
        except CommandFailed as error:
            raise error if error.failure == "bad_argument" else RunError(str(error)) from None

"""A day in little: this process is the camera and the radio, and the payload and each pass's station are their own."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from flight_app.base.arithmetic import ceil_div
from flight_app.base.value_class import value_class
from flight_app.classifier.model.file import load_model
from flight_app.pipeline.finish import classes_of
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Telemetry, decode_telemetry
from flight_app.protocol.schema import Apid, Values
from flight_app.rules import Rule, require_classes
from ground_sim.errors import RunError
from ground_sim.simulation import day, sensor
from ground_sim.simulation.account import Account, account_for, follow_up, settle_account
from ground_sim.simulation.analyst import Analyst
from ground_sim.simulation.children import Child, python_command
from ground_sim.simulation.radio import Airwaves, Radio
from ground_sim.simulation.rig import Rig
from ground_sim.station.extracts.inbox import progress_in
from ground_sim.station.session import Session

_PATIENCE = 120.0  # seconds, for the payload to start or to map a capture
_MOST_EXTRA_PASSES = 12
_HOUSEKEEPING_SECONDS, _HISTORY_SECONDS = 2.0, 10.0  # before they are sped up


@value_class
class Plan:
    captures: int = 30
    disk: int = 10  # the captures that it holds
    passes: int = 6
    power_cycles: int = 2
    pass_seconds: float = 240.0
    speed: float = 20.0  # times real time, for the radio and the passes
    airwaves: Airwaves = Airwaves()
    rules: tuple[Rule, ...] | None = None  # none is the rehearsal's own
    seed: int = 0
    real_skies: bool = True


class _Rehearsal:
    def __init__(
        self, stack: ExitStack, scenes: list[day.Scene], plan: Plan, out: Path, tell: Callable[[str], None]
    ) -> None:
        self._scenes, self._plan, self._out, self._tell = scenes, plan, out, tell
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="anchorline-", dir="/tmp")))
        store = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".store-", dir=out)))
        largest = max(int(np.prod(scene.cube.shape, dtype=np.int64)) * scene.cube.dtype.itemsize for scene in scenes)
        parameters = {
            "capture_quota": ceil_div(plan.disk * largest, 1024),
            "housekeeping_period": max(round(1000 * _HOUSEKEEPING_SECONDS / plan.speed), 50),
            "history_period": max(round(1000 * _HISTORY_SECONDS / plan.speed), 50),
            "memory_budget": 1024,
        }
        tell("before the day: teaching a model cloud and ground, and installing it over a wire")
        self._model = day.teach(scenes, plan.seed)
        rules = day.own_rules(scenes[0], self._model) if plan.rules is None else plan.rules
        require_classes(rules, classes_of(load_model(self._model)))
        for number, rule in enumerate(rules, 1):
            tell(f"rule {number}: {rule.text}")
        self._rig = Rig(self._folder, parameters, store.absolute(), rules=rules, clock="ground")
        self._payload = self._rig.start()
        stack.callback(lambda: self._payload.close())
        self._events: list[Telemetry] = []  # all that the payload has sent, heard or not
        self._latest: Values | None = None
        self._rules, self._passes = rules, 0
        self._deletions: dict[int, Account] = {}
        airwaves = plan.airwaves.faster(plan.speed)
        self._radio = stack.enter_context(
            closing(Radio(self._rig.link, self._folder, airwaves, plan.seed, self._overhear))
        )
        self._rate = max(round(airwaves.rate), 2400)

    def _overhear(self, data: bytes) -> None:
        packet = decode_telemetry(data)
        if packet.message.apid == Apid.EVENTS:
            self._events.append(packet)
        elif packet.message is d.HOUSEKEEPING:
            self._latest = packet.values

    def _wait(self, what: str, condition: Callable[[Values], object]) -> Values:
        """For a report from now on."""
        old, deadline = self._latest, time.monotonic() + _PATIENCE
        while (latest := self._latest) is None or latest is old or not condition(latest):
            if self._payload.finished() or time.monotonic() > deadline:
                raise RunError(f"the payload did not {what}")
            time.sleep(0.01)
        return latest

    def _count(self, *messages: object) -> int:
        return len({event.packet for event in self._events if event.message in messages})

    def _prepare(self) -> None:
        self._wait("start", lambda now: now["healthy"] == "yes")
        with closing(Session(self._rig.link, timeout=_PATIENCE, apids=(Apid.REPLIES, Apid.HOUSEKEEPING))) as session:
            session.command(d.SELECT_MODEL, model=(number := session.send_model(self._model)))
            self._analyst = Analyst(self._out, number)
            session.command(d.SET_MODE, mode="live")
            session.command(d.SET_PARAMETER, parameter="downlink_rate", value=self._rate)
            session.command(d.SAVE_PARAMETERS)
            session.set_time_now()

    def _capture(self, take: day.Take) -> int | None:
        """Gives its number on board, unless it was refused."""
        stored, ended = self._count(d.CAPTURE_STORED), self._count(d.CAPTURE_STORED, d.CAPTURE_REFUSED)
        sensor.replay(take.cube, self._rig.config.frames)
        latest = self._wait(
            "finish with a capture",
            lambda now: self._count(d.CAPTURE_STORED, d.CAPTURE_REFUSED) > ended and not now["jobs"],
        )
        self._note_deletions()
        return latest["newest_capture"] if self._count(d.CAPTURE_STORED) > stored else None

    def _note_deletions(self) -> None:
        for values in [event.values for event in list(self._events) if event.message is d.CAPTURE_DELETED]:
            if values["capture"] not in self._deletions:
                self._deletions[values["capture"]] = account_for(values, self._rules, self._out)

    def _power_cycle(self) -> None:
        boots = self._wait("report", bool)["boots"]
        self._wait("report", bool)
        self._payload.process.kill()
        self._payload.close()
        self._payload = self._rig.start()
        self._wait("start again", lambda now: now["healthy"] == "yes" and now["boots"] > boots)
        self._tell("power cycle: the clock is lost")

    def _pass(self) -> bool:
        """Whether the station had everything before the pass ended."""
        link, log = self._radio.link, self._out / "station.log"
        logged, sent = log.stat().st_size if log.exists() else 0, self._radio.down.bytes_sent
        command = [*python_command(), "-m", "ground_sim", "station", "--until-idle", f"--out={self._out}"]
        command += [
            f"--telemetry={link.telemetry}",
            f"--commands={link.commands}",
            f"--key={self._rig.config.key_file}",
        ]
        with closing(Child("station", command, log)) as station:
            while log.stat().st_size == logged and not station.finished():  # until it listens
                time.sleep(0.01)
            self._radio.is_in_view, end = True, time.monotonic() + self._plan.pass_seconds / self._plan.speed
            while time.monotonic() < end and not station.finished():
                time.sleep(0.02)
            self._radio.is_in_view = False
            has_everything = station.finished()
            station.process.terminate()
            station.process.wait()
        self._passes += 1
        kilobytes = (self._radio.down.bytes_sent - sent) / 1000
        self._tell(
            f"pass {self._passes}: {kilobytes:.0f} kB down" + ("" if has_everything else ", and more is waiting")
        )
        self._note_deletions()
        for line in (queued := self._analyst.work()):
            self._tell(line)
        return has_everything and not queued

    def run(self) -> Account:
        plan = self._plan
        self._prepare()
        passes = {round(plan.captures * n / plan.passes) for n in range(1, plan.passes)}
        cycles = np.random.default_rng(plan.seed).permutation(np.arange(1, plan.captures + 1))[: plan.power_cycles]
        is_cloudy: dict[int, bool] = {}
        for count, take in enumerate(day.takes(self._scenes, plan.captures, plan.seed, plan.real_skies), 1):
            if number := self._capture(take):
                is_cloudy[number] = take.is_cloudy
                if take.surprise:
                    self._analyst.surprises[number] = take.surprise, take.names
            view = "under cloud" if take.is_cloudy else f"with {take.surprise}" if take.surprise else "clear"
            self._tell(f"capture {count}, {view}" + ("" if number else ": refused"))
            if count in cycles:
                self._power_cycle()
            if count in passes:
                self._pass()
        for _ in range(1 + _MOST_EXTRA_PASSES):
            if self._pass():
                break
        self._radio.close()
        extracts = [each for each in progress_in(self._out).values() if each["state"] == "whole"]
        lessons, seen = self._analyst.lessons, defaultdict(list)
        for capture, (name, _) in self._analyst.surprises.items():
            seen[name].append(capture)
        more = {
            "surprises": {name: follow_up(name, seen[name], lessons.get(name, {}), self._out) for name in seen},
            "deletions": list(self._deletions.values()),
            "extracts": len(extracts),
            **{f"extract_{key}": sum(each[key] for each in extracts) for key in ("pixels", "bytes", "cube_bytes")},
            "flooded": seen.get("Water", []),
            "labelled": lessons.get("Water", {}).get("capture"),
            "extended_model": lessons.get("Water", {}).get("model"),
            "passes": self._passes,
            "bytes_down": self._radio.down.bytes_sent,
            "bytes_up": self._radio.up.bytes_sent,
        }
        return settle_account(plan.captures, is_cloudy, self._events, self._rig.config.store, self._out) | more


def rehearse(scenes: list[day.Scene], plan: Plan, out: Path, tell: Callable[[str], None]) -> Account:
    """`out` becomes the station's folder."""
    with ExitStack() as stack:
        return _Rehearsal(stack, scenes, plan, out, tell).run()

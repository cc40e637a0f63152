"""`anchorline station`: records a running payload, shows what it says, and keeps the mission's folder up to date."""

import fcntl
import math
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import BinaryIO

from flight_app.errors import InputError
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Telemetry
from flight_app.protocol.schema import Apid
from ground_sim.cli.send import perform
from ground_sim.results.index import write_index
from ground_sim.results.run_folders import adopt_folders, write_runs
from ground_sim.station.listing import headline, marked_time, values_as_text
from ground_sim.station.mission import Mission
from ground_sim.station.queue import queued
from ground_sim.station.session import Link, Session

_SHOWN = "healthy", "mode", "cpu", "memory", "disk_free", "lines_stored", "jobs", "progress", "products_waiting"
_HOUSEKEEPING_SECONDS = _QUEUE_SECONDS = 1.0
_INDEX_SECONDS = 3.0
_HOLD_SECONDS = 5.0  # at most, should the uplink be dead


class _TimeIsUp(Exception):
    pass


class Console:
    """`relay` is given each turn's new packets."""

    def __init__(
        self, link: Link, out: Path, relay: Callable[[Session, list[Telemetry]], None] = lambda session, packets: None
    ) -> None:
        self._link, self._out, self._relay = link, out, relay
        self._shown_at, self._indexed, self._queue_read = 0.0, time.monotonic(), -math.inf
        self._deadline, self._held_since = time.monotonic(), math.inf

    def run(self, seconds: float | None, until_idle: bool, timeout: float | None) -> None:
        """An earlier recording in the folder is carried on, so only what it lacks is asked for."""
        self._deadline += math.inf if seconds is None else seconds
        with ExitStack() as stack:
            recording = self._open_recording(stack)
            self._mission = mission = Mission(self._out, recording)
            stack.callback(mission.database.close)
            if mission.is_new:
                adopt_folders(mission)
            session = Session(self._link, recording, watch=self._watch, timeout=timeout, archive=mission)
            self._session = stack.enter_context(closing(session))
            if self._link.key:
                session.give_receipts(mission.secure)
            print(f"listening to {self._link.telemetry}; recording in {self._out}; Ctrl-C ends it")
            try:
                with suppress(KeyboardInterrupt, _TimeIsUp):
                    self._attend(until_idle)
            finally:
                self._write(whole_only=False)
                mission.secure()
                write_index(mission)

    def _open_recording(self, stack: ExitStack) -> BinaryIO:
        if (self._out / "report.json").exists():
            raise InputError(f"{self._out} holds the results of another command: give the station a folder of its own")
        try:
            self._out.mkdir(parents=True, exist_ok=True)
            recording = stack.enter_context((self._out / "downlink.bin").open("a+b"))
            fcntl.flock(recording, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            cause = "another station is recording there" if isinstance(error, BlockingIOError) else error.strerror
            raise InputError(f"cannot record in {self._out}: {cause}") from error
        return recording

    def _attend(self, until_idle: bool) -> None:
        session = self._session
        while not (until_idle and session.latest and session.is_settled(session.latest)):
            session.turn()
            is_in_service = session.latest and session.latest["boots"] and self._link.key
            if is_in_service and time.monotonic() - self._queue_read > _QUEUE_SECONDS:
                self._send_the_queue()
                self._queue_read = time.monotonic()

    def _send_the_queue(self) -> None:
        """A command may rely on the one before it, so a failure cancels those that were queued behind it."""
        session, failed = self._session, None
        for entry in (entries := queued(self._out)):
            outcome = f"cancelled, since `{failed}` failed" if failed else "completed"
            session.on_order = entry.follow
            try:
                if not failed:
                    perform(session, entry.content["command"], entry.words, entry.content["encoding"])
            except InputError as error:
                outcome, failed = f"failed: {error}", entry
            finally:
                session.on_order = lambda order: None
            entry.conclude(outcome)
            print(f"queued {entry}: {outcome}")
        if entries:
            self._mission.has_changed = True
            session.wait_for_housekeeping(bool)

    def _watch(self, packets: list[Telemetry]) -> None:
        for packet in packets:
            self._show(packet)
        self._relay(self._session, packets)
        self._write_after_the_headlines(packets)
        if not packets:
            self._mission.catch_up()
        if time.monotonic() - self._indexed > _INDEX_SECONDS:
            self._mission.secure()
            if self._mission.has_changed:
                write_index(self._mission)
            self._indexed = time.monotonic()
        if time.monotonic() >= self._deadline:
            raise _TimeIsUp

    def _write_after_the_headlines(self, packets: list[Telemetry]) -> None:
        """A station may come in on products that are under way, before it has asked for the captures' lines."""
        apids, now = {packet.message.apid for packet in packets}, time.monotonic()
        if Apid.PRODUCTS in apids:
            self._held_since = min(self._held_since, now)
        # The payload sends headlines before either of these.
        has_headlines = not self._session.awaits_the_log and (Apid.PRODUCTS in apids or Apid.HOUSEKEEPING in apids)
        if self._held_since <= now - (0 if has_headlines else _HOLD_SECONDS):
            self._held_since = math.inf
            self._write(whole_only=True)

    def _show(self, packet: Telemetry) -> None:
        message, values = packet.message, packet.values
        if message is d.CAPTURE_JUDGED:
            print(headline(values, self._mission.dated(values["taken"] / 1000)))
            return
        if message is d.HOUSEKEEPING and abs(packet.time - self._shown_at) > 0.9 * _HOUSEKEEPING_SECONDS:
            self._shown_at, values = packet.time, {name: values[name] for name in _SHOWN}
        elif message.apid != Apid.EVENTS:
            return
        print(f"{marked_time(self._mission.dated(packet.time))} {message.name} {values_as_text(values)}".rstrip())

    def _write(self, whole_only: bool) -> None:
        for line in write_runs(self._mission, whole_only):
            print(line)

"""`anchorline station`: records a running payload, shows what it says, and keeps the mission's folder up to date."""

import math
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Telemetry
from flight_app.protocol.schema import Apid
from ground_sim.cli.send import LabelFile, perform
from ground_sim.results.capture_page import refresh_capture_pages
from ground_sim.results.index import write_index
from ground_sim.results.run_folders import adopt_folders, write_runs
from ground_sim.station.board import clock_fault, reconcile
from ground_sim.station.folder import open_mission
from ground_sim.station.listing import headline, marked_time, values_as_text
from ground_sim.station.queue import Queued, queued
from ground_sim.station.session import IncompleteAnswer, Link, Session

_SHOWN = "healthy", "mode", "cpu", "memory", "disk_free", "lines_stored", "jobs", "progress", "products_waiting"
_HOUSEKEEPING_SECONDS = _QUEUE_SECONDS = 1.0
_INDEX_SECONDS, _RECONCILE_SECONDS = 3.0, 60.0
_HOLD_SECONDS = 5.0  # at most, should the uplink be dead


class _TimeIsUp(Exception):
    pass


def _warn(text: str) -> None:
    print(f"warning: {text}")


class Console:
    """`relay` is given each turn's new packets."""

    def __init__(
        self, link: Link, out: Path, relay: Callable[[Session, list[Telemetry]], None] = lambda session, packets: None
    ) -> None:
        self._link, self._out, self._relay = link, out, relay
        self._shown_at, self._indexed, self._queue_read = 0.0, time.monotonic(), -math.inf
        self._deadline, self._held_since = time.monotonic(), math.inf
        self._reconciled, self._reconciled_pass, self._is_outdated = -math.inf, 0, True
        self._has_warned_of_clock = False
        self._failures: list[str] = []  # of queued commands

    def run(self, seconds: float | None, until_idle: bool, timeout: float | None) -> None:
        """An earlier recording in the folder is carried on, so only what it lacks is asked for."""
        self._deadline += math.inf if seconds is None else seconds
        with open_mission(self._out) as (mission, recording):
            self._mission, self._store = mission, mission.store
            if mission.is_new:
                adopt_folders(mission)
            self._tie_the_queue()
            self._session = Session(self._link, recording, watch=self._watch, timeout=timeout, mission=mission)
            if self._link.key:
                self._session.give_receipts(mission.secure)
            print(f"listening to {self._link.telemetry}; recording in {self._out}; Ctrl-C ends it")
            try:
                with closing(self._session), suppress(KeyboardInterrupt, _TimeIsUp):
                    self._attend(until_idle)
            finally:
                self._write(whole_only=False)
                self._write_extracts(whole_only=False)
                mission.secure()
                refresh_capture_pages(mission)
                write_index(mission)
        if self._failures:
            raise InputError(f"queued commands did not complete: {'; '.join(self._failures)}")

    def _attend(self, until_idle: bool) -> None:
        session = self._session
        while True:
            session.turn()
            latest = session.latest
            is_in_service = latest and latest["boots"] and self._link.key
            if is_in_service and time.monotonic() - self._queue_read > _QUEUE_SECONDS:
                self._send_the_queue()
                self._queue_read = time.monotonic()
            is_settled = session.latest and session.is_settled(session.latest)
            if is_in_service and self._must_reconcile(bool(is_settled)):
                self._reconcile()
            elif until_idle and is_settled:
                return

    def _must_reconcile(self, is_settled: bool) -> bool:
        """Once early in a pass, which may be cut short. After that only while the link is idle, or seldom."""
        if self._session.awaits_the_log:
            return False
        age = time.monotonic() - self._reconciled
        is_outdated = self._is_outdated or age > _RECONCILE_SECONDS
        return self._reconciled_pass != self._session.passes or (
            is_outdated and (is_settled or age > _RECONCILE_SECONDS)
        )

    def _reconcile(self) -> None:
        self._reconciled_pass, self._is_outdated = self._session.passes, False
        try:
            reconcile(self._session, self._mission)
        except (InputError, IncompleteAnswer) as error:
            _warn(f"the index may not show what is on board: {error}")
        self._reconciled = time.monotonic()

    def _tie_the_queue(self) -> None:
        for entry in queued(self._out) if self._mission.store else ():
            entry.tie_to(self._mission.store)

    def _send_the_queue(self) -> None:
        self._tie_the_queue()
        failed: list[Queued] = []
        for entry in (entries := queued(self._out)):
            cause = next((earlier for earlier in failed if entry.relies_on(earlier)), None)
            outcome = f"cancelled, since `{cause}` did not complete" if cause else self._perform(entry)
            entry.conclude(outcome)
            print(f"queued {entry}: {outcome}")
            if outcome != "completed":
                failed.append(entry)
                self._failures.append(f"`{entry}` {outcome}")
        if entries:
            self._mission.has_changed = self._is_outdated = True
            self._session.wait_for_housekeeping(bool)

    def _perform(self, entry: Queued) -> str:
        self._session.on_order = entry.follow
        try:
            perform(
                self._session,
                entry.content["command"],
                entry.words,
                LabelFile(entry.content["encoding"], entry.content.get("class_field"), entry.content.get("layer")),
            )
        except InputError as error:
            return f"failed: {error}"
        finally:
            self._session.on_order = lambda order: None
        return "completed"

    def _warn_of_changes(self) -> None:
        """Once each."""
        mission = self._mission
        if self._store and mission.store != self._store:
            _warn(f"the store has changed from {self._store} to {mission.store}: its numbers start again from 1")
        self._store = mission.store
        if self._session.latest and not self._has_warned_of_clock and (fault := clock_fault(mission)):
            self._has_warned_of_clock = True
            _warn(fault)

    def _watch(self, packets: list[Telemetry]) -> None:
        for packet in packets:
            self._show(packet)
            self._is_outdated |= packet.message.apid in (Apid.EVENTS, Apid.PRODUCTS, Apid.EXTRACTS)
        if any(packet.message is d.HOUSEKEEPING for packet in packets):
            self._warn_of_changes()
        self._relay(self._session, packets)
        self._write_after_the_headlines(packets)
        self._write_extracts(whole_only=True)
        if not packets:
            self._mission.catch_up()
        if time.monotonic() - self._indexed > _INDEX_SECONDS:
            self._mission.secure()
            if self._mission.has_changed:
                refresh_capture_pages(self._mission)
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
        if has_headlines and not self._session.has_the_whole_log:
            runs = (self._mission.runs[key] for key in self._mission.touched)
            has_headlines = all(
                self._mission.record.value("headline", run.store, run.capture) for run in runs if not run.missing()
            )
        if self._held_since <= now - (0 if has_headlines else _HOLD_SECONDS):
            self._held_since = math.inf
            self._write(whole_only=True)

    def _show(self, packet: Telemetry) -> None:
        message, values = packet.message, packet.values
        if message is d.CAPTURE_JUDGED:
            print(headline(values, self._mission.log.dated(values["taken"] / 1000)))
            return
        if message is d.HOUSEKEEPING and abs(packet.time - self._shown_at) > 0.9 * _HOUSEKEEPING_SECONDS:
            self._shown_at, values = packet.time, {name: values[name] for name in _SHOWN}
        elif message.apid != Apid.EVENTS:
            return
        print(f"{marked_time(self._mission.log.dated(packet.time))} {message.name} {values_as_text(values)}".rstrip())

    def _write(self, whole_only: bool) -> None:
        for line in write_runs(self._mission, whole_only):
            print(line)

    def _write_extracts(self, whole_only: bool) -> None:
        assert self._mission.extracts
        for line in self._mission.extracts.write_cubes(whole_only):
            print(line)

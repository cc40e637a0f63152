"""The poller. It moves messages between sockets and queues, and leaves computing and the disk to the workers."""

import math
import select
import signal
import time

from flight_app.base.limits import MAX_LINE_BYTES
from flight_app.payload.clock import Clock
from flight_app.payload.config import Config, read_key
from flight_app.payload.health import Health, notify_systemd
from flight_app.payload.intake.receiver import QUEUED_FRAMES
from flight_app.payload.intake.to_come import bytes_to_come
from flight_app.payload.link.desk import Desk
from flight_app.payload.link.downlink import Downlink
from flight_app.payload.link.housekeeping import Housekeeping
from flight_app.payload.link.keeper import Keeper
from flight_app.payload.link.sockets import HEARTBEAT_SECONDS, READABLE, Listener
from flight_app.payload.reports import Reports
from flight_app.payload.store.journal import Journal
from flight_app.payload.store.parameters import Parameters
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import MAX_PACKET_BYTES
from flight_app.protocol.schema import Apid
from flight_app.protocol.zmtp import Oversized

_TICK_SECONDS = 0.25
_OPENING_SECONDS = 1.0  # after which the payload answers, though its store is not open yet
_STOP_SECONDS = 5.0
_COMMANDS_A_TURN = 16
_MOST_CAMERAS = 16  # each may hold a line in memory


class Payload:
    def __init__(self, config: Config) -> None:
        key = read_key(config.key_file)
        self._reports = reports = Reports(Clock(config.clock == "system"), config.packet_bytes)
        self._parameters = parameters = Parameters(config.store, config.parameters, reports.damage)
        self._desk = Desk(key, Journal(config.store, key, reports.damage), parameters, reports)
        self._keeper = Keeper(config, parameters, self._desk, reports)  # takes the lock, before any socket is taken
        self._frames = Listener(
            config.frames,
            b"PULL",
            3,
            0,
            lambda why: reports.event(d.FRAME_CORRUPT, reason=why),
            _MOST_CAMERAS,
            bytes_to_come,
        )
        self._uplink = Listener(config.commands, b"PULL", 1, MAX_PACKET_BYTES, self._desk.corrupt)
        self._telemetry = Listener(
            config.telemetry, b"PUB", 1, 256, lambda why: reports.event(d.SUBSCRIBER_DROPPED, reason=why)
        )
        self._downlink = Downlink(self._telemetry, reports, config.packet_bytes)
        self._health = Health(self._keeper, parameters, reports)
        self._housekeeping = Housekeeping(self._keeper, self._desk, parameters, reports)
        self._reported = self._ticked = self._downlink_due = 0.0
        self._recorded = -math.inf
        self._signalled: str | None = None

    def _on_signal(self, number: int, _: object) -> None:
        self._signalled = signal.Signals(number).name
        self._reports.wake_poller()

    def run(self) -> int:
        """Until a signal, which gives exit status 0, or a hang, which gives 1."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._on_signal)
        self._keeper.start()
        self._keeper.has_tried.wait(_OPENING_SECONDS)
        fatal = None
        while not (self._signalled or fatal):
            fatal = self._turn()
        if fatal and self._keeper.services and self._keeper.services.processor.silence > _STOP_SECONDS / 10:
            self._keeper.services.witness.note_hang()
        self._stop(fatal or str(self._signalled), wait=not fatal)
        return 1 if fatal else 0

    def _turn(self) -> str | None:
        """While a capture arrives, most turns have only frames to pass on, and leave the downlink alone."""
        if time.monotonic() >= self._downlink_due:
            self._record_when_due()
            until_report = self._report_when_due()
            catalogue = self._keeper.services.store.catalogue if self._keeper.services else None
            until_send = self._downlink.pump(self._parameters["downlink_rate"], catalogue)
            wait = min(_TICK_SECONDS, until_report, _TICK_SECONDS if until_send is None else until_send)
            self._downlink_due = time.monotonic() + wait
        wait = 0 if self._uplink.inbox else max(self._downlink_due - time.monotonic(), 0)
        if self._frames.inbox:
            self._frames.reassure()
            wait = min(wait, HEARTBEAT_SECONDS)
        self._poll(wait)
        if self._telemetry.inbox and self._downlink.note_subscriptions():
            self._reported = 0.0
            if fault := self._keeper.fault:  # whoever comes into view is told why
                self._reports.event(d.SAFE_MODE, reason=fault)
        if self._uplink.inbox:
            self._pass_on_commands()
        self._pass_on_frames()
        if time.monotonic() - self._ticked < _TICK_SECONDS:
            return None
        self._ticked = time.monotonic()
        self._reports.release_suppressed()
        self._desk.release_overdue()
        self._downlink.drop_the_stalled()
        return self._health.check()

    def _poll(self, seconds: float) -> None:
        budget = self._parameters["memory_budget"] * 2**20
        self._frames.largest_part = min(MAX_LINE_BYTES, budget // (4 * QUEUED_FRAMES))
        poller, listeners = select.poll(), (self._frames, self._uplink, self._telemetry)
        poller.register(wakeup := self._reports.wakeup_reader.fileno(), READABLE)
        for listener in listeners:
            listener.watch(poller)
        ready = dict(poller.poll(int(1000 * seconds + 0.999)))
        if wakeup in ready:
            self._reports.wakeup_reader.recv(4096)
            self._downlink_due = 0.0
        for listener in listeners:
            if listener.serve(ready) and listener is self._telemetry:
                self._downlink_due = 0.0

    def _pass_on_commands(self) -> None:
        for _ in range(min(len(self._uplink.inbox), _COMMANDS_A_TURN)):
            message = self._uplink.inbox.popleft()[1]
            if isinstance(message, Oversized):
                self._desk.corrupt(message.reason)
            else:
                self._desk.take(message[0], self._keeper.fault)

    def _pass_on_frames(self) -> None:
        """What the receiver has no room for stays in the inbox, which holds the sensor back if it can wait."""
        inbox, services = self._frames.inbox, self._keeper.services
        if services and inbox:
            services.receiver.is_holding_up = True  # first, or it might make room unnoticed
            while inbox and not services.receiver.frames.full():
                services.receiver.frames.put(inbox.popleft()[1])
            services.receiver.is_holding_up = bool(inbox)
        if inbox and not services and self._keeper.fault:
            self._housekeeping.frames_refused += len(inbox)
            inbox.clear()
            self._reports.event(d.CAPTURE_REFUSED, reason=f"safe mode: {self._keeper.fault}")

    def _report_when_due(self) -> float:
        """Gives the seconds until the next report. Housekeeping takes at most half of a slow link."""
        parameters = self._parameters
        period = max(
            parameters.seconds("housekeeping_period"), 20 * d.HOUSEKEEPING.fixed_size / parameters["downlink_rate"]
        )
        if time.monotonic() - self._reported >= period:
            self._reported = time.monotonic()
            if self._downlink.hears(Apid.HOUSEKEEPING):
                self._reports.send(d.HOUSEKEEPING, **self._housekeeping.gather(self._health.status == "healthy"))
        return max(self._reported + period - time.monotonic(), 0)

    def _record_when_due(self) -> None:
        if time.monotonic() - self._recorded >= self._parameters.seconds("history_period") and self._health.status:
            self._recorded = time.monotonic()
            self._reports.record(d.HISTORY, **self._housekeeping.gather(self._health.status == "healthy", d.HISTORY))

    def _stop(self, reason: str, wait: bool) -> None:
        notify_systemd("STOPPING=1")
        self._reports.event(d.STOPPING, reason=reason)
        services, deadline = self._keeper.services, time.monotonic() + _STOP_SECONDS
        while wait and services and self._frames.inbox and time.monotonic() < deadline:
            self._pass_on_frames()
            time.sleep(0.001)
        workers = self._keeper, *(services.workers if services else ())
        for worker in workers:
            worker.stopping.set()
        for worker in workers:
            worker.join(max(deadline - time.monotonic(), 0) if wait else 0.2)
        deadline, rate = time.monotonic() + 1, self._parameters["downlink_rate"]
        while (delay := self._downlink.pump(rate, None)) is not None and time.monotonic() + delay < deadline:
            time.sleep(delay)
        self._telemetry.close(linger=0.5)

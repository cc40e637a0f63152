"""The poller. It moves messages between sockets and queues, and leaves all computing to the workers."""

import signal
import time
from contextlib import suppress

import zmq

from flight_app import __version__
from flight_app.errors import InputError
from flight_app.limits import MAX_LINE_BYTES
from flight_app.payload.link.commands import Commands
from flight_app.payload.config import Config, read_key
from flight_app.payload.link.downlink import Downlink
from flight_app.payload.health import Health, notify_systemd
from flight_app.payload.link.housekeeping import Housekeeping
from flight_app.payload.intake.receiver import QUEUED_FRAMES, Intake
from flight_app.payload.jobs.processor import Processor
from flight_app.payload.reports import Reports, log
from flight_app.payload.store.store import Store
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import MAX_PACKET_BYTES
from flight_app.protocol.schema import Apid

_TICK_SECONDS = 0.25
_STOP_SECONDS = 5.0


class Payload:
    def __init__(self, config: Config) -> None:
        key = read_key(config.key_file)
        self._reports = reports = Reports()
        self._store = store = Store(config, reports)
        self._context = zmq.Context()
        # ZeroMQ drops the connection of a peer whose message is past MAXMSGSIZE, before allocating for it.
        largest = min(2 * MAX_LINE_BYTES, store.parameters["memory_budget"] * 2**20 // (4 * QUEUED_FRAMES))
        self._frames = self._bind(zmq.PULL, config.frames, RCVHWM=QUEUED_FRAMES, MAXMSGSIZE=largest)
        self._uplink = self._bind(zmq.PULL, config.commands, RCVHWM=64, MAXMSGSIZE=16 * MAX_PACKET_BYTES)
        self._telemetry = self._bind(
            zmq.XPUB,
            config.telemetry,
            SNDHWM=256,
            MAXMSGSIZE=256,
            XPUB_NODROP=1,
            XPUB_VERBOSE=1,
            HEARTBEAT_IVL=5000,
            HEARTBEAT_TIMEOUT=30_000,
        )
        self._intake, self._processor = Intake(store, reports), Processor(store, reports)
        self._commands = Commands(key, store, self._processor, reports)
        self._downlink = Downlink(self._telemetry, store, reports, config.packet_bytes)
        self._health = Health(self._intake, self._processor, store.parameters, reports)
        self._housekeeping = Housekeeping(store, self._intake, self._processor.pipeline, self._commands.counts)
        self._poller = zmq.Poller()
        self._reported = self._ticked = 0.0
        self._signalled: str | None = None

    def _bind(self, kind: int, endpoint: str, **options: int) -> "zmq.Socket[bytes]":
        socket = self._context.socket(kind)
        for name, value in options.items():
            socket.setsockopt(getattr(zmq, name), value)
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(f"cannot listen on {endpoint}: {error}") from error
        return socket

    def _on_signal(self, number: int, _: object) -> None:
        self._signalled = signal.Signals(number).name
        self._reports.ring()

    def run(self) -> int:
        """Until a signal, which gives exit status 0, or a hang, which gives 1."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._on_signal)
        self._reports.event(d.STARTED, boots=self._store.numbers.next("boot"), version=__version__)
        self._intake.start()
        self._processor.start()
        for readable in (self._reports.bell.fileno(), self._uplink, self._telemetry):
            self._poller.register(readable, zmq.POLLIN)
        fatal = None
        while not (self._signalled or fatal):
            try:
                fatal = self._turn()
            except OSError as error:  # a failing disk must not silence the payload
                log.exception("the store failed")
                self._reports.damage(str(error))
                time.sleep(_TICK_SECONDS)
        self._stop(fatal or str(self._signalled), wait=not fatal)
        return 1 if fatal else 0

    def _turn(self) -> str | None:
        until_report = self._report_when_due()
        until_send = self._downlink.pump()
        # A full queue leaves frames in the socket, which holds the sensor back if it can wait.
        self._poller.register(self._frames, 0 if self._intake.frames.full() else zmq.POLLIN)
        wait = min(_TICK_SECONDS, until_report, _TICK_SECONDS if until_send is None else until_send)
        ready = dict(self._poller.poll(int(1000 * wait + 0.999)))
        if self._reports.bell.fileno() in ready:
            self._reports.bell.recv(4096)
        if self._telemetry in ready and self._downlink.note_subscription(self._telemetry.recv()):
            self._reported = 0.0
        if self._uplink in ready:
            self._commands.take(self._uplink.recv())
        if self._frames in ready:
            with suppress(zmq.Again):
                for _ in range(QUEUED_FRAMES - self._intake.frames.qsize()):
                    self._intake.frames.put(self._frames.recv_multipart(zmq.NOBLOCK))
        if time.monotonic() - self._ticked < _TICK_SECONDS:
            return None
        self._ticked = time.monotonic()
        self._reports.release_suppressed()
        return self._health.check()

    def _report_when_due(self) -> float:
        """Gives the seconds until the next report. Housekeeping takes at most half of a slow link."""
        parameters = self._store.parameters
        period = max(
            parameters.seconds("housekeeping_period"), 20 * d.HOUSEKEEPING.fixed_size / parameters["downlink_rate"]
        )
        if time.monotonic() - self._reported >= period:
            self._reported = time.monotonic()
            if self._downlink.hears(Apid.HOUSEKEEPING):
                self._reports.send(
                    d.HOUSEKEEPING, **self._housekeeping.gather(self._health.good, self._reports.dropped)
                )
        return max(self._reported + period - time.monotonic(), 0)

    def _stop(self, reason: str, wait: bool) -> None:
        notify_systemd("STOPPING=1")
        self._reports.event(d.STOPPING, reason=reason)
        workers = self._intake, self._processor
        for worker in workers:
            worker.stopping.set()
        deadline = time.monotonic() + _STOP_SECONDS
        for worker in workers:
            worker.join(max(deadline - time.monotonic(), 0) if wait else 0.3)
        deadline = time.monotonic() + 1
        while (delay := self._downlink.pump(products=False)) is not None and time.monotonic() + delay < deadline:
            time.sleep(delay)
        self._context.destroy(linger=500)

"""A station attached to a running payload."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, BinaryIO, Protocol

import numpy as np
import zmq

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.classifier.sensor.calibration import Calibration, dump_calibration
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import (
    DEFAULT_PACKET_BYTES,
    MAX_PACKET_BYTES,
    Telemetry,
    next_key,
    topic,
)
from flight_app.protocol.products import encode_labels, encode_rules
from flight_app.protocol.schema import Apid, Message, Values
from flight_app.rules import Rule
from ground_sim.errors import RunError
from ground_sim.station.commander import Commander, Order
from ground_sim.station.extracts.recovery import ExtractRecovery
from ground_sim.station.mission import Mission
from ground_sim.station.receipts import Receipts, set_time_now
from ground_sim.station.recovery import Recovery
from ground_sim.station.upload import Upload

_POLL_MS = 20
_QUERY_TRIES = 20
_EXTRACT_SILENCE = 2.0  # seconds, after which one who cannot ask takes the extracts to have ended
_PASS_GAP_SECONDS = 5.0  # without housekeeping, after which more may have been lost than a packet or two
# What a query must bring back, and may be asked again for.
_ANSWERS = {
    d.PING: d.PONG,
    d.GET_PARAMETER: d.PARAMETER_VALUE,
    d.LIST_CAPTURES: d.CAPTURE_ENTRY,
    d.LIST_PRODUCTS: d.RUN_ENTRY,
    d.LIST_MODELS: d.MODEL_ENTRY,
    d.LIST_MODEL_CHECKSUMS: d.MODEL_CHECKSUM,
    d.LIST_RULES: d.RULE_ENTRY,
    d.LIST_VERDICTS: d.VERDICT_ENTRY,
    d.LIST_EXTRACTS: d.EXTRACT_ENTRY,
    d.CHECK_RULES: d.VERDICT_ENTRY,
    d.CHECK_COSTS: d.COST_ENTRY,
    d.LIST_WITHHELD: d.WITHHELD_ENTRY,
    d.DESCRIBE_CAPTURE: d.CAPTURE_ENTRY,
    d.REPORT_UPLOAD: d.UPLOAD_REPORT,
    d.RESEND_LOG: d.BACKLOG,
    d.RESEND_KNOWN_LOG: d.BACKLOG,
}


class CommandFailed(InputError):
    def __init__(self, order: Order) -> None:
        super().__init__(f"{order.message.name} failed ({order.failure}): {order.reason}")
        self.failure = order.failure


class IncompleteAnswer(RunError):
    pass


@value_class
class Link:
    telemetry: str
    commands: str
    key: bytes | None  # None for a station that only listens
    packet_bytes: int = DEFAULT_PACKET_BYTES


class Channel(Protocol):
    """What lies between the station and the payload."""

    loss: float

    def carry(self, packet: bytes) -> bytes | None: ...


class _Wire:
    loss = 0.0

    def carry(self, packet: bytes) -> bytes | None:
        return packet


class Session:
    """While it listens to products the payload counts it as in view, and sends them.

    `watch` is called with each turn's new packets, and may raise to end any wait. With `timeout`, so
    many seconds without a packet are an error.
    """

    def __init__(
        self,
        link: Link,
        recording: BinaryIO | None = None,
        channel: Channel | None = None,
        watch: Callable[[list[Telemetry]], None] = lambda packets: None,
        timeout: float | None = None,
        apids: Iterable[Apid] = tuple(Apid),
        mission: Mission | None = None,
    ) -> None:
        self._link, self._recording, self.watch, self.timeout = link, recording, watch, timeout
        self._channel = channel or _Wire()
        self.mission, self.uplink_bytes = mission or Mission(), 0
        self._extract_heard = -_EXTRACT_SILENCE
        self.passes = 0  # that it has begun, with receipts
        self.latest: Values | None = None  # housekeeping
        self._commander = Commander(link.key or b"", link.packet_bytes)
        self.recovery = Recovery(self.mission, self._commander, link.packet_bytes)
        self._receipts: Receipts | None = None
        self._extracts: ExtractRecovery | None = None
        self._upload: Upload | None = None
        self.on_order: Callable[[Order], None] = lambda order: None  # for each command that has an effect
        self._heard = self._reported = time.monotonic()
        self._context = zmq.Context()
        self._down, self._up = self._context.socket(zmq.SUB), self._context.socket(zmq.PUSH)
        self._down.maxmsgsize = 16 * MAX_PACKET_BYTES
        self._down.rcvhwm, self._down.rcvbuf = 64, 16_384  # a backlog here could not be overtaken by a reply
        self._up.immediate = 1  # a command is never left in a queue, to run after its sender has given up
        self._apids: set[Apid] = set()
        for apid in apids:
            self.listen(apid)
        for socket, endpoint in ((self._down, link.telemetry), (self._up, link.commands)):
            socket.reconnect_ivl = 20
            try:
                socket.connect(endpoint)
            except zmq.ZMQError as error:
                self.close()
                raise InputError(f"cannot connect to {endpoint}: {error}") from error

    def close(self) -> None:
        self._context.destroy(linger=0)

    def give_receipts(self, secure: Callable[[], None]) -> None:
        """From now on, acknowledge what comes. `secure` must make it last, since the payload may then delete it."""
        self._receipts = Receipts(self._commander, self.mission.is_safe, secure)
        self.recover_extracts()

    def recover_extracts(self) -> None:
        """From now on, ask for what is missing of them, and acknowledge those that are whole."""
        if self.mission.extracts and self._link.key:
            self._extracts = ExtractRecovery(self.mission.extracts, self._commander)

    @property
    def awaits_the_log(self) -> bool:
        """Whether the payload has yet to answer, in this pass, the request for its stored events."""
        return self._receipts is not None and not self._receipts.has_answer

    @property
    def has_the_whole_log(self) -> bool:
        return self._receipts is None or self._receipts.has_the_whole_log

    def listen(self, apid: Apid) -> None:
        self._apids.add(apid)
        self._down.subscribe(topic(apid))

    def turn(self) -> list[Telemetry]:
        """Send what is due, and take what has come."""
        if self.latest and self._link.key:  # housekeeping shows that replies will reach us
            if self._receipts:
                self._receipts.turn()
            if self._extracts and not self.awaits_the_log:
                self._extracts.turn()
            parts = self._upload.packets_due() if self._upload else []
            for packet in parts + self._commander.packets_due():
                self.uplink_bytes += len(packet)
                if (carried := self._channel.carry(packet)) and self._up.poll(0, zmq.POLLOUT):
                    self._up.send(carried)
        packets: list[Telemetry] = []
        for taken in range(256):
            if not self._down.poll(0 if taken else _POLL_MS):
                break
            self._heard = time.monotonic()
            if not (data := self._channel.carry(self._down.recv())):
                break
            if self._recording:
                self._recording.write(data)
                self._recording.flush()
            for telemetry, is_new in self.mission.take(data):
                if self._receipts:
                    self._receipts.hear(telemetry)
                if is_new:
                    packets.append(telemetry)
                    self._hear(telemetry)
        self.watch(packets)
        if self.timeout and time.monotonic() - self._heard > self.timeout:
            raise RunError(f"the payload has sent nothing for {self.timeout:g} s on {self._link.telemetry}")
        return packets

    def _hear(self, packet: Telemetry) -> None:
        self._commander.hear(packet)
        if self._extracts:
            self._extracts.hear(packet)
        if self._upload:
            self._upload.hear(packet)
        if packet.message in (d.EXTRACT_SEGMENT, d.EXTRACT_STARTED) and not self._extracts:
            self._extract_heard = time.monotonic()
        if packet.message is not d.HOUSEKEEPING:
            return
        receipts, silence, self._reported = self._receipts, self._heard - self._reported, self._heard
        if receipts and (
            not self.latest
            or silence > _PASS_GAP_SECONDS
            or any(packet.values[key] != self.latest[key] for key in ("boots", "store"))
        ):
            receipts.begin_pass()
            self.passes += 1
            if packet.values["boots"]:
                self.recovery.begin_pass()
        self.latest = packet.values
        # The one line for each capture comes first, with the logbook.
        if self._link.key and Apid.PRODUCTS in self._apids and (not receipts or receipts.has_answer):
            self.recovery.review(packet.values)
        else:
            self.recovery.complete = False

    def wait(self, done: Callable[[], object]) -> None:
        while not done():
            self.turn()

    def wait_for_housekeeping(self, good: Callable[[Values], object]) -> Values:
        """Until a report that comes from now on is `good`."""
        old = self.latest
        while self.latest is None or self.latest is old or not good(self.latest):
            self.turn()
        return self.latest

    def is_settled(self, housekeeping: Values) -> bool:
        """Whether the payload is idle, and all that can be had from it is here."""
        busy = housekeeping["captures_open"] or housekeeping["jobs"] or housekeeping["products_waiting"]
        is_clear = self.recovery.complete and all(each.is_clear for each in (self._receipts, self._extracts) if each)
        busy = busy or time.monotonic() - self._extract_heard < _EXTRACT_SILENCE
        return not busy and (is_clear or not self._link.key)

    def submit(self, message: Message, /, **values: Any) -> Order:
        """Without waiting for it."""
        order = self._commander.submit(message, values)
        if message not in d.REPEATABLE:
            self.on_order(order)
        return order

    def _require_progress(self, since: float, what: Message) -> None:
        if self.timeout and time.monotonic() - since > self.timeout / (1 - self._channel.loss) ** 4:
            raise RunError(f"{what.name} got no reply from {self._link.commands}")

    def _finish(self, orders: list[Order]) -> None:
        waiting, progressed = list(orders), time.monotonic()
        while waiting:
            self.turn()
            if failed := next((order for order in waiting if order.failure), None):
                raise CommandFailed(failed)
            if any(order.accepted or order.has_ended for order in waiting):
                progressed = time.monotonic()
            self._require_progress(progressed, waiting[0].message)
            waiting = [order for order in waiting if not order.has_ended]

    def command(self, message: Message, /, **values: Any) -> list[Values]:
        """Until it completes; gives what it reported on the way. Raises CommandFailed."""
        answer = _ANSWERS.get(message)
        found: dict[int | str, Values] = {}
        for _ in range(_QUERY_TRIES):
            self._finish([order := self.submit(message, **values)])
            if answer is None:
                unasked = d.UPLOAD_REPORT, d.BACKLOG  # the answers to what the session asks by itself
                return [reply.values for reply in order.replies if reply.message not in unasked]
            entries = (reply.values for reply in order.replies if reply.message is answer)
            found |= {each.get("run") or next(iter(each.values()), 0): each for each in entries}
            ends = [reply.values["entries"] for reply in order.replies if reply.message is d.LIST_END]
            is_a_list = message.name.startswith(("list", "check"))
            if (ends and len(found) >= ends[0]) if is_a_list else found:
                return [found[key] for key in sorted(found)]
        raise IncompleteAnswer(f"the link lost part of the answer to {message.name} {_QUERY_TRIES} times")

    def ask_if_known(self, message: Message, /, **values: Any) -> list[Values] | None:
        """None if the payload is of a release that lacks the command."""
        try:
            return self.command(message, **values)
        except CommandFailed as error:
            if error.failure != "unknown_command":
                raise
            return None

    def upload(self, data: bytes) -> int:
        """Whatever of it is on board already is not sent again. Gives its number."""
        self._upload = upload = Upload(self._commander, data)
        try:
            while not (upload.is_whole or upload.refusal):
                self.turn()
                self._require_progress(upload.progressed, d.UPLOAD_PART)
        finally:
            self._upload = None
        if upload.refusal and upload.refusal.failure == "unknown_command":  # an earlier release
            self._finish([self.submit(d.UPLOAD_PART, **part) for part in upload.all_parts()])
        elif upload.refusal:
            raise CommandFailed(upload.refusal)
        return upload.number

    def describe_capture(self, number: int) -> Values:
        try:
            entries = self.command(d.DESCRIBE_CAPTURE, capture=number)
        except CommandFailed as error:
            if error.failure not in ("unknown_command", "not_found"):
                raise
            entries = self.command(d.LIST_CAPTURES) if error.failure == "unknown_command" else []
        for entry in entries:
            if entry["capture"] == number:
                return entry
        raise InputError(f"there is no capture {number} on board")

    def set_time_now(self) -> None:
        self._finish([set_time_now(self._commander)])

    def send_rules(self, rules: tuple[Rule, ...]) -> None:
        self.command(d.INSTALL_RULES, upload=self.upload(encode_rules(rules)))

    def check_rules(self, rules: tuple[Rule, ...]) -> tuple[list[Values], list[Values]]:
        """The verdicts that they would give, and what they would send."""
        upload = self.upload(encode_rules(rules))
        return self.command(d.CHECK_RULES, upload=upload), self.ask_if_known(d.CHECK_COSTS, upload=upload) or []

    def _upload_labels(self, capture: int, rows: np.ndarray, names: dict[int, str]) -> int:
        store = (self.latest if self.latest and self.latest["boots"] else self.wait_for_housekeeping(bool))["store"]
        return self.upload(encode_labels(rows, names, (store, capture)))

    def send_labels(self, capture: int, rows: np.ndarray, names: dict[int, str], extend: int | None = None) -> None:
        """With `extend`, they are added to that model."""
        upload = self._upload_labels(capture, rows, names)
        if extend is None:
            self.command(d.APPLY_LABELS, capture=capture, upload=upload)
        else:
            self.command(d.EXTEND_MODEL, capture=capture, upload=upload, model=extend)

    def add_labels(self, capture: int, rows: np.ndarray, names: dict[int, str]) -> None:
        self.command(d.ADD_LABELS, capture=capture, upload=self._upload_labels(capture, rows, names))

    def change_key(self, salt: bytes) -> None:
        """Returns once the payload has answered under the next key."""
        assert self._link.key
        try:
            self.command(d.CHANGE_KEY, salt=salt)
        except CommandFailed as error:
            if error.failure != "forged":  # as a retry is, if the first try has worked
                raise
        self._link = replace(self._link, key=(key := next_key(self._link.key, salt)))
        self._commander.use_key(key)
        self.command(d.PING)

    def send_calibration(self, calibration: Calibration) -> None:
        self.command(d.INSTALL_CALIBRATION, upload=self.upload(dump_calibration(calibration)))

    def send_model(self, model: bytes) -> int:
        """Gives its number on board."""
        replies = self.command(d.INSTALL_MODEL, upload=self.upload(model)) or self.command(d.LIST_MODELS)
        return int(replies[-1]["model"])

    def list_models(self) -> list[Values]:
        """With their checksums, unless the payload is of an earlier release."""
        checksums = {entry["model"]: entry for entry in self.ask_if_known(d.LIST_MODEL_CHECKSUMS) or []}
        return [entry | checksums.get(entry["model"], {}) for entry in self.command(d.LIST_MODELS)]

    def fetch_model(self, model: int) -> bytes:
        """For this while, other products come down too; a station will ask for those again."""
        replies = self.command(d.DOWNLOAD_MODEL, model=model)
        runs = replies or [entry for entry in self.command(d.LIST_PRODUCTS) if not entry["capture"]]
        assert self.latest
        key = self.latest["store"], runs[-1]["run"]
        self.recovery.only = key[1]
        self.listen(Apid.PRODUCTS)
        self.wait_for_housekeeping(lambda _: self.recovery.complete)
        if not (data := key in self.mission.runs and self.mission.runs[key].single("model")):
            raise RunError(f"model {model} was deleted from the outbox before it came down")
        return data

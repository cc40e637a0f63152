"""Tells the payload what is safe on the ground, asks for the rest of its logbook, and sets a clock that is not set."""

import math
import time
from collections.abc import Callable, Collection

from flight_app.classifier.common.streams import spans
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import COMMAND_OVERHEAD, Telemetry, fingerprint, is_dated
from flight_app.protocol.schema import Apid, Message, Values, pack_numbers, unpack_numbers
from ground_sim.station.commander import Commander, Order

_BUSY_SECONDS, _IDLE_SECONDS = 0.5, 10.0  # between rounds
_MOST_COMMANDS = 8  # of each kind in a round
_ASKING: tuple[Message, Values] = d.RESEND_KNOWN_LOG, {"newest_event": d.NEWEST_EVENT}


def set_time_now(commander: Commander) -> Order:
    def now() -> Values:
        return {"now": time.time_ns() // 10**6}

    order = commander.submit(d.SET_TIME, now())
    order.renew = now
    return order


class Receipts:
    """`is_safe` says whether a store's run is whole on the ground. `secure` puts all that was heard on disk."""

    def __init__(self, commander: Commander, is_safe: Callable[[int, int], bool], secure: Callable[[], None]) -> None:
        self._commander, self._is_safe, self._secure = commander, is_safe, secure
        self._fingerprints: set[int] = set()
        self._runs: set[int] = set()  # that may be undelivered
        self._store: int | None = None
        self._round: list[Order] = []
        self._clock: Order | None = None
        self._asked = -math.inf
        self._is_news = True  # something has happened since the last round began
        self._logged: int | None = None  # on board, by the last round
        self.has_answer = False  # in this pass
        self._asking = _ASKING

    @property
    def is_clear(self) -> bool:
        """Whether the payload has nothing left for us, and knows it."""
        return not (self._round or self._is_news or self._logged != 0 or self._is_setting or self._safe_runs())

    @property
    def has_the_whole_log(self) -> bool:
        return self.has_answer and self._logged == 0

    @property
    def _is_setting(self) -> bool:
        return self._clock is not None and not self._clock.has_ended

    def begin_pass(self) -> None:
        self._is_news, self.has_answer, self._asking = True, False, _ASKING

    def hear(self, packet: Telemetry) -> None:
        """Repeats too: the payload sends them because it has not heard."""
        message, values = packet.message, packet.values
        if message.apid == Apid.EVENTS or message is d.HISTORY:
            self._fingerprints.add(fingerprint(packet.packet))
            self._is_news |= message is not d.HISTORY
        elif message.apid == Apid.PRODUCTS and values["store"] == self._store:
            self._runs.add(values["run"])
        elif message is d.HOUSEKEEPING and values["boots"]:
            if values["store"] != self._store:
                self._store, self._runs, self._is_news = values["store"], set(), True
            self._is_news |= bool(values["captures_open"] or values["jobs"])
            is_ours_to_set = self._clock is None or (self._clock.has_ended and not self._clock.failure)
            if not is_dated(packet.time) and is_dated(time.time()) and is_ours_to_set:
                self._clock = set_time_now(self._commander)
        elif message is d.HOUSEKEEPING and not values["jobs"]:  # no store is open, so there is no log to ask for
            self._store, self._is_news, self._logged, self.has_answer = None, False, 0, True

    def _safe_runs(self) -> list[int]:
        return [run for run in self._runs if self._store is not None and self._is_safe(self._store, run)]

    def turn(self) -> None:
        if self._round and all(order.has_ended for order in self._round):
            self._conclude(self._round[-1])
            self._round = []
        waited = time.monotonic() - self._asked
        if self._round or self._is_setting or self._store is None or waited < _BUSY_SECONDS:
            return
        runs = self._safe_runs()
        if runs or self._fingerprints or self._is_news or self._logged != 0 or waited > _IDLE_SECONDS:
            self._secure()
            self._asked, self._is_news = time.monotonic(), False
            self._fingerprints -= self._acknowledge(d.ACKNOWLEDGE_LOG, self._fingerprints)
            self._runs -= self._acknowledge(d.ACKNOWLEDGE_RUNS, runs, store=self._store)
            self._round.append(self._commander.submit(*self._asking))

    def _acknowledge(self, message: Message, numbers: Collection[int], **values: int) -> set[int]:
        """Gives those that there was room for."""
        each = (self._commander.packet_bytes - COMMAND_OVERHEAD - message.fixed_size) // 4
        listed = list(numbers)[: each * _MOST_COMMANDS]
        for start, stop in spans(len(listed), each):
            packed = {message.fields[-1].name: pack_numbers(listed[start:stop])}
            self._round.append(self._commander.submit(message, values | packed))
        return set(listed)

    def _conclude(self, question: Order) -> None:
        backlogs = [reply.values for reply in question.replies if reply.message is d.BACKLOG]
        if question.failure and question.message is d.RESEND_KNOWN_LOG:  # an earlier release
            self._logged, self._asking = None, (d.RESEND_LOG, {})
        elif question.failure:  # 1.0, which keeps no log
            self._logged, self._runs, self.has_answer = 0, set(), True
        elif backlogs:
            self._logged, self.has_answer = backlogs[-1]["logged"], True
            self._runs |= set(unpack_numbers(backlogs[-1]["runs"])) - {0}
        else:
            self._logged = None

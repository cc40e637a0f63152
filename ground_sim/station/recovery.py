"""Asks again for whatever is missing, at the start of a pass and each time the payload has no more to send."""

import struct
from time import monotonic

from flight_app.base.limits import MAX_RUNS
from flight_app.classifier.common.streams import spans
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import COMMAND_OVERHEAD
from flight_app.protocol.schema import Message, Values
from ground_sim.station.commander import Commander, Order
from ground_sim.station.mission import Mission

_MOST_REQUESTS = 64  # in one round
_QUIET_SECONDS = 4.0  # a kind of product that has stopped coming for so long has had its turn


class Recovery:
    def __init__(self, mission: Mission, commander: Commander, packet_bytes: int) -> None:
        self._mission, self._commander = mission, commander
        self._pairs_a_packet = (packet_bytes - COMMAND_OVERHEAD - d.RESEND.fixed_size) // 4
        self._asked: list[Order] = []
        self._gone: set[tuple[int, str | None]] = set()  # run and kind
        self._store, self._resend_run = -1, d.RESEND_WITHIN_BUDGET
        self.is_wanted = True
        self.only: int | None = None  # a run, where the others are no concern
        self.complete = False  # as of the last housekeeping
        self._reviewed, self._is_new_pass = 0.0, False

    def begin_pass(self) -> None:
        """What was sent while we were out of view may be more urgent than what is being sent now."""
        self._is_new_pass = True

    def review(self, housekeeping: Values) -> None:
        self.complete = False
        if not self.is_wanted:
            return
        is_sending, now = housekeeping["products_waiting"] and not self._is_new_pass, monotonic()
        if not all(order.has_ended for order in self._asked) or (is_sending and now - self._reviewed < _QUIET_SECONDS):
            return
        self._gone |= {(o.values["run"], o.values.get("kind")) for o in self._asked if o.failure == "not_found"}
        if any(order.failure == "unknown_command" for order in self._asked):  # an earlier release has no budgets
            self._resend_run = d.RESEND_RUN
        requests = self._requests(housekeeping, only_holes=is_sending)[:_MOST_REQUESTS]
        self._asked = [self._commander.submit(*request) for request in requests]
        self._reviewed, self._is_new_pass = now, False
        self.complete = not requests and not housekeeping["products_waiting"]

    def _requests(self, housekeeping: Values, only_holes: bool) -> list[tuple[Message, Values]]:
        """With `only_holes`, what has had its turn, so that an urgent map need not wait for all the others."""
        store, newest = housekeeping["store"], housekeeping["newest_run"]
        if store != self._store:
            self._store, self._gone = store, set()
        stored = range(max(housekeeping["oldest_run"], newest - 4 * MAX_RUNS, 1), newest + 1)
        requests: list[tuple[Message, Values]] = []
        for number in reversed(stored) if self.only is None else [self.only]:
            if number == housekeeping["active_run"] or (number, None) in self._gone:
                continue
            if self._mission.is_safe(store, number):
                continue
            if (run := self._mission.find(store, number)) is None:
                if not only_holes:
                    requests.append((self._resend_run, {"run": number}))
                continue
            for kind, pairs in run.missing().items():
                has_had_its_turn = monotonic() - run.heard.get(kind, monotonic()) > _QUIET_SECONDS
                if (number, kind) in self._gone or (only_holes and not has_had_its_turn):
                    continue
                for start, stop in spans(len(pairs), self._pairs_a_packet):
                    segments = b"".join(struct.pack(">HH", *pair) for pair in pairs[start:stop])
                    requests.append((d.RESEND, {"run": number, "kind": kind, "segments": segments}))
        return requests

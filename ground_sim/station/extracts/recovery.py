"""Asks again for what is missing of each extract, and acknowledges those that are whole.

A reply overtakes no packet that was sent before it. So when the payload answers that it has sent all the pieces before
some piece, whatever is missing of those is lost, and not merely on its way.
"""

import math
import time

import numpy as np

from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import COMMAND_OVERHEAD, Telemetry
from flight_app.protocol.schema import Apid, Message, Values, pack_numbers
from ground_sim.station.commander import Commander, Order
from ground_sim.station.extracts.inbox import Inbox

_MOST_REQUESTS = 24  # in one round
_PACKETS_A_ROUND = 500  # so that asking costs the link little
_QUIET_PACKETS, _LEAST_QUIET, _MOST_QUIET = 4, 0.2, 5.0  # a silence of so many packets' time ends a round early


class ExtractRecovery:
    def __init__(self, inbox: Inbox, commander: Commander) -> None:
        self._inbox, self._commander = inbox, commander
        self._question: Order | None = None
        self._requests: list[Order] = []
        self._store: int | None = None
        self._is_news, self._is_any_under_way, self._is_known = True, False, True
        self._packets, self._last, self._quiet = 0, -math.inf, _LEAST_QUIET

    @property
    def is_clear(self) -> bool:
        return not (
            self._is_known and self._store is not None and (self._is_news or self._is_any_under_way or self._question)
        )

    def hear(self, packet: Telemetry) -> None:
        if packet.message is d.EXTRACT_SEGMENT:
            now = time.monotonic()
            self._quiet = (
                min(max(_QUIET_PACKETS * (now - self._last), _LEAST_QUIET), _MOST_QUIET)
                if self._packets
                else self._quiet
            )
            self._packets, self._last, self._is_news = self._packets + 1, now, True
        elif packet.message is d.HOUSEKEEPING:
            store = packet.values["store"] if packet.values["boots"] else None
            self._is_news |= store != self._store or bool(packet.values["jobs"])
            self._store = store
        elif packet.message.apid == Apid.EVENTS:
            self._is_news, self._is_known = True, self._is_known or packet.message is d.STARTED

    def _submit(self, message: Message, **values: object) -> Order:
        order = self._commander.submit(message, values)
        order.source = order.source % 0xFFFF + 1  # its own, so that no other list's end is taken for this one's
        return order

    def turn(self) -> None:
        if self._question and self._question.has_ended:
            self._conclude(self._question)
            self._question, self._last = None, time.monotonic()
        if self.is_clear or self._question or not all(order.has_ended for order in self._requests):
            return
        quiet = self._quiet if self._is_any_under_way else _LEAST_QUIET
        if self._packets >= _PACKETS_A_ROUND or time.monotonic() - self._last > quiet:
            self._quiet = self._quiet if self._packets else min(1.5 * self._quiet, _MOST_QUIET)
            self._question, self._packets, self._is_news = self._submit(d.LIST_EXTRACTS), 0, False

    def _conclude(self, question: Order) -> None:
        if question.failure or self._store is None:
            self._is_known = False  # 1.0 and 1.1 make none
            return
        entries = {r.values["run"]: r.values for r in question.replies if r.message is d.EXTRACT_ENTRY}
        is_whole_list = any(r.message is d.LIST_END and r.values["entries"] == len(entries) for r in question.replies)
        self._is_any_under_way, self._requests = bool(entries) or not is_whole_list, []
        if is_whole_list:
            self._inbox.note_under_way(self._store, set(entries))
        for run, entry in entries.items():
            if self._inbox.is_whole((self._store, run)):
                self._requests.append(self._submit(d.ACKNOWLEDGE_RUNS, store=self._store, runs=pack_numbers([run])))
                self._quiet = _LEAST_QUIET
            else:
                self._ask_for_the_rest(self._store, entry)

    def _ask_for_the_rest(self, store: int, entry: Values) -> None:
        pieces = self._inbox.pieces((store, entry["run"]))
        most_bits = 8 * (self._commander.packet_bytes - COMMAND_OVERHEAD - d.RESEND_PIECE.fixed_size)
        for piece in (n for n in range(entry["pieces_sent"]) if n not in pieces.whole):
            if len(self._requests) >= _MOST_REQUESTS:
                return
            which = {"store": store, "run": entry["run"], "piece": piece}
            if (missing := pieces.missing(piece)) is None:
                self._requests.append(self._submit(d.RESEND_PIECE, **which, first_segment=d.EVERY, wanted=b"\0"))
            while missing:
                first = missing[0]
                now, missing = (
                    [n for n in missing if n < first + most_bits],
                    [n for n in missing if n >= first + most_bits],
                )
                wanted = np.packbits(np.isin(np.arange(first, now[-1] + 1), now)).tobytes()
                self._requests.append(self._submit(d.RESEND_PIECE, **which, first_segment=first, wanted=wanted))

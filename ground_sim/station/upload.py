"""One upload: at the pace of the link, and only the parts that the payload lacks. No I/O.

A part is never sent again because its reply was lost. After each sweep the payload reports what it has, and that is
also how an upload carries on after the end of a pass, or a reset at either end.
"""

import statistics
import time
import zlib
from collections import deque

import numpy as np

from flight_app.base.arithmetic import ceil_div
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import COMMAND_OVERHEAD, Telemetry
from flight_app.protocol.schema import Values
from ground_sim.errors import RunError
from ground_sim.station.commander import WINDOW, Commander, Order, request_number

_FIRST_WINDOW = 4  # sent at once, so that their arrivals show the link's rate
_HASTE = 0.95  # of the spacing, which finds out if the link has become faster
_CATCH_UP_SECONDS = 0.05
_FRESH_STARTS = 2


class Pace:
    """The time that a part takes on the link, from when the payload says that parts arrived."""

    def __init__(self) -> None:
        self._gaps: deque[float] = deque(maxlen=9)
        self._last: tuple[int, float] | None = None
        self._round_trip = float("inf")
        self._free_at = 0.0

    @property
    def _spacing(self) -> float:
        return statistics.median_low(self._gaps) if len(self._gaps) > 1 else 0.0

    def arrived(self, sent_as: int, on_board: float, round_trip: float) -> None:
        """`sent_as` counts the packets."""
        if self._last and self._last[0] == sent_as - 1:
            self._gaps.append(min(max(on_board - self._last[1], 0.0), round_trip))
        self._last, self._round_trip = (sent_as, on_board), min(self._round_trip, round_trip)

    def allows(self, in_flight: int) -> bool:
        """Whether another may go now; if so, it is counted."""
        now, window = time.monotonic(), _FIRST_WINDOW
        if len(self._gaps) > 1:
            window = min(_FIRST_WINDOW + int(self._round_trip / max(self._spacing, 1e-4)), WINDOW)
        if in_flight >= window or now < self._free_at:
            return False
        self._free_at = max(self._free_at, now - _CATCH_UP_SECONDS) + _HASTE * self._spacing
        return True


class Upload:
    def __init__(self, commander: Commander, data: bytes) -> None:
        self._commander, self._data, self.number = commander, data, zlib.crc32(data)
        self._part_bytes = commander.packet_bytes - COMMAND_OVERHEAD - d.UPLOAD_PART.fixed_size
        self._count = ceil_div(len(data), self._part_bytes)
        commander.once(d.UPLOAD_PART, self._part(0))  # refuse bad values now
        self._pace, self._sent, self._fresh_starts = Pace(), 0, 0
        self._to_send: deque[int] = deque()
        self._in_flight: dict[int, tuple[int, float]] = {}  # by request: which packet it was, and when it went
        self._first_part = 0  # of the report that the sweep goes by
        self._question: Order | None = self._ask()
        self.is_whole = False
        self.refusal: Order | None = None  # which ends it
        self.progressed = time.monotonic()

    def _part(self, part: int) -> Values:
        start = part * self._part_bytes
        data = self._data[start : start + self._part_bytes]
        return {"upload": self.number, "size": len(self._data), "offset": start, "data": data}

    def all_parts(self) -> list[Values]:
        return [self._part(part) for part in range(self._count)]

    def _ask(self) -> Order:
        values = {"upload": self.number, "part_bytes": self._part_bytes, "first_part": self._first_part}
        return self._commander.submit(d.REPORT_UPLOAD, values)

    def _plan(self, report: Values) -> None:
        self.is_whole, self.progressed = report["whole"] == "yes", time.monotonic()
        self._in_flight.clear()
        if self.is_whole:
            return
        has = np.unpackbits(np.frombuffer(report["parts"], np.uint8))
        covered = range(self._first_part, min(self._first_part + len(has), self._count))
        if not has.any():  # it may have no file yet, and then only says so
            covered = range(self._first_part, self._count)
        is_there = set((np.flatnonzero(has) + self._first_part).tolist())
        self._to_send.extend(n for n in covered if n not in is_there and (not n or any(self._part(n)["data"])))
        if self._to_send:
            return
        self._first_part = covered.stop
        if self._first_part >= self._count:  # a power cut has torn a part, and there is no telling which
            self._fresh_starts, self._first_part = self._fresh_starts + 1, 0
            self._to_send.extend(range(self._count))
        if self._fresh_starts > _FRESH_STARTS:
            raise RunError("the upload keeps failing its CRC on board, though every part has arrived")

    def packets_due(self) -> list[bytes]:
        if question := self._question:
            if reports := [r.values for r in question.replies if r.message is d.UPLOAD_REPORT]:
                question.has_ended = True  # whatever became of its other replies
                self._plan(reports[-1])
            elif question.failure:
                self.refusal = question
            elif not question.has_ended:
                return []
            self._question = None
        packets = []
        while self._to_send and self._pace.allows(len(self._in_flight)):
            request, packet = self._commander.once(d.UPLOAD_PART, self._part(self._to_send.popleft()))
            self._in_flight[request], self._sent = (self._sent, time.monotonic()), self._sent + 1
            packets.append(packet)
        latest = max([self.progressed, *(sent for _, sent in self._in_flight.values())])
        if time.monotonic() - latest > 2 * self._commander.round_trip.wait:  # the pass may be over
            self._to_send.clear()
        if not (self._to_send or self.is_whole or self.refusal):
            self._question = self._ask()
        return packets

    def hear(self, packet: Telemetry) -> None:
        values = packet.values
        if packet.destination != self._commander.source or "request" not in values:
            return
        if flight := self._in_flight.get(request_number(values["request"])):
            self.progressed = time.monotonic()
            self._pace.arrived(flight[0], packet.time, self.progressed - flight[1])
            # The link keeps the order, so the earlier ones have arrived or are lost.
            self._in_flight = {request: each for request, each in self._in_flight.items() if each[0] > flight[0]}
            if values.get("failure") not in (None, "stale", "replayed"):
                self.refusal = Order(d.UPLOAD_PART, {}, 0, failure=values["failure"], reason=values["reason"])

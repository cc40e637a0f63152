"""Knows a packet that comes twice, and counts those that never came."""

from collections import defaultdict
from itertools import pairwise

from flight_app.protocol.dictionary import HISTORY, STARTED, TIME_SET
from flight_app.protocol.packets import SEQUENCE_MODULUS, Telemetry, is_dated
from flight_app.protocol.schema import Apid

_Identity = tuple[float, int, int]  # time, sequence count, and a hash of the values
_Stream = tuple[Apid, bool]  # history shares housekeeping's APID, but is counted when it is logged, and by itself


class Sequences:
    """At least so many packets of each stream are `remembered`."""

    def __init__(self, remembered: int) -> None:
        self._remembered, self._forgotten_gaps = remembered, 0
        self._seen: dict[_Stream, dict[_Identity, None]] = defaultdict(dict)
        self._breaks: list[float] = []  # times at which the counts began again, or the clock jumped

    def is_new(self, packet: Telemetry) -> bool:
        seen = self._seen[stream := (packet.message.apid, packet.message is HISTORY)]
        if (identity := (packet.time, packet.sequence, hash(tuple(packet.values.values())))) in seen:
            return False
        seen[identity] = None
        if packet.message in (STARTED, TIME_SET):
            self._breaks = [*self._breaks[-self._remembered :], packet.time]
        if len(seen) > 2 * self._remembered:
            self._seen[stream] = dict.fromkeys(list(seen)[-self._remembered :])
            self._forgotten_gaps += self._gaps(list(seen)[: -self._remembered + 1])
        return True

    @property
    def gaps(self) -> int:
        return self._forgotten_gaps + sum(self._gaps(list(seen)) for seen in self._seen.values())

    def _gaps(self, identities: list[_Identity]) -> int:
        """Packets that the sequence counts show to be missing, at least, with wraps and restarts allowed for."""
        by_time: dict[float, list[int]] = defaultdict(list)
        for time, sequence, _ in identities:
            by_time[time].append(sequence)
        ordered, missing = [], 0
        for time, counts in sorted(by_time.items()):  # a millisecond's packets may straddle the wrap
            turn = SEQUENCE_MODULUS // 2 if max(counts) - min(counts) > SEQUENCE_MODULUS // 2 else 0
            ordered += [(time, n) for n in sorted(counts, key=lambda n: (n + turn) % SEQUENCE_MODULUS)]
        for (before, last), (after, sequence) in pairwise(ordered):
            gap = (sequence - last - 1) % SEQUENCE_MODULUS
            if 0 < gap < SEQUENCE_MODULUS // 2 and self._are_by_one_clock(before, after):
                missing += gap
        return missing

    def _are_by_one_clock(self, before: float, after: float) -> bool:
        """Otherwise, packets that lie together in time need not have been sent one after the other."""
        return is_dated(before) == is_dated(after) and not any(before < each <= after for each in self._breaks)

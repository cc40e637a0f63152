"""Telemetry out: by priority, within the rate limit, and only of the kinds that someone is listening to.

Products go at the pace of the fastest subscriber. A slower one misses some, and asks again; it still gets the rest.
"""

import struct
import time
from collections.abc import Sequence

from flight_app.payload.link.sockets import Listener, Peer
from flight_app.payload.logbook import Lane
from flight_app.payload.reports import Reports
from flight_app.payload.store.catalogue import Catalogue
from flight_app.protocol import zmtp
from flight_app.protocol.dictionary import SUBSCRIBER_DROPPED
from flight_app.protocol.packets import TelemetryEncoder, topic
from flight_app.protocol.schema import Apid

# A subscriber that takes nothing for so long is dropped. libzmq reads again only when half of its queue has drained,
# which by default takes this long at one packet a second.
STALL_SECONDS = 500.0
_GRACE_SECONDS = 0.2  # one that is busy for less misses nothing
_PRODUCT_BACKLOG, _MOST_BACKLOG = 2**15, 2**18  # bytes held for a subscriber
_BATCH = 128  # packets between two looks at the other sockets
_BURST_SECONDS = 0.02
_MOST_PREFIXES = 256
_TOPICS = {apid: topic(apid) for apid in Apid}
_ORDER = (
    (Apid.REPLIES, None),
    (Apid.EVENTS, Lane.CLOCK),
    (Apid.EVENTS, Lane.HEADLINES),
    (Apid.EVENTS, Lane.NEW),
    (Apid.HOUSEKEEPING, None),
    (Apid.EVENTS, Lane.AGAIN),
    (Apid.PRODUCTS, None),
    (Apid.HOUSEKEEPING, Lane.HISTORY),
    (Apid.EXTRACTS, None),
)
_BULK = Apid.PRODUCTS, Apid.EXTRACTS  # these come from the catalogue


def _apart(packets: bytes, size: int) -> tuple[bytes, ...]:
    whole, rest = divmod(len(packets), size)
    return struct.unpack(f"{size}s" * whole + f"{rest}s" * bool(rest), packets)


def _wanted_by(peer: Peer, apid: Apid, packets: Sequence[bytes]) -> Sequence[bytes]:
    prefixes = tuple(peer.prefixes)
    return packets if _TOPICS[apid].startswith(prefixes) else [each for each in packets if each.startswith(prefixes)]


def _framed(packets: Sequence[bytes]) -> bytes:
    """As ZMTP messages. All but the last are of one size, so the same bytes go before each of them."""
    if not packets:
        return b""
    before = zmtp.framed(packets[0]).removesuffix(packets[0])
    return before.join([b"", *packets[:-1]]) + zmtp.framed(packets[-1])


class Downlink:
    def __init__(self, listener: Listener, reports: Reports, packet_bytes: int) -> None:
        self._listener, self._reports = listener, reports
        self._encoder = TelemetryEncoder(packet_bytes)
        self._free_at = 0.0

    def note_subscriptions(self) -> bool:
        """Whether there is a new listener."""
        is_new = False
        while self._listener.inbox:
            peer, message = self._listener.inbox.popleft()
            change = b"" if isinstance(message, zmtp.Oversized) else message[0]
            if change[:1] == b"\1" and len(peer.prefixes) < _MOST_PREFIXES:
                peer.prefixes.add(change[1:])
                is_new = True
            elif change[:1] == b"\0":
                peer.prefixes.discard(change[1:])
        return is_new

    def drop_the_stalled(self) -> None:
        self._listener.drop_the_dead(STALL_SECONDS)
        for peer in [peer for peer in self._listener.peers if peer.unsent]:
            if time.monotonic() - peer.drained > STALL_SECONDS:
                self._listener.drop(peer)
                self._reports.event(SUBSCRIBER_DROPPED, reason=f"it has read nothing for {STALL_SECONDS:g} s")

    def hears(self, apid: Apid) -> bool:
        return bool(self._subscribers(apid))

    def _subscribers(self, apid: Apid) -> list[Peer]:
        """Those that may want a packet of this APID."""
        start = _TOPICS[apid]
        return [
            peer
            for peer in self._listener.peers
            if start in peer.prefixes or b"" in peer.prefixes or any(start.startswith(p[:2]) for p in peer.prefixes)
        ]

    def _has_room(self, apid: Apid) -> bool:
        return any(not peer.unsent for peer in self._subscribers(apid))

    def _can_take_bulk(self, apid: Apid) -> bool:
        has_room = False
        for peer in self._subscribers(apid):
            if len(peer.unsent) > _PRODUCT_BACKLOG / 2 and time.monotonic() - peer.behind_since < _GRACE_SECONDS:
                return False
            has_room = has_room or not peer.unsent
        return has_room

    def _next(self, catalogue: Catalogue | None, rate: int) -> tuple[Apid, Sequence[bytes]] | None:
        """What no subscriber has room for stays in its queue, where something more urgent can pass it."""
        reports = self._reports
        for apid, lane in _ORDER:
            if lane:
                if reports.logbook.has_due(lane) and self._has_room(apid) and (packet := reports.logbook.take(lane)):
                    return apid, [packet]
            elif apid not in _BULK:
                if reports.queues[apid] and self._has_room(apid):
                    report = reports.queues[apid].popleft()
                    return apid, [self._encoder.encode(report.message, report.values, report.time, report.destination)]
            elif catalogue and catalogue.waiting(apid) and self.hears(apid):
                # Many packets at a time where the rate allows, since choosing each would cost more than coding it.
                most = max(int(min(rate / 8 * _BURST_SECONDS, _PRODUCT_BACKLOG / 2)) // catalogue.packet_bytes, 1)
                if self._can_take_bulk(apid) and (taken := catalogue.take(apid, most)):
                    segments, numbers = taken
                    packets = segments.packets(self._encoder, numbers, reports.clock.now())
                    return apid, _apart(packets, catalogue.packet_bytes)
                catalogue = None  # no extract passes a product that is being read
        return None

    def pump(self, rate: int, catalogue: Catalogue | None) -> float | None:
        """Send what is due, at `rate` bit/s. Gives the seconds until more is, or None if nothing can go."""
        if self._reports.queues[Apid.REPLIES] and not self.hears(Apid.REPLIES):
            self._reports.queues[Apid.REPLIES].clear()  # whoever asked has gone; a retry gets the outcome
        sent = 0
        while sent < _BATCH:
            now = time.monotonic()
            if now < self._free_at:
                return self._free_at - now
            if (due := self._next(catalogue, rate)) is None:
                return None
            apid, packets = due
            room = _PRODUCT_BACKLOG if apid in _BULK else _MOST_BACKLOG
            for peer in self._subscribers(apid):
                if len(peer.unsent) < room:
                    peer.send(_framed(_wanted_by(peer, apid, packets)))
            self._free_at = max(self._free_at, now - _BURST_SECONDS) + 8 * sum(map(len, packets)) / rate
            sent += len(packets)
        return 0.0

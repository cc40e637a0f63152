"""Telemetry out: by priority, within the rate limit, and only of the kinds that someone is listening to."""

import time

import zmq

from flight_app.payload.reports import Report, Reports
from flight_app.payload.store.store import Store
from flight_app.protocol.dictionary import SEGMENT
from flight_app.protocol.packets import TelemetryEncoder, topic
from flight_app.protocol.schema import Apid

_BATCH = 64  # packets between two looks at the other sockets
_BURST_SECONDS = 0.02
_RETRY_SECONDS = 0.02


class Downlink:
    """`socket` is an XPUB: its subscriptions say whether a station is in view."""

    def __init__(self, socket: "zmq.Socket[bytes]", store: Store, reports: Reports, packet_bytes: int) -> None:
        self._socket, self._store, self._reports = socket, store, reports
        self._encoder = TelemetryEncoder(packet_bytes)
        self._prefixes: set[bytes] = set()
        self._heard: set[Apid] = set()
        self._unsent: bytes | None = None
        self._free_at = 0.0

    def note_subscription(self, change: bytes) -> bool:
        """Whether it is a new listener's."""
        if change[:1] in (b"\0", b"\1") and len(change) <= 3:
            (self._prefixes.add if change[0] else self._prefixes.discard)(change[1:])
        self._heard = {apid for apid in Apid if any(map(topic(apid).startswith, self._prefixes))}
        if Apid.REPLIES not in self._heard:
            self._reports.queues[Apid.REPLIES].clear()  # whoever asked has gone; a retry gets the outcome
        return change[:1] == b"\1"

    def hears(self, apid: Apid) -> bool:
        return apid in self._heard

    def _next(self, products: bool) -> Report | None:
        for apid, queue in self._reports.queues.items():
            if queue and self.hears(apid):
                return queue.popleft()
        segment = self._store.outbox.next_segment() if products and self.hears(Apid.PRODUCTS) else None
        return Report(SEGMENT, segment, time.time()) if segment else None

    def pump(self, products: bool = True) -> float | None:
        """Send what is due. Gives the seconds until more is, or None if nothing waits."""
        for _ in range(_BATCH):
            now = time.monotonic()
            if now < self._free_at:
                return self._free_at - now
            if self._unsent is None:
                if (report := self._next(products)) is None:
                    return None
                self._unsent = self._encoder.encode(report.message, report.values, report.time)
            try:
                self._socket.send(self._unsent, zmq.NOBLOCK)
            except zmq.Again:
                return _RETRY_SECONDS
            airtime = 8 * len(self._unsent) / self._store.parameters["downlink_rate"]
            self._free_at, self._unsent = max(self._free_at, now - _BURST_SECONDS) + airtime, None
        return 0.0

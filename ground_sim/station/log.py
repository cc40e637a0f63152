"""What the payload has said of itself and of its captures, with its times corrected. A `stamp` is a time as sent."""

import json
import time
from typing import NamedTuple

from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Telemetry, fingerprint, is_dated
from flight_app.protocol.schema import Apid
from ground_sim.station.listing import values_as_text
from ground_sim.station.record import Record

CLOCK_TOLERANCE = 60.0  # seconds, between the payload's clock and ours
_STATE_SECONDS = 10.0  # between the live housekeeping reports that are kept


class EventRow(NamedTuple):
    time: float
    severity: str
    name: str
    text: str


class Log:
    def __init__(self, record: Record) -> None:
        self._record, self._state_time = record, 0.0
        self.store = record.mark("store", 0)
        self.store_of_events = 0  # none, until this pass has shown which store is on board

    @property
    def present(self) -> float:
        """No true time is later than this. One that is came from a clock that had been set ahead."""
        return max(self._record.mark("clock", 0), time.time()) + CLOCK_TOLERANCE

    def note(self, packet: Telemetry) -> bool | None:
        """Whether it is new; None if it is of a kind that is not kept."""
        message, values, stamp, record = packet.message, packet.values, packet.time, self._record
        if message is d.HOUSEKEEPING and values["boots"]:
            self._enter_store(values["store"])
        is_sample = message is d.HOUSEKEEPING and values["boots"] and abs(stamp - self._state_time) > _STATE_SECONDS
        if is_sample or message is d.HISTORY:
            self._state_time = stamp if is_sample else self._state_time
            figures = [values.get(name) for name in ("disk_free", "memory", "cpu", "captures", "undelivered")]
            return record.change("add state", self.dated(stamp), values["store"], stamp, *figures) or is_sample
        if message.apid != Apid.EVENTS:
            return None
        if "store" in values:
            self._enter_store(values["store"])
        elif message is d.STARTED and values["boots"] == 1:
            self.store_of_events = 0
        which = self.dated(stamp), fingerprint(packet.packet), self.store_of_events, values.get("capture")
        if not record.change(
            "add event", *which, d.SEVERITIES[message.subtype - 1], message.name, values_as_text(values), stamp
        ):
            return False
        if message is d.TIME_SET:
            times = values["since"], values["running"], values["now"] - values["running"]
            for query in ("add clock", "date events", "date states"):
                record.change(query, self.store_of_events, *(each / 1000 for each in times))
        elif message in (d.CAPTURE_JUDGED, d.CAPTURE_DELETED):
            self._note_capture(packet)
        return True

    def _enter_store(self, store: int) -> None:
        """Events name no store, and come before the first housekeeping that does."""
        if store != self.store_of_events:
            self._record.change("claim events", store)
            self._record.change("claim clocks", store)
            self.store = self.store_of_events = store

    def _note_capture(self, packet: Telemetry) -> None:
        values, record = packet.values, self._record
        record.change("add capture", *(key := (values["store"], values["capture"])))
        if packet.message is d.CAPTURE_DELETED:
            record.change("set deleted", *key, True)
            return
        known = record.value("headline", *key)
        # An event that was lost may come after a newer one. But a time from the future shows no order.
        if not known or not self.dated(packet.time) < self.dated(json.loads(known)["stamp"]) <= self.present:
            record.change("set headline", *key, values["taken"] / 1000, json.dumps(values | {"stamp": packet.time}))
            record.change("judge cube", *key, values["priority"], values["cube"], values["line"])

    def time_of(self, store: int, capture: int) -> float | None:
        """When it was taken, if the payload has said."""
        return self.dated(taken, store) if (taken := self._record.value("taken", store, capture)) else None

    def events_of(self, store: int, capture: int) -> list[EventRow]:
        return [EventRow(*row) for row in self._record.rows("events of capture", store, capture)]

    def dated(self, stamp: float, store: int | None = None) -> float:
        """A time from a clock that was not set is corrected, if the clock was set before the next restart."""
        if is_dated(stamp):
            return stamp
        return stamp + (self._record.value("correction", store or self.store_of_events, stamp) or 0)

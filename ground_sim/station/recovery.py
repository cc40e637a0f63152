"""Asks again for whatever is missing, each time the payload has nothing more to send."""

import struct

from flight_app.classifier.streams import spans
from flight_app.limits import MAX_RUNS
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import COMMAND_OVERHEAD
from flight_app.protocol.schema import Message, Values
from ground_sim.station.archive import Archive
from ground_sim.station.commander import Commander, Order

_MOST_REQUESTS = 64  # in one round


class Recovery:
    def __init__(self, archive: Archive, commander: Commander, packet_bytes: int) -> None:
        self._archive, self._commander = archive, commander
        self._pairs_a_packet = (packet_bytes - COMMAND_OVERHEAD - d.RESEND.fixed_size) // 4
        self._asked: list[Order] = []
        self._gone: set[tuple[int, str | None]] = set()  # run and kind
        self.only: int | None = None  # a run, where the others are no concern
        self.complete = False  # as of the last housekeeping

    def review(self, housekeeping: Values) -> None:
        self.complete = False
        if housekeeping["products_waiting"] or not all(order.has_ended for order in self._asked):
            return
        self._gone |= {(o.values["run"], o.values.get("kind")) for o in self._asked if o.failure == "not_found"}
        requests = self._requests(housekeeping)[:_MOST_REQUESTS]
        self._asked = [self._commander.submit(*request) for request in requests]
        self.complete = not requests

    def _requests(self, housekeeping: Values) -> list[tuple[Message, Values]]:
        newest = housekeeping["newest_run"]
        stored = range(max(housekeeping["oldest_run"], newest - 4 * MAX_RUNS, 1), newest + 1)
        requests: list[tuple[Message, Values]] = []
        for number in reversed(stored) if self.only is None else [self.only]:
            if number == housekeeping["active_run"] or (number, None) in self._gone:
                continue
            if (run := self._archive.runs.get((housekeeping["store"], number))) is None:
                requests.append((d.RESEND_RUN, {"run": number}))
                continue
            for kind, pairs in run.missing().items():
                if (number, kind) in self._gone:
                    continue
                for start, stop in spans(len(pairs), self._pairs_a_packet):
                    segments = b"".join(struct.pack(">HH", *pair) for pair in pairs[start:stop])
                    requests.append((d.RESEND, {"run": number, "kind": kind, "segments": segments}))
        return requests

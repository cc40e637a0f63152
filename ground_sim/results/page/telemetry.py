"""What the payload said of one capture, for its report."""

from typing import Any

from flight_app.base.arithmetic import ceil_div
from flight_app.protocol.packets import is_dated
from ground_sim.results.outcome import Outcome
from ground_sim.station.listing import time_as_text

_MAX_POINTS, _MAX_EVENTS = 600, 500
_PLOTTED = "cpu", "memory", "lines_stored", "products_waiting"
_MARGIN_SECONDS, _LONGEST_CHART_SECONDS = 2.0, 900.0


def when(time: float | None) -> str | None:
    if time is None:
        return None
    return time_as_text(time, "seconds").replace("T", " ").replace("Z", " UTC") if is_dated(time) else "clock not set"


def telemetry(outcome: Outcome) -> dict[str, Any] | None:
    """Charts are of the time in which it was taken and mapped, so there are none if nobody was listening then."""
    mission, store, capture = outcome.mission, outcome.store, outcome.capture
    if mission is None or store is None or capture is None:
        return None
    events = mission.log.events_of(store, capture)
    end = max((event.time for event in events if event.name == "run_finished"), default=0)
    start = min((event.time for event in events if event.time > end - _LONGEST_CHART_SECONDS), default=0)
    heard = ((mission.log.dated(report.time, store), report.values) for report in mission.housekeeping)
    reports = [
        (time, values)
        for time, values in heard
        if values["store"] == store and start - _MARGIN_SECONDS <= time <= end + _MARGIN_SECONDS
    ]
    reports = sorted(reports, key=lambda report: report[0])[:: ceil_div(len(reports), _MAX_POINTS) or 1]
    return {
        "taken": when(mission.log.time_of(store, capture)),
        "times": [round(time - reports[0][0], 3) for time, _ in reports],
        "series": {name: [values[name] for _, values in reports] for name in _PLOTTED},
        "eventCount": len(events),
        "events": [[when(event.time), *event[1:]] for event in events[-_MAX_EVENTS:]],
    }

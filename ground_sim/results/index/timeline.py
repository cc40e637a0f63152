"""Passes, captures, events and housekeeping on one axis of time, as SVG."""

import json
import math
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from html import escape

from ground_sim.results.index.cards import key, to_page, when
from ground_sim.station.mission import Mission

_DAYS_SHOWN, _EARLIEST, _MOST_CAPTURES = 7, 946_684_800, 500
_WIDTH, _LEFT, _RIGHT, _LANE, _PLOT, _AXIS = 1400, 150, 16, 26, 46, 22
_PLOTS = {"Cubes on board": 1, "Runs not delivered": 1, "Free disk, GiB": 1024, "Memory, MiB": 1024}  # with units
_TICKS = (1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21_600, 43_200, 86_400)  # seconds
_KEY = {
    "pass": "pass",
    "high": "high",
    "normal": "normal",
    "low": "low priority",
    "start": "start",
    "warning": "warning",
}

Axis = Callable[[float], float]


def timeline(mission: Mission) -> Iterator[str]:
    record, present = mission.record, mission.log.present
    if not (latest := record.value("last time", _EARLIEST, present)):
        return
    start, end = record.value("first time", latest + 1 - _DAYS_SHOWN * 86_400, present) - 1, latest + 1

    def across(time: float) -> float:
        return round(_LEFT + (min(max(time, start), end) - start) / (end - start) * (_WIDTH - _LEFT - _RIGHT), 1)

    bottom = 2 * _LANE + len(_PLOTS) * _PLOT
    yield (
        f'<section id="timeline"><div class="heading"><h2>{when(start)[:16]} to {when(end)[:16]} UTC</h2>'
        f'<p class="key">{key(_KEY)}</p></div>'
        f'<div class="wide"><svg viewBox="0 0 {_WIDTH} {bottom + _AXIS}" role="img" aria-label="The mission over time">'
    )
    for began, ended in record.rows("passes within", start, end):
        width = max(across(ended) - across(began), 2)
        yield f'<rect class="pass" x="{across(began)}" width="{width:.1f}" height="{bottom}"/>'
    step = next((step for step in _TICKS if (end - start) / step <= 12), _TICKS[-1])
    form = "%H:%M:%S" if step < 60 else "%H:%M" if step < 21_600 else "%d %b %H:%M"
    for tick in range(math.ceil(start / step) * step, int(end), step):
        label = datetime.fromtimestamp(tick, UTC).strftime(form)
        yield f'<text x="{across(tick)}" y="{bottom + 16}" text-anchor="middle">{label}</text>'
    yield from _captures(mission, across, start, end)
    yield from _events(mission, across, start, end)
    states = record.rows("states in steps", start, end, (end - start) / 600)
    for number, (title, unit) in enumerate(_PLOTS.items()):
        points = [(across(time), values[number] / unit) for time, *values in states if values[number] is not None]
        yield from _plot(title, points, 2 * _LANE + number * _PLOT)
    yield "</svg></div></section>\n"


def _row(title: str, top: float, height: float) -> str:
    line = f'<line x1="0" x2="{_WIDTH - _RIGHT}" y1="{top + height}" y2="{top + height}"/>'
    return f'{line}<text x="0" y="{top + 17}">{title}</text>'


def _captures(mission: Mission, across: Axis, start: float, end: float) -> Iterator[str]:
    yield _row("Captures", 0, _LANE)
    last = mission.record.value("last serial")
    rows = mission.record.rows("captures between", last - _MOST_CAPTURES + 1, last)
    for _, store, capture, taken, judged, _ in (row for row in reversed(rows) if row[4]):
        values, folder = json.loads(judged), mission.record.value("shown folder", store, capture)
        moments = mission.log.dated(taken, store), mission.log.dated(values["stamp"], store)
        if moment := next((moment for moment in moments if start <= moment <= end), None):
            title = f"<title>Capture {capture}: {escape(values['line'])}</title>"
            dot = f'<circle class="{values["priority"]}" cx="{across(moment)}" cy="{_LANE / 2}" r="5">{title}</circle>'
            yield to_page(folder, dot)


def _events(mission: Mission, across: Axis, start: float, end: float) -> Iterator[str]:
    yield _row("Starts and warnings", _LANE, _LANE)
    last = None
    for time, name, text in mission.record.rows("starts and warnings", start, end):
        if (mark := (round(across(time)), "start" if name == "started" else "warning")) != last:
            title = f"<title>{when(time)} {name} {escape(text)}</title>"
            yield f'<rect class="{mark[1]}" x="{mark[0] - 2}" y="{_LANE + 6}" width="4" height="14">{title}</rect>'
        last = mark


def _plot(title: str, points: list[tuple[float, float]], top: float) -> Iterator[str]:
    yield _row(title, top, _PLOT)
    if points:
        most, base = max(value for _, value in points), top + _PLOT
        heights = [round(base - (_PLOT - 8) * value / (most or 1), 1) for _, value in points]
        steps = "".join(f"H{x}V{y}" for (x, _), y in zip(points, heights, strict=True))
        yield f'<path class="area" d="M{points[0][0]} {base}{steps}V{base}"/>'
        yield f'<path class="curve" d="M{points[0][0]} {heights[0]}{steps}"/>'
        figures = f"{points[-1][1]:.3g}<tspan> now, {most:.3g} at most</tspan>"
        yield f'<text class="value" x="0" y="{top + 36}">{figures}</text>'

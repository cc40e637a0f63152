"""`index.html`: the mission on one page. It is written a row at a time, and all text goes through `escape`."""

import time
from collections.abc import Iterator
from html import escape
from pathlib import Path

from flight_app import __version__
from flight_app.base.files import replacing
from flight_app.protocol.packets import is_dated
from ground_sim.results.index.captures import Capture, captures
from ground_sim.results.index.cards import card_of, link, when
from ground_sim.results.index.extracts import extracts
from ground_sim.results.index.footprints import footprints
from ground_sim.results.index.status import attention, on_board
from ground_sim.results.index.tables import write_tables
from ground_sim.results.index.timeline import timeline
from ground_sim.station.mission import Mission
from ground_sim.station.queue import queued

_MOST_EVENTS, _MOST_COMMANDS = 1000, 20
_FILTERS = {"all": "All", "high": "High priority", "low": "Low priority", "poor": "Poor fit", "kept": "Cube on board"}


def write_index(mission: Mission) -> None:
    every = list(captures(mission))
    with replacing(mission.folder / "index.html") as page:
        page.writelines(part.encode() for part in _page(mission, every))
    write_tables(mission.folder, every)
    mission.has_changed = False


def _page(mission: Mission, every: list[Capture]) -> Iterator[str]:
    style = Path(__file__).with_name("index.css").read_text(encoding="utf-8")
    yield (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        """<meta http-equiv="Content-Security-Policy" content="script-src 'none'; connect-src 'none'">\n"""
        f"<title>Anchorline mission</title>\n<style>{style}</style>\n</head>\n<body>\n"
    )
    yield from _header(mission)
    yield attention(mission)
    yield on_board(mission)
    yield extracts(mission)
    yield from timeline(mission)
    yield from footprints(every)
    yield '<section id="captures"><div class="heading"><h2>Captures <small>newest first</small></h2><nav>'
    for name, label in _FILTERS.items():
        checked = " checked" if name == "all" else ""
        yield f'<label><input type="radio" name="show" id="show-{name}"{checked}>{label}</label>'
    yield '</nav></div><div class="cards">\n'
    yield from map(card_of, every)
    yield "</div></section>\n"
    yield from _commands(mission)
    yield from _events(mission)
    yield f"<footer>Anchorline {__version__} · written {when(time.time())}</footer>\n</body>\n</html>\n"


def _header(mission: Mission) -> Iterator[str]:
    names = "Captures", "Maps delivered", "Cubes on board", "Refused", "Passes", "Recorded"
    totals = *mission.record.rows("totals", mission.store)[0], f"{mission.size / 1e6:,.2f} MB"
    heard = mission.record.value("last heard")
    yield "<header><div><h1>Anchorline</h1>"
    yield f"<p>{f'Last heard {when(heard)}' if heard else 'Nothing has been heard yet'}</p></div><dl>"
    for name, value in zip(names, totals, strict=True):
        alarm = ' class="alarm"' if name == "Refused" and value else ""
        yield f"<div><dt>{name}</dt><dd{alarm}>{value}</dd></div>"
    yield "</dl></header>\n"


def _commands(mission: Mission) -> Iterator[str]:
    if entries := [*queued(mission.folder, True, _MOST_COMMANDS), *queued(mission.folder, False, _MOST_COMMANDS)]:
        yield '<section id="commands"><h2>Queued commands</h2><table>'
        for entry in reversed(entries):
            outcome = entry.content.get("outcome", "waits for the next pass")
            yield f"<tr><td>{escape(str(entry))}</td><td>{escape(outcome)}</td></tr>"
        yield "</table></section>\n"


def _events(mission: Mission) -> Iterator[str]:
    count, present = mission.record.value("count events"), mission.log.present
    shown = f"the newest {_MOST_EVENTS:,} of {count:,}" if count > _MOST_EVENTS else f"{count:,}"
    yield f'<section id="events"><div class="heading"><h2>Events <small>{shown}</small></h2><nav>'
    yield '<label><input type="checkbox" id="warnings">Warnings only</label></nav></div><div class="scroll"><table>\n'
    for moment, stamp, severity, name, text, folder in mission.record.rows("newest events", present, _MOST_EVENTS):
        mark = "<small>corrected</small>" if is_dated(moment) and not is_dated(stamp) else ""
        mark = "<small>the clock was ahead</small>" if moment > present else mark
        title = f'<a href="{link(folder, "report.html")}">{name}</a>' if folder else name
        yield f'<tr class="{severity}"><td>{when(moment)}{mark}</td><td>{title}</td><td>{escape(text)}</td></tr>\n'
    yield "</table></div></section>\n"

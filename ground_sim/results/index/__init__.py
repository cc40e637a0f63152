"""`index.html`: the mission, and its newest captures. All text goes through `escape`."""

from collections.abc import Iterator
from html import escape

from flight_app.base.files import replace_file
from flight_app.protocol.packets import is_dated
from ground_sim.results.index.captures import captures
from ground_sim.results.index.cards import cards, to_page, when
from ground_sim.results.index.commands import sent, waiting
from ground_sim.results.index.extracts import extracts
from ground_sim.results.index.footprints import footprints
from ground_sim.results.index.frame import framed
from ground_sim.results.index.pages import PER_PAGE, pager, update_pages
from ground_sim.results.index.status import attention, on_board
from ground_sim.results.index.timeline import timeline
from ground_sim.station.mission import Mission

_MOST_EVENTS = 1000


def write_index(mission: Mission) -> None:
    """It commits the record, so call `mission.secure` first."""
    update_pages(mission)  # first, since it notes where each capture's page is
    replace_file(mission.folder / "index.html", framed("Anchorline mission", "".join(_body(mission))))
    mission.has_changed = False


def _body(mission: Mission) -> Iterator[str]:
    count = mission.record.value("last serial")
    newest = list(captures(mission, count - PER_PAGE + 1))
    yield from _header(mission)
    yield attention(mission)
    yield waiting(mission.folder)
    yield on_board(mission)
    yield from timeline(mission)
    yield from footprints(mission)
    yield extracts(mission, newest)
    yield cards(newest, f"the newest {PER_PAGE} of {count:,}" if count > PER_PAGE else "newest first", pager(count))
    yield sent(mission.folder)
    yield from _events(mission)


def _header(mission: Mission) -> Iterator[str]:
    names = "Captures", "Maps delivered", "Cubes on board", "Refused", "Passes", "Recorded"
    totals = *mission.record.rows("totals", mission.store)[0], f"{mission.size / 1e6:,.2f} MB"
    heard = mission.record.value("last heard")
    yield "<header><div><h1>Anchorline</h1>"
    unheard = "From recordings: no pass has been worked here" if totals[0] else "Nothing has been heard yet"
    yield f"<p>{f'Last heard {when(heard)}' if heard else unheard}</p></div><dl>"
    for name, value in zip(names, totals, strict=True):
        alarm = ' class="alarm"' if name == "Refused" and value else ""
        yield f"<div><dt>{name}</dt><dd{alarm}>{value}</dd></div>"
    yield "</dl></header>\n"


def _events(mission: Mission) -> Iterator[str]:
    count, present = mission.record.value("count events"), mission.log.present
    shown = f"the newest {_MOST_EVENTS:,} of {count:,}" if count > _MOST_EVENTS else f"{count:,}"
    yield f'<section id="events"><div class="heading"><h2>Events <small>{shown}</small></h2><nav>'
    yield '<label><input type="checkbox" id="warnings">Warnings only</label></nav></div><div class="scroll"><table>\n'
    rows = mission.record.rows("events until", present, _MOST_EVENTS)
    rows += mission.record.rows("events after", present, _MOST_EVENTS - len(rows))
    for moment, stamp, severity, name, text, folder in rows:
        mark = "<small>corrected</small>" if is_dated(moment) and not is_dated(stamp) else ""
        mark = "<small>the clock was ahead</small>" if moment > present else mark
        title = to_page(folder, name)
        yield f'<tr class="{severity}"><td>{when(moment)}{mark}</td><td>{title}</td><td>{escape(text)}</td></tr>\n'
    yield "</table></div></section>\n"

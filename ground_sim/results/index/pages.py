"""`captures-N.html`, and the same captures in the tables. A capture stays on its page, so a pass changes few."""

import json
import os
from typing import Any

from flight_app import __version__
from flight_app.base.files import replace_file
from ground_sim.results.index.captures import Capture, captures, withheld_on_board
from ground_sim.results.index.cards import cards
from ground_sim.results.index.frame import framed
from ground_sim.results.index.tables import Tables
from ground_sim.station.mission import Mission

PER_PAGE = 100


def _page_of(serial: int) -> int:
    return (serial - 1) // PER_PAGE + 1


def _name(page: int) -> str:
    return f"captures-{page}.html"


def pager(count: int) -> str:
    """From the index, which has the newest of so many captures."""
    if count <= PER_PAGE:
        return ""
    older = f'<a href="{_name(_page_of(count - PER_PAGE))}">Older captures</a>'
    links = "".join(f'<a href="{_name(page)}">{page}</a>' for page in range(_page_of(count), 0, -1))
    return f'<nav class="pager">{older}<details><summary>All pages</summary><nav>{links}</nav></details></nav>'


def update_pages(mission: Mission) -> None:
    record = mission.record
    before, names = json.loads(record.mark("index", "{}")), set(os.listdir(mission.folder))  # noqa: PTH208 (faster)
    last = _page_of(record.value("last serial"))
    now = {
        "basis": [__version__, mission.store, PER_PAGE],
        "last": last,
        "gone": _gone(mission, names),
        "withheld": sorted(withheld_on_board(mission)),
    }
    tables = Tables(mission.folder, before.get("tables") if before.get("basis") == now["basis"] else None)
    every = set(range(1, last + 1))
    stale = every if tables.is_new else _stale(mission, before, now)
    if last > 1:
        stale |= {page for page in every if _name(page) not in names}
    for page in sorted(stale):
        tables.set_page(page, shown := _on_page(mission, page))
        _write_page(mission, page, last, shown)
    if tables.has_new_columns:
        for page in sorted(every - stale):
            tables.set_page(page, _on_page(mission, page))
    record.set_marks(index=json.dumps(now | {"tables": tables.write()}))
    record.change("clear stale")
    record.commit()


def _gone(mission: Mission, names: set[str]) -> list[str]:
    """The runs' folders that are not there. One listing costs far less than a look for each."""
    unlisted = (folder for (folder,) in mission.record.rows("folders") if folder not in names)
    return [folder for folder in unlisted if "/" not in folder or not (mission.folder / folder).exists()]


def _stale(mission: Mission, before: dict[str, Any], now: dict[str, Any]) -> set[int]:
    record = mission.record
    for folder in set(before["gone"]) ^ set(now["gone"]):
        record.change("outdate folder", folder)
    for run in set(before["withheld"]) ^ set(now["withheld"]):
        record.change("outdate run", mission.store, run)
    pages = {_page_of(serial) for (serial,) in record.rows("stale serials")}
    return pages | {before["last"]} if 0 < before["last"] < now["last"] else pages  # for its link to the next


def _on_page(mission: Mission, page: int) -> list[Capture]:
    return list(captures(mission, (page - 1) * PER_PAGE + 1, page * PER_PAGE))


def _write_page(mission: Mission, page: int, last: int, shown: list[Capture]) -> None:
    for each in shown:
        which = each.serial, each.store, each.number, each.folder, bool(each.card.get("place"))
        mission.record.change("show", *which, each.concern, each.urgency, each.moment, each.may_be_labelled)
    if last > 1:
        near = ("Newer captures", page + 1), ("Older captures", page - 1)
        links = "".join(f'<a href="{_name(other)}">{text}</a>' for text, other in near if 1 <= other <= last)
        nav = f'<nav class="pager"><a href="index.html">The mission</a>{links}</nav>'
        body = f"<header><h1>Anchorline</h1>{nav}</header>{cards(shown, f'page {page}, newest first', nav)}"
        replace_file(mission.folder / _name(page), framed(f"Anchorline mission, page {page}", body))

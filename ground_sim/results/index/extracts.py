"""Each extract's progress, and what it saved."""

import json
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any

from ground_sim.results.index.captures import Capture
from ground_sim.results.index.cards import link, to_page
from ground_sim.station.extracts.inbox import PROGRESS
from ground_sim.station.listing import size_as_text
from ground_sim.station.mission import Mission

_MOST = 50


def _newest(mission: Mission, shown: list[Capture]) -> dict[Path, dict[str, Any]]:
    """The station's own, and those that came with a recording, which lie in their capture's folder."""
    places = mission.extracts.places if mission.extracts else {}
    keys = sorted(places, key=lambda key: (key[0] != mission.store, -key[1]))[:_MOST]
    added = [mission.folder / each.folder for each in shown if each.store < 0 and each.folder]
    found = {}
    for place in [*(places[key] for key in keys), *added]:
        with suppress(OSError, ValueError):
            found[place] = json.loads((place / PROGRESS).read_bytes())
    return found


def _title(mission: Mission, place: Path, each: dict[str, Any]) -> str:
    if (place / "report.html").exists():
        return to_page(place.name, escape(f"{place.name}, run {each['run']}"))
    page = mission.record.value("shown folder", each["store"], each["capture"])
    store = f" of store {each['store']}" if each["store"] != mission.store else ""
    return to_page(page, escape(f"{each['name'] or 'Capture'} {each['capture']}, run {each['run']}{store}"))


def extracts(mission: Mission, shown: list[Capture]) -> str:
    rows = []
    for place, each in _newest(mission, shown).items():
        here, pieces, size = each["pieces_here"], each["pieces"], size_as_text(each["bytes"])
        title = _title(mission, place, each)
        files = "".join(
            f' · <a href="{link(place.name, name)}">{name}</a>'
            for name in ("extract.hdr", "extract.img")
            if (place / name).exists()
        )
        if each["state"] == "whole":
            saved = min(1 - each["bytes"] / each["cube_bytes"], 0.999)  # never rounded up to all of it
            state = f"{size} in place of the cube's {size_as_text(each['cube_bytes'])}: saved {saved:.1%}"
        else:
            state = f"{here} of {pieces} pieces, {size}" + ("; stopped on board" if each["state"] == "stopped" else "")
        bar = f'<progress value="{here:d}" max="{pieces:d}"></progress> {here / pieces:.0%}'
        about = f"{escape(each['of'])}: {each['pixels']:,} pixels. {state}{files}"
        rows.append(f"<tr><td>{title}</td><td>{bar}</td><td>{about}</td></tr>")
    table = f'<div class="scroll"><table>{"".join(rows)}</table></div>'
    return f'<section id="extracts"><h2>Extracts</h2>{table}</section>\n' if rows else ""

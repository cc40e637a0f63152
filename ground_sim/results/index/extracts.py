"""Each extract's progress, and what it saved."""

from html import escape

from ground_sim.results.index.cards import link
from ground_sim.station.extracts.inbox import progress_in
from ground_sim.station.listing import size_as_text
from ground_sim.station.mission import Mission


def extracts(mission: Mission) -> str:
    rows = []
    found = progress_in(mission.folder)
    for place, each in sorted(found.items(), key=lambda pair: (pair[1]["store"] != mission.store, -pair[1]["run"])):
        here, pieces, size = each["pieces_here"], each["pieces"], size_as_text(each["bytes"])
        title = escape(
            f"{each['name'] or 'Capture'} {each['capture']}" if place.name.startswith("capture-") else place.name
        )
        if (place / "extract.hdr").exists():
            title = f'<a href="{link(place.name, "extract.hdr")}">{title}</a>'
        if each["state"] == "whole":
            saved = min(1 - each["bytes"] / each["cube_bytes"], 0.999)  # never rounded up to all of it
            state = f"{size} in place of the cube's {size_as_text(each['cube_bytes'])}: saved {saved:.1%}"
        else:
            state = f"{here} of {pieces} pieces, {size}" + ("; stopped on board" if each["state"] == "stopped" else "")
        bar = f'<progress value="{here:d}" max="{pieces:d}"></progress> {here / pieces:.0%}'
        rows.append(
            f"<tr><td>{title}</td><td>{bar}</td><td>{escape(each['of'])}: {each['pixels']:,} pixels. {state}</td></tr>"
        )
    table = f'<div class="scroll"><table>{"".join(rows)}</table></div>'
    return f'<section id="extracts"><h2>Extracts</h2>{table}</section>\n' if rows else ""

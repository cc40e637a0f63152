"""The commands that wait in the queue, and those that have gone up."""

import os
import re
from contextlib import suppress
from html import escape
from pathlib import Path

from flight_app.base.errors import InputError
from ground_sim.results.index.parted import stamp
from ground_sim.station.queue import queued

_MOST_SENT = 20
_WAITING = re.compile(rb'<section id="waiting".*?</section>', re.DOTALL)


def waiting(folder: Path) -> str:
    if not (entries := queued(folder)):
        return '<section id="waiting" hidden></section>'
    items = "".join(f"<li><code>{escape(str(entry))}</code></li>" for entry in entries)
    return f'<section id="waiting"><h2>Queued <small>waits for the next pass</small></h2><ol>{items}</ol></section>'


def sent(folder: Path) -> str:
    rows = "".join(
        f"<tr><td>{escape(str(entry))}</td><td>{escape(entry.content.get('outcome', ''))}</td></tr>"
        for entry in reversed(queued(folder, True, _MOST_SENT))
    )
    return f'<section id="commands"><h2>Commands from the queue</h2><table>{rows}</table></section>\n' if rows else ""


def show_the_queue(folder: Path) -> None:
    """In the index as it stands. It takes no lock and opens no database, so that a station may run or start."""
    page, draft = folder / "index.html", folder / f".index-{os.getpid()}.html"
    with suppress(OSError, InputError):  # the command is queued all the same, and the next index lists it
        try:
            read = stamp(page)
            draft.write_bytes(_WAITING.sub(lambda _: waiting(folder).encode(errors="replace"), page.read_bytes(), 1))
            if stamp(page) == read:
                draft.replace(page)
        finally:
            draft.unlink(missing_ok=True)

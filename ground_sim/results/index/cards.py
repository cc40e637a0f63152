"""A card for each capture, from its one-line event and from its newest map, whichever have come."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime
from html import escape
from typing import Any
from urllib.parse import quote

from flight_app.metadata import describe_place
from flight_app.protocol.packets import is_dated
from flight_app.rules import Verdict
from ground_sim.results.colours import UNKNOWN
from ground_sim.station.mission import Mission

_NAMED_SHARES = 3
_FATES = {"keep": "keep", "may_go_once_delivered": "may go once delivered", "may_go": "may go"}


def when(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC" if is_dated(time) else "clock not set"


def link(folder: str, name: str) -> str:
    return quote(f"{folder}/{name}")


def cards(mission: Mission) -> Iterator[str]:
    newest_first = """SELECT store, capture, taken, judged, is_deleted FROM captures AS c
                      ORDER BY (SELECT min(rowid) FROM captures WHERE store = c.store) DESC, capture DESC"""
    for store, capture, taken, judged, is_deleted in mission.database.execute(newest_first):
        query = "SELECT folder, is_whole, card FROM runs WHERE store = ? AND capture = ? ORDER BY run DESC"
        runs = [(f, whole, json.loads(card)) for f, whole, card in mission.database.execute(query, (store, capture))]
        runs.sort(key=lambda run: run[2]["source"] in ("clusters", None))  # a map of classes says more
        folder, is_whole, card = runs[0] if runs else (None, False, {})
        others = [run[0] for run in runs[1:]]
        moment = mission.dated(taken or card.get("time") or 0, store)
        yield _card(capture, moment, json.loads(judged or "{}"), is_deleted, folder, is_whole, card, others)


def _card(
    capture: int,
    moment: float,
    judged: dict[str, Any],
    is_deleted: bool,
    folder: str | None,
    is_whole: bool,
    card: dict[str, Any],
    others: list[str],
) -> str:
    verdict = Verdict(**(card.get("verdict") or {}))
    if judged and (judged["priority"], judged["cube"]) != (verdict.priority, verdict.cube):  # the rules have changed
        verdict = Verdict(judged["priority"], judged["cube"], reason=judged["line"])
    fit = card.get("fit") or judged.get("fit", "none")
    kinds = verdict.priority, "poor" if fit == "poor" else "", "" if is_deleted else "kept"
    if folder:
        image = f'<img src="{link(folder, card["picture"])}" loading="lazy" alt="Quick-look and map">'
        picture = f'<a class="picture" href="{link(folder, "report.html")}">{image}</a>'
    else:
        picture = '<div class="picture">The map has not come down</div>'
    score = f" {card['fit_score']:.2f}" if card.get("fit_score") is not None else ""
    badges = [
        (fit, f"{fit} fit{score}") if fit != "none" else ("", card.get("source") or "no model"),
        (verdict.priority, f"{verdict.priority} priority"),
        ("gone", "cube deleted") if is_deleted else ("", f"cube: {_FATES[verdict.cube]}"),
    ]
    if folder and not is_whole:
        badges.append(("poor", "parts missing"))
    where = describe_place(card["place"]) if card.get("place") else ""
    more = "".join(
        f' · also <a href="{link(other, "report.html")}">run {escape(_run_of(other))}</a>' for other in others
    )
    return (
        f'<article class="{" ".join(filter(None, kinds))}">{picture}<div class="body">'
        f"<h3><b>{capture}</b><span>{escape(card.get('name') or '')}</span></h3>"
        f"<p>{' · '.join(filter(None, (when(moment) if moment else '', where)))}</p>{_shares(card) if folder else ''}"
        f'<p class="badges">{"".join(f"<span class={kind!r}>{escape(text)}</span>" for kind, text in badges)}</p>'
        f'<p class="reason">{escape(verdict.reason if folder else judged.get("line", ""))}{more}</p></div></article>\n'
    )


def _run_of(folder: str) -> str:
    return folder.split("/")[0].rpartition("-")[2]


def _shares(card: dict[str, Any]) -> str:
    classes = [*card["classes"], {"name": "unknown", "colour": UNKNOWN, "pixels": card["unknown_pixels"]}]
    found = sorted((each for each in classes if each["pixels"]), key=lambda each: -each["pixels"])
    shares = [
        (escape(c["name"]), escape(c["colour"]), 100 * c["pixels"] / card["lines"] / card["samples"]) for c in found
    ]
    bar = "".join(
        f'<i style="flex:{share:.2f};background:{colour}" title="{name}"></i>' for name, colour, share in shares
    )
    legend = "".join(
        f'<li><i style="background:{colour}"></i><span>{name}</span>{share:.0f}%</li>'
        for name, colour, share in shares[:_NAMED_SHARES]
    )
    return f'<div class="bar">{bar}</div><ul>{legend}</ul>'

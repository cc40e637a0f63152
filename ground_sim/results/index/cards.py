"""A card for each capture."""

from datetime import UTC, datetime
from html import escape
from typing import Any
from urllib.parse import quote

from flight_app.base.metadata import describe_place
from flight_app.protocol.packets import is_dated
from ground_sim.results.colours import UNKNOWN
from ground_sim.results.index.captures import MUCH_NOVEL, Capture, Run
from ground_sim.station.listing import size_as_text

_NAMED_SHARES = 3
_KINDS = {"strip": "map", "novel": "novel mask", "quicklook": "quick-look", "chip": "chips"}
_FILTERS = {"all": "All", "high": "High priority", "low": "Low priority", "poor": "Poor fit", "kept": "Cube on board"}
_FATES = {"keep": "keep", "may_go_once_delivered": "may go once delivered", "may_go": "may go"}


def when(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC" if is_dated(time) else "clock not set"


def link(folder: str, name: str) -> str:
    return quote(f"{folder}/{name}")


def to_page(folder: str | None, html: str) -> str:
    """A link to the capture's page, if it has one."""
    return f'<a href="{link(folder, "report.html")}">{html}</a>' if folder else html


def key(meanings: dict[str, str]) -> str:
    """Of a drawing's colours, by their classes."""
    return "".join(f'<span><i class="{kind}"></i>{text}</span>' for kind, text in meanings.items())


def _badges(capture: Capture, fit: str) -> str:
    card, verdict = capture.card, capture.verdict
    score = f" {card['fit_score']:.2f}" if card.get("fit_score") is not None else ""
    is_gone = capture.whereabouts in ("deleted", "in an earlier store")
    badges = [
        (fit, f"{fit} fit{score}") if fit != "none" else ("", card.get("source") or "no model"),
        (verdict.priority, f"{verdict.priority} priority"),
        ("gone", f"cube {capture.whereabouts}") if is_gone else ("", f"cube: {_FATES[verdict.cube]}"),
    ]
    if novel := card.get("novel_pixels"):
        share = capture.novel_share
        badges.append(("high", f"{share:.0%} novel") if share >= MUCH_NOVEL else ("", f"{novel:,} px novel"))
    if capture.stored and capture.stored.is_pinned:
        badges.append(("high", "pinned"))
    if capture.runs and not capture.runs[0].is_whole:
        badges.append(("poor", "parts missing"))
    return "".join(f"<span class={kind!r}>{escape(text)}</span>" for kind, text in badges)


def card_of(capture: Capture) -> str:
    card, verdict, is_on_board = capture.card, capture.verdict, capture.whereabouts == "on board"
    fit = capture.fit
    kinds = verdict.priority, "poor" if fit == "poor" else "", "kept" if is_on_board else ""
    if capture.runs:
        folder = capture.runs[0].folder
        image = "Only its summary was sent"
        if card["picture"]:
            image = f'<img src="{link(folder, card["picture"])}" loading="lazy" alt="Quick-look and map">'
        picture = f'<a class="picture" href="{link(folder, "report.html")}">{image}</a>'
    else:
        picture = '<div class="picture">The map is not in this folder</div>'
    facts = when(capture.moment) if capture.moment else "", describe_place(card["place"]) if card.get("place") else ""
    withheld = "".join(_withheld(capture, run) for run in capture.runs)
    anchor = f' id="capture-{capture.number}"' if is_on_board else ""
    number = "" if capture.whereabouts == "not known" else f"<b>{capture.number}</b>"
    return (
        f'<article class="{" ".join(filter(None, kinds))}"{anchor}>{picture}<div class="body">'
        f"<h3>{number}<span>{escape(card.get('name') or '')}</span></h3>"
        f"<p>{' · '.join(filter(None, facts))}</p>{_shares(card) if capture.runs else ''}"
        f'<p class="badges">{_badges(capture, fit)}</p>'
        f'<p class="reason">{escape(verdict.reason)}</p>{withheld}</div></article>\n'
    )


def cards(shown: list[Capture], about: str, pager: str) -> str:
    """With filters, which need no script."""
    filters = "".join(
        f'<label><input type="radio" name="show" id="show-{name}"{" checked" * (name == "all")}>{label}</label>'
        for name, label in _FILTERS.items()
    )
    return (
        f'<section id="captures"><div class="heading"><h2>Captures <small>{about}</small></h2>'
        f'<nav>{filters}</nav></div><div class="cards">\n{"".join(map(card_of, shown))}</div>{pager}</section>\n'
    )


def _withheld(capture: Capture, run: Run) -> str:
    if not (kinds := run.card.get("withheld")):
        return ""
    what = escape(f"{', '.join(_KINDS.get(kind, kind) for kind in kinds)} ({size_as_text(sum(kinds.values()))})")
    if capture.whereabouts == "not known":
        return f'<p class="withheld">Withheld: {what}. Decode its <code>withheld.bin</code>.</p>'
    if run.number in capture.withheld_on_board:
        return f'<p class="withheld">Waits on board: {what}. <code>anchorline send resend-run {run.number}</code></p>'
    is_replaced = any(other.number > run.number and not other.card.get("withheld") for other in capture.runs)
    return "" if is_replaced else f'<p class="withheld">Withheld, and no longer on board: {what}.</p>'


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

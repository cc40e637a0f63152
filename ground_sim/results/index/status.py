"""The top of the index: what needs attention, and how the payload is set up."""

from collections.abc import Iterator
from html import escape

from ground_sim.results.index.captures import Capture, with_serials
from ground_sim.results.index.cards import to_page, when
from ground_sim.station.board import clock_fault, in_order_of_going, settings, stored_cubes
from ground_sim.station.mission import Mission
from ground_sim.station.queue import queued

_RECENT_SECONDS, _MOST_COMMANDS, _MOST_NUMBERS = 86_400, 20, 12
_MOST_EXPLAINED = 4  # captures of each concern
_SHOWN_BY_CAPTURE = "fit_poor", "rule_not_judged"  # for as long as they hold


def _captures(mission: Mission, numbers: list[int]) -> str:
    """Of the present store."""
    links = ", ".join(
        to_page(mission.record.value("shown folder", mission.store, number), str(number))
        for number in numbers[:_MOST_NUMBERS]
    )
    more = f" and {len(numbers) - _MOST_NUMBERS} more" if len(numbers) > _MOST_NUMBERS else ""
    return f"{'captures' if len(numbers) > 1 else 'capture'} {links}{more}" if numbers else "none"


def _called(capture: Capture) -> str:
    """One that came from a recording has no number of its own."""
    return escape(capture.folder or "a recording") if capture.store < 0 else f"capture {capture.number}"


def _why(capture: Capture) -> str:
    card, reasons = capture.card, []
    if capture.fit == "poor" and card.get("fit_score") is not None:
        reasons.append(f"fit {card['fit_score']:.2f}")
    if finds := card.get("finds"):
        reasons.append(f"{finds} find{'s' * (finds > 1)}")
    if share := capture.novel_share:
        reasons.append(f"{share:.1%} novel" if share >= 0.001 else f"{card['novel_pixels']:,} px novel")
    if not capture.runs:
        reasons.append("its map is not in this folder")
    if not capture.may_be_labelled:
        reasons.append(f"its cube is {capture.whereabouts}")
    name = card.get("name") if capture.store >= 0 else None
    return escape(" · ".join(filter(None, [name, ", ".join(reasons), capture.verdict.reason])))


def _to_label(mission: Mission, concern: str, words: str, since: float) -> Iterator[str]:
    """For as long as its cube can be labelled, or else for a day."""
    serials = [serial for (serial,) in mission.record.rows("concerns", concern, since)]
    found = with_serials(mission, serials[: _MOST_EXPLAINED + _MOST_NUMBERS])
    for capture in found[:_MOST_EXPLAINED]:
        yield f"{words}: {to_page(capture.folder, _called(capture))} <small>{_why(capture)}</small>"
    if rest := found[_MOST_EXPLAINED:]:
        names = [_called(rest[0]), *(_called(capture).removeprefix("capture ") for capture in rest[1:])]
        links = ", ".join(to_page(capture.folder, name) for capture, name in zip(rest, names, strict=True))
        more = f" and {len(serials) - len(found):,} more" if len(serials) > len(found) else ""
        yield f"{words} also in {links}{more}"


def _concerns(mission: Mission) -> Iterator[str]:
    """As HTML, the most pressing first."""
    record = mission.record
    since = (record.value("last heard") or 0) - _RECENT_SECONDS
    if record.mark("store_changed", since) > since:
        stores = f"from {record.mark('earlier_store')} to {mission.store}"
        yield f"The store has changed, {stores}. Its earlier cubes are gone, and numbers start again from 1."
    for entry in reversed(queued(mission.folder, True, _MOST_COMMANDS)):
        if entry.content.get("outcome") != "completed" and entry.changed > since:
            yield escape(f"Queued {entry}: {entry.content.get('outcome')}")
    if fault := clock_fault(mission):
        yield escape(fault[0].upper() + fault[1:])
    cubes = stored_cubes(mission)
    if doubted := [cube for cube in cubes if cube.verdict.is_in_doubt]:
        which, why = _captures(mission, [cube.capture for cube in doubted]), escape(doubted[-1].verdict.reason)
        yield f"Kept in doubt: {which}. On capture {doubted[-1].capture}, {why}."
    yield from _to_label(mission, "poor", "The model fits poorly", since)
    yield from _to_label(mission, "novel", "Something is new", since)
    for name, count, time, text in record.rows("warnings since", since):
        if name not in _SHOWN_BY_CAPTURE:
            yield f"{name}{f', {count} times' if count > 1 else ''}, last at {when(time)}: {escape(text)}"


def attention(mission: Mission) -> str:
    items = "".join(f"<li>{concern}</li>" for concern in _concerns(mission))
    body = f"<h2>Needs attention</h2><ul>{items}</ul>" if items else "<h2>Nothing needs attention</h2>"
    return f'<section id="attention">{body}</section>\n'


def on_board(mission: Mission) -> str:
    if not (known := settings(mission)):
        return ""
    cubes = stored_cubes(mission)
    rules = "".join(f"<li>{escape(rule)}</li>" for rule in known["rules"])
    rows = {
        "Mode": known["mode"],
        "Model": known["model"] or "none",
        "Pinned": _captures(mission, [cube.capture for cube in cubes if cube.is_pinned]),
        "Goes next": _captures(mission, [cube.capture for cube in in_order_of_going(cubes)[:1]]),
        "Rules": f"<ol>{rules}</ol>" if rules else "none, so every cube is kept",
    }
    terms = "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in rows.items())
    heading = f"<h2>On board <small>store {known['store']}, as of {when(known['asked'])}</small></h2>"
    return f'<section id="board">{heading}<dl>{terms}</dl></section>\n'

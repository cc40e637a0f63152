"""`validation.html`. It has no script, and all text goes through `_text`."""

import base64
import io
import time
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from urllib.parse import quote

from PIL import Image

from flight_app.rules import Verdict
from ground_sim.results import index
from ground_sim.results.colours import UNKNOWN
from ground_sim.results.index.cards import when
from ground_sim.results.pictures import map_picture
from ground_sim.station.listing import size_as_text
from ground_sim.studies.validation.answer import Figures, bound_as_text, counted
from ground_sim.studies.validation.thumbnails import Thumbnails

_WORST, _MOST_WRONGLY_RELEASED = 6, 60
_FAULTS = "wrongly released", "released otherwise", "wrongly kept"  # the worst first
_NUMBERS = "Pixels in truth", "Pixels mapped", "User’s", "Producer’s", "Accuracy", "Novel", "Fit", "Bytes"


def render(report: Figures, thumbnails: Mapping[int, Thumbnails]) -> Iterator[str]:
    """`thumbnails` go by a capture's `number`, and their truths by the report's class numbers."""
    sheets = Path(index.__file__).with_name("index.css"), Path(__file__).with_name("validation.css")
    style = "".join(sheet.read_text(encoding="utf-8") for sheet in sheets)
    model = report["model"]
    yield (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        """<meta http-equiv="Content-Security-Policy" content="script-src 'none'; connect-src 'none'">\n"""
        f"<title>Validation of model {model['checksum']}</title>\n<style>{style}</style>\n</head>\n<body>\n"
        f"<header><div><h1>Validation of model {model['checksum']}</h1>"
        f"<p>{_text(model['file'])} · {counted(len(report['captures']), 'capture')}</p></div></header>\n"
    )
    colours = {0: UNKNOWN} | {entry["class"]: entry["colour"] for entry in report["classes"]}
    yield from _answer(report)
    yield from _classes(report)
    yield from _worst(report, thumbnails, colours)
    yield from _captures(report, thumbnails, colours)
    settings = ", ".join(f"{name} {value}" for name, value in report["settings"].items() if value is not None)
    yield f"<footer>Anchorline {report['software']} · {_text(settings)} · written {when(time.time())}</footer>\n"
    yield "</body>\n</html>\n"


def _text(words: str) -> str:
    return f"<bdi>{escape(words)}</bdi>"


def _items(texts: Sequence[str]) -> str:
    return "".join(f"<li>{_text(each)}</li>" for each in texts)


def _percent(share: float | None) -> str:
    return "–" if share is None else f"{100 * share:.1f} %"


def _swatch(colour: str, name: str) -> str:
    return f'<i class="swatch" style="background:{colour}"></i>{_text(name)}'


def _image(data: bytes, kind: str, what: str) -> str:
    return f'<img alt="{what}" src="data:image/{kind};base64,{base64.b64encode(data).decode()}">'


def _png(picture: Image.Image, what: str) -> str:
    picture.save(buffer := io.BytesIO(), "PNG")
    return _image(buffer.getvalue(), "png", what)


def _table(headings: Sequence[str], rows: Iterator[list[str]]) -> Iterator[str]:
    """The cells are HTML. A short row's last cell takes the rest of it."""
    looks = [' class="number"' * (heading in _NUMBERS) for heading in headings]
    cells = "".join(f"<th{look}>{heading}</th>" for heading, look in zip(headings, looks, strict=True))
    yield f"<table><thead><tr>{cells}</tr></thead><tbody>\n"
    # A phone shows a row as a list, in which each cell needs its heading.
    named = [
        look + f' data-name="{heading}"' * (heading not in ("Class", "Capture", "Map"))
        for heading, look in zip(headings, looks, strict=True)
    ]
    for row in rows:
        rest = f' class="wrong" colspan="{len(headings) - len(row) + 1}"'
        kinds = named if len(row) == len(headings) else [*named[: len(row) - 1], rest]
        yield f"<tr>{''.join(f'<td{kind}>{cell}</td>' for kind, cell in zip(kinds, row, strict=True))}</tr>\n"
    yield "</tbody></table>"


def _answer(report: Figures) -> Iterator[str]:
    first, *others = report["answer"]
    alarm = ' class="alarm"' * bool(report.get("wrongly_released"))
    yield f'<section id="answer"{alarm}><p>{escape(first)}</p><p>{escape(" ".join(others))}</p>'
    yield from (f'<p class="caution">{escape(caution)}</p>' for caution in report["cautions"])
    figures = {"Overall accuracy": _percent(report["accuracy"]["overall"]), "Captures scored": f"{report['scored']:,}"}
    if report["rules"]:
        figures = {
            "Wrongly released": f"{report['wrongly_released']:,}<small>of {report['should_be_kept']:,}</small>",
            "95 % upper bound": bound_as_text(report["upper_bound"]) if report["should_be_kept"] else "none",
            "Wrongly kept": f"{report['wrongly_kept']:,}<small>of {report['should_go']:,}</small>",
            "Would come down": size_as_text(report["bytes"]["total"]),
        } | figures
    yield f"<dl>{''.join(f'<div><dt>{name}</dt><dd>{value}</dd></div>' for name, value in figures.items())}</dl>"
    if report["rules"]:
        yield f'<ol class="rules">{_items(report["rules"])}</ol>'
    yield "</section>\n"


def _classes(report: Figures) -> Iterator[str]:
    rows = (
        [
            _swatch(entry["colour"], entry["name"]) + "<small>not in the model</small>" * (not entry["in_model"]),
            _percent(entry["users_accuracy"]),
            _percent(entry["producers_accuracy"]),
            f"{entry['mapped_pixels']:,}",
            f"{entry['truth_pixels']:,}",
        ]
        for entry in report["classes"]
    )
    yield '<section id="classes"><h2>Classes</h2>'
    yield from _table(("Class", "User’s", "Producer’s", "Pixels mapped", "Pixels in truth"), rows)
    yield (
        '<p class="key">User’s accuracy: of the pixels mapped as the class, the share that are it. Producer’s: of those'
        " that are it, the share mapped so. Only pixels with a truth count, and unknown counts as wrong.</p>"
    )
    yield f'<ul class="notes">{_items(report["notes"])}</ul></section>\n'


def _title(capture: Figures) -> str:
    return f"{capture['number']}. {_text(capture['name'])}"


def _badges(capture: Figures) -> str:
    badges = {}
    if (outcome := capture.get("outcome")) in _FAULTS:
        badges[outcome] = "poor" if outcome == _FAULTS[0] else "warning"
    if capture["taught_the_model"]:
        badges["taught the model"] = "warning"
    if "same_as" in capture:
        badges[f"repeats capture {capture['same_as']}"] = "warning"
    spans = "".join(f'<span class="{look}">{words}</span>' for words, look in badges.items())
    return f'<div class="badges">{spans}</div>'


def _verdict(content: Figures) -> tuple[str, str]:
    verdict = Verdict(**content)
    return _text(verdict.describe()), _text(verdict.reason)


def _worst(report: Figures, thumbnails: Mapping[int, Thumbnails], colours: Mapping[int, str]) -> Iterator[str]:
    def badness(capture: Figures) -> tuple[int, float]:
        outcome = capture.get("outcome")
        return _FAULTS.index(outcome) if outcome in _FAULTS else len(_FAULTS), capture["accuracy"]["overall"]

    count = max(_WORST, min(report.get("wrongly_released", 0), _MOST_WRONGLY_RELEASED))
    order = "wrong verdicts first, then by accuracy" if report["rules"] else "by accuracy"
    key = [*(_swatch(entry["colour"], entry["name"]) for entry in report["classes"])]
    key.append(_swatch(UNKNOWN, "unknown, or no truth"))
    yield f'<section id="worst"><h2>The worst captures <small>{order}</small></h2>'
    yield f'<p class="key">{"".join(f"<span>{each}</span>" for each in key)}</p><div class="cards">\n'
    for capture in sorted((each for each in report["captures"] if "error" not in each), key=badness)[:count]:
        small = thumbnails[capture["number"]]
        panels = {
            "Picture": _image(small.picture, "jpeg", "picture"),
            "Map": _png(map_picture(small.labels, colours), "map"),
            "Truth": _png(map_picture(small.truth, colours), "truth"),
        }
        look = ' class="poor"' * (capture.get("outcome") == _FAULTS[0])
        yield f'<article{look}><div class="panels">'
        yield from (f"<figure>{image}<figcaption>{name}</figcaption></figure>" for name, image in panels.items())
        yield f'</div><div class="body"><h3><span>{_title(capture)}</span></h3>{_badges(capture)}'
        yield (
            f"<p>Accuracy <b>{_percent(capture['accuracy']['overall'])}</b> · {capture['fit']} fit,"
            f" {capture['fit_score']:.2f} · {_percent(_novel_share(capture))} novel</p>"
        )
        for name, which in (("On board", "verdict"), ("By its truth", "truth_verdict")) if report["rules"] else ():
            actions, reason = _verdict(capture[which])
            yield f'<p class="reason">{name}: <b>{actions}</b>; {reason}</p>'
        yield "</div></article>\n"
    yield "</div></section>\n"


def _novel_share(capture: Figures) -> float | None:
    return capture["novel_pixels"] and capture["novel_pixels"] / (capture["lines"] * capture["samples"])


def _captures(report: Figures, thumbnails: Mapping[int, Thumbnails], colours: Mapping[int, str]) -> Iterator[str]:
    def row(capture: Figures) -> list[str]:
        if "error" in capture:
            return ["", _title(capture), f"Left out: {_text(capture['error'])}"]
        image = _png(map_picture(thumbnails[capture["number"]].labels[::3, ::3], colours), "map")
        notes = "".join(f"<small>{_text(note)}</small>" for note in capture["notes"] if note not in report["notes"])
        cells = [
            f'<a href="{quote(capture["map"])}">{image}</a>',
            _title(capture) + _badges(capture) + notes,
            _percent(capture["accuracy"]["overall"]),
            _percent(_novel_share(capture)),
            f"{capture['fit']}, {capture['fit_score']:.2f}",
        ]
        if report["rules"]:
            cells += ["{}<small>{}</small>".format(*_verdict(capture[key])) for key in ("verdict", "truth_verdict")]
            cells.append(f"{capture['bytes']['total']:,}")
        return cells

    headings = ["Map", "Capture", "Accuracy", "Novel", "Fit"]
    headings += ["On board", "By its truth", "Bytes"] * bool(report["rules"])
    yield '<section id="captures"><h2>All captures <small>in the order given; a map opens at full size</small></h2>'
    yield from _table(headings, map(row, report["captures"]))
    yield "</section>\n"

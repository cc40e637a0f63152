"""One page for a capture: the report of the run that the index shows, with what its other runs and extracts add.

A report's own data stays as it was written. All that can change is under its key `capture`.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.files import replace_file
from flight_app.protocol.products import capture_name
from ground_sim.results import next_steps, page
from ground_sim.results.colours import class_colours
from ground_sim.results.index.captures import Capture, Run, capture_of
from ground_sim.results.next_steps import Steps, step
from ground_sim.results.outcome import rebuild
from ground_sim.results.page.stored import StoredPage
from ground_sim.station.board import settings, stored_cubes
from ground_sim.station.extracts.inbox import PROGRESS
from ground_sim.station.listing import size_as_text
from ground_sim.station.mission import Mission

Data = dict[str, Any]
# All the rest of a page's data is about its pixels to label.
_OF_THE_RUN = {
    "report",
    "layers",
    "picture",
    "novel",
    "finds",
    "telemetry",
    "capture",
    "next",
    "labelsFile",
    "moreLabelsFile",
}
_EXTRACT_FILES = {"extract.hdr": "header", "extract.img": "cube", PROGRESS: "description"}


def refresh_capture_pages(mission: Mission) -> None:
    """Of the captures that have news."""
    assert mission.extracts
    withheld = settings(mission).get("withheld", [])
    now = {str(cube.capture): cube.verdict.as_map() for cube in stored_cubes(mission)}
    was = json.loads(mission.record.mark("capture pages", "{}"))
    before = was.get("cubes", {})
    news = mission.news | mission.extracts.news
    if was.get("store", mission.store) != mission.store:
        news |= {(was["store"], int(number)) for number in before}
        before = {}
    news |= {(mission.store, int(n)) for n in now.keys() | before.keys() if now.get(n) != before.get(n)}
    for run in set(withheld) ^ set(was.get("withheld", ())):
        news |= {(mission.store, number) for (number,) in mission.record.rows("capture of run", mission.store, run)}
    for key in news:
        refresh_capture_page(mission, *key)
    mission.news.clear()
    mission.extracts.news.clear()
    if was != (state := {"store": mission.store, "cubes": now, "withheld": withheld}):
        mission.record.set_marks(**{"capture pages": json.dumps(state)})
        mission.record.commit()


def refresh_capture_page(mission: Mission, store: int, number: int) -> None:
    """And its other runs' reports, which link to it. A page that is gone or damaged is left out."""
    if not (capture := capture_of(mission, store, number)):
        return
    pages = {run.folder: found for run in capture.runs if (found := _read(mission, store, run))}
    # An earlier release's cards lack the model.
    runs = [
        replace(run, card=run.card | {"model": pages[run.folder].data["report"].get("model")})
        for run in capture.runs
        if run.folder in pages
    ]
    capture = replace(capture, runs=runs) if runs else capture
    listed = [
        {"run": run.number, "href": quote(f"{run.folder}/report.html"), "what": _what(run, pages[run.folder].data)}
        for run in runs
    ]
    extracts = list(_extracts(mission, store, capture))
    for run in runs:
        own = pages[run.folder]
        added: Data = {"run": run.number, "runs": listed, "extracts": extracts, "takes": {}}
        if run is runs[0]:
            added["verdict"] = capture.verdict.as_map()
            others = sorted(runs[1:], key=lambda other: -other.number)
            _borrow(added, own.data, [pages[other.folder].data for other in others], mission.folder, others)
        if store >= 0:
            added["takes"]["next"] = _steps(mission.folder.absolute(), capture, run, own.data["labelsFile"])
            added["select"] = _selection(mission, capture, run)
        if own.data.get("capture") != added:
            replace_file(mission.folder / run.folder / "report.html", own.with_data(capture=added))


def _read(mission: Mission, store: int, run: Run) -> StoredPage | None:
    with suppress(OSError, ValueError, KeyError, InputError):
        found = StoredPage.read(mission.folder / run.folder)
        if "next" in found.data:
            return found
        if products := mission.find(store, run.number):  # an earlier release's page, whose scripts know none of this
            outcome, report = rebuild(mission, mission.up_to(products)), found.data["report"]
            outcome.is_in_a_mission, outcome.made_for = True, capture_name(store, products.capture)
            colours = class_colours([entry["class"] for entry in report["classes"]], outcome.names)
            return StoredPage.parse(page.render(outcome, report, colours))
    return None


def _borrow(added: Data, own: Data, pages: list[Data], folder: Path, runs: list[Run]) -> None:
    """From the other runs, newest first: later pixels to label, and the finds that a map from labels lacks."""
    takes = added["takes"]
    for run, other in zip(runs, pages, strict=True):
        if other["anchors"] and (run.number > added["run"] or not own["anchors"]):
            takes |= _pixels(own, other, folder / run.folder)
            added["pixelsFrom"] = run.number
            break
    applied = [(run, other) for run, other in zip(runs, pages, strict=True) if run.card["source"] == "model"]
    if applied and own["report"]["source"] != "model" and applied[0][1]["finds"]:
        takes["finds"], added["findsFrom"] = applied[0][1]["finds"], applied[0][0].number


def _pixels(own: Data, other: Data, folder: Path) -> Data:
    takes = {key: value for key, value in other.items() if key not in _OF_THE_RUN}
    if own["report"]["source"] == "labels":  # a survey offers only the classes of a model that was applied
        takes["known"] = own["known"]
        takes["anchors"] = [each | {"isNew": True} for each in other["anchors"]]
    if other["report"]["source"] == "clusters" and "Map" in other["layers"]:
        takes["moreLayers"] = {"Clusters": other["layers"]["Map"]}
    if not own["picture"]:
        takes["picture"] = other["picture"]
    theirs = {(each["line"], each["sample"]) for each in other["anchors"]}
    kept = [each for each in own["anchors"] if (each["line"], each["sample"]) not in theirs]
    if kept and own["axis"] == other["axis"]:  # what the model asked about is where its finds are
        with suppress(OSError, ValueError, IndexError, EOFError):
            groups = np.load(folder / "labels.npy", mmap_mode="r")
            regrouped = [each | {"group": int(groups[each["line"], each["sample"]])} for each in kept]
            takes["anchors"] = regrouped + takes["anchors"]
    return takes


def _what(run: Run, data: Data) -> str:
    card = run.card
    kind = {
        "clusters": "A survey: clusters, found without labels",
        "labels": f"A map from labels, which made model {card.get('model')}"
        if card.get("model")
        else "A map from labels",
        "model": f"A map by model {card.get('model')}" if card.get("model") else "A map by a stored model",
    }.get(card["source"], "A map without its summary")
    unanswered = sum(not anchor["answer"] for anchor in data["anchors"])
    facts = [
        f"{card['fit']} fit" if card.get("fit") else "",
        f"{unanswered} pixels to label" if unanswered else "",
        "some products withheld" if card.get("withheld") else "",
        "" if run.is_whole else "parts missing",
    ]
    return " · ".join(filter(None, [kind, *facts]))


def _steps(folder: Path, capture: Capture, run: Run, labels: str) -> Steps:
    if capture.whereabouts != "on board":
        gone = step(
            f"The cube is {capture.whereabouts}, so the payload can learn nothing from it: label a later capture."
        )
        return {"saved": gone, "savedNew": gone, "unasked": gone}
    applied = (other.card.get("model") for other in capture.runs if other.card["source"] == "model")
    # A survey may come down before the map that the payload judged, and must not start a model afresh.
    base = next(applied, None) or ("selected" if capture.judged.get("fit", "none") != "none" else None)
    steps = next_steps.for_on_board(["--queue", folder], capture.number, labels, base, run.card)
    for other in capture.runs:
        if "anchors" in (other.card.get("withheld") or ()) and other.number in capture.withheld_on_board:
            resend = ["anchorline", "send", "--queue", folder, "resend-run", other.number]
            steps["unasked"] = step("The rules withheld the pixels. This brings them down in a pass.", [*resend])
            break
    return steps


def _selection(mission: Mission, capture: Capture, run: Run) -> next_steps.Step | None:
    if run.card["source"] != "labels" or not run.card.get("model") or capture.whereabouts == "in an earlier store":
        return None
    select = ["anchorline", "send", "--queue", mission.folder.absolute(), "select-model", run.card["model"]]
    return step(f"If the index shows an older model on board, this selects model {run.card['model']}.", [*select])


def _extracts(mission: Mission, store: int, capture: Capture) -> Iterator[Data]:
    assert mission.extracts
    if store < 0:  # it lies with its map, and has the numbers of its own recording
        folders = [mission.folder / run.folder for run in capture.runs]
    else:
        prefix, places = f"capture-{capture.number}-run-", mission.extracts.places.items()
        folders = [place for _, place in sorted(p for p in places if p[0][0] == store and p[1].name.startswith(prefix))]
    for folder in folders:
        with suppress(OSError, ValueError):
            each = json.loads((folder / PROGRESS).read_bytes())
            state = "whole" if each["state"] == "whole" else f"{each['pieces_here']} of {each['pieces']} pieces"
            yield {
                "title": f"Run {each['run']}: {each['of']}",
                "state": f"{each['pixels']:,} pixels · {size_as_text(each['bytes'])} · {state}"
                + ", stopped on board" * (each["state"] == "stopped"),
                "done": each["pieces_here"] / max(each["pieces"], 1),
                "files": [
                    {"name": name, "what": what, "href": quote(f"{folder.name}/{name}")}
                    for name, what in _EXTRACT_FILES.items()
                    if (folder / name).exists()
                ],
            }

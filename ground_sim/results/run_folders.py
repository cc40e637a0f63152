"""A station's runs, each written to a folder of its own as it becomes whole."""

import json
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from flight_app.base.errors import InputError
from flight_app.protocol.products import capture_name
from ground_sim.inputs import place_file
from ground_sim.inputs.places import has_gdal
from ground_sim.results.capture_page import refresh_capture_page
from ground_sim.results.folder import results_folder
from ground_sim.results.outcome import NOT_PLACED_HERE, Outcome, rebuild
from ground_sim.results.pictures import thumbnail
from ground_sim.results.writer import Report, write_outcome
from ground_sim.station.assembly import RunProducts
from ground_sim.station.mission import Mission
from ground_sim.station.places import keep_own_place

_ON_THE_CARD = (
    "lines", "samples", "source", "fit", "fit_score", "verdict", "classes", "unknown_pixels", "novel_pixels",
    "model", "model_checksum", "footprint", "finds",
)  # fmt: skip


def _card(report: Report, folder: Path) -> dict[str, Any]:
    picture = next((name for name in ("thumbnail.png", "labels.png") if (folder / name).exists()), None)
    known = report["capture"] if isinstance(report.get("capture"), dict) else {}
    card = {key: report.get(key) for key in _ON_THE_CARD} | {key: known.get(key) for key in ("name", "time", "place")}
    if withheld := report.get("withheld"):
        card["withheld"] = {kind: report["products"][kind] for kind in withheld}
    return card | {"picture": picture, "name": card["name"] or report.get("added", {}).get("name")}


def write_with_card(folder: Path, outcome: Outcome, started: float) -> dict[str, Any]:
    """The results, in a folder that lies beside the index. Gives what the index shows of them."""
    outcome.is_in_a_mission = True
    if not outcome.pixels:
        thumbnail(outcome).save(folder / "thumbnail.png")
    return _card(write_outcome(folder, outcome, started), folder)


def refresh_card(mission: Mission, name: str, report: Report) -> None:
    """Of the run in that folder, whose report has changed."""
    mission.record.change("set card", name, json.dumps(_card(report, mission.folder / name)))


def _name(run: RunProducts) -> str:
    return f"capture-{run.capture}-run-{run.number}" if run.capture else f"model-run-{run.number}"


def adopt_folders(mission: Mission) -> None:
    """Those that were written before there was a database. A run not known to be whole may come again."""
    for folder in mission.folder.glob("capture-*-run-*"):
        if numbers := re.fullmatch(r"capture-(\d+)-run-(\d+)", folder.name):
            run = mission.find(mission.store, int(numbers[2]))
            with suppress(OSError, ValueError, KeyError):
                report = json.loads((folder / "report.json").read_bytes())
                is_whole = run is not None and not run.missing() and not report["lost_strips"]
                key = mission.store, int(numbers[1]), int(numbers[2])
                if is_whole or run is None:
                    mission.note_written(key, folder.name, is_whole, _card(report, folder))
    for path in mission.folder.glob("*/report.json"):
        with suppress(OSError, ValueError, KeyError):
            report = json.loads(path.read_bytes())
            key = report["added"]["identity"], report["capture_number"], report["run"]
            mission.note_written(key, path.parent.name, not report["lost_strips"], _card(report, path.parent))


def write_runs(mission: Mission, whole_only: bool) -> Iterator[str]:
    """Those that have news. Says what became of each."""
    for key in sorted(mission.touched):
        run = mission.runs[key]
        if whole_only and run.missing():
            continue
        if run.has_map or run.single("model"):
            try:
                folder = _write(mission, run)
            except InputError as error:
                yield f"run {run.number} was not written: {error}"
            else:
                yield f"wrote {folder}" + (", with parts missing" if run.missing() else "")
                if not has_gdal() and (folder / place_file.NAME).exists():
                    yield f"note: {NOT_PLACED_HERE}"
        mission.touched.discard(key)  # only now, or Ctrl-C during the writing would leave its folder empty for good


def _write(mission: Mission, run: RunProducts) -> Path:
    place, card = mission.folder / _name(run), None
    assert mission.extracts
    mission.extracts.make_way(place)
    earlier = set(place.glob("previous/*"))
    with results_folder(place) as folder:
        if model := run.single("model"):
            (folder / "model.bin").write_bytes(model)
        else:
            outcome = rebuild(mission, mission.up_to(run))
            outcome.made_for = capture_name(run.store, run.capture)
            card = write_with_card(folder, outcome, time.monotonic())
            if kept := outcome.kept_place:  # for labels in degrees
                keep_own_place(mission.folder, run.store, run.capture, kept)
    for moved in set(place.glob("previous/*")) - earlier:  # perhaps the run of that number in another store
        mission.record.change("move run", place.name, moved.relative_to(mission.folder).as_posix())
    mission.note_written((run.store, run.capture, run.number), place.name, not run.missing(), card)
    if card:
        refresh_capture_page(mission, run.store, run.capture)
    return place

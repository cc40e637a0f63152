"""A place that is given after the fact, for all of a capture's runs and extracts."""

import re
from contextlib import ExitStack
from pathlib import Path

from flight_app.base.errors import InputError
from ground_sim.inputs.place_file import KeptPlace
from ground_sim.results.index import write_index
from ground_sim.results.rewriting import read_report, rewritten
from ground_sim.results.run_folders import adopt_folders, refresh_card
from ground_sim.station import record
from ground_sim.station.extracts.cube import place_extract
from ground_sim.station.extracts.inbox import progress_in
from ground_sim.station.folder import open_mission
from ground_sim.station.mission import Mission
from ground_sim.station.places import keep_place


def _is_a_mission(folder: Path) -> bool:
    has_index = (folder / "index.html").exists() and (folder / "downlink.bin").exists()
    return ((folder / record.NAME).exists() or has_index) and not (folder / "report.json").exists()


def shape_of_run(folder: Path) -> tuple[int, int]:
    """Raises InputError if it is no run's folder."""
    if _is_a_mission(folder):
        raise InputError(f"{folder} is a mission's folder: give that of one of its runs, such as capture-1-run-1")
    if (folder / "extract.json").exists() and not (folder / "report.json").exists():
        raise InputError(f"{folder} holds only an extract: place the folder of its capture's map, and it follows")
    report = read_report(folder)
    return report["lines"], report["samples"]


def give_place(folder: Path, place: KeptPlace) -> list[Path]:
    """The folders and the extracts' headers that were rewritten. Raises InputError before any is."""
    folder = folder.resolve()
    if _is_a_mission(folder.parent):
        with open_mission(folder.parent) as (mission, _):
            if mission.is_new:
                adopt_folders(mission)
            if keys := mission.record.rows("capture in folder", folder.name):
                return _in_mission(mission, keys[-1], place)
    with rewritten(folder, place) as report:
        headers = _placed([folder, *_other_extracts(folder, report.get("capture_number"))], place)
    return [folder, *headers]


def _other_extracts(folder: Path, capture: int | None) -> list[Path]:
    """`decode` puts them, and the folders of older captures, within that of the newest capture."""
    is_older = re.fullmatch(r"capture-\d+(-\d+)?", folder.name) and (folder.parent / "report.json").exists()
    top = folder.parent if is_older else folder
    if any(top.glob(f"capture-{capture}-[0-9]*")) or (not is_older and (top / f"capture-{capture}").exists()):
        return []  # two stores have a capture of that number, and a report does not say which is its own
    return [path for path, each in progress_in(top).items() if each["capture"] == capture and path != folder]


def _placed(folders: list[Path], place: KeptPlace) -> list[Path]:
    headers = [header for folder in dict.fromkeys(folders) if (header := folder / "extract.hdr").exists()]
    for header in headers:
        place_extract(header, place.placement)
    return headers


def _in_mission(mission: Mission, key: tuple[int, int], place: KeptPlace) -> list[Path]:
    runs = {name: mission.folder / name for name, *_ in mission.record.rows("runs of capture", *key)}
    runs = {name: folder for name, folder in runs.items() if (folder / "report.json").exists()}
    extracts = [path for path, each in progress_in(mission.folder).items() if (each["store"], each["capture"]) == key]
    with ExitStack() as stack:
        reports = {name: stack.enter_context(rewritten(folder, place)) for name, folder in runs.items()}
        headers = _placed([*runs.values(), *extracts], place)
        keep_place(mission.folder, *key, place)
    for name, report in reports.items():
        refresh_card(mission, name, report)
    mission.secure()
    write_index(mission)
    return [*runs.values(), *headers]

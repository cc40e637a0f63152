"""Recordings from elsewhere, such as those of `--process`, added to a mission's folder and index."""

import hashlib
import json
import re
import shutil
import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from flight_app.base.errors import InputError
from ground_sim.results.capture_page import refresh_capture_page
from ground_sim.results.extracts import bring_up_the_newest, gather_extracts
from ground_sim.results.folder import results_folder
from ground_sim.results.index import write_index
from ground_sim.results.outcome import rebuild, take_given_place
from ground_sim.results.run_folders import adopt_folders, write_with_card
from ground_sim.results.writer import Report
from ground_sim.station.assembly import RunProducts
from ground_sim.station.extracts.inbox import FILES, progress_in
from ground_sim.station.folder import open_mission
from ground_sim.station.mission import Mission

_LONGEST_NAME = 60  # characters, which a file system takes in any script
_TAKEN = re.compile(
    r"queue|places|previous|capture-\d+-run-\d+|model-run-\d+|.*\.(html|bin|csv|(geo)?json|log|sqlite(-wal|-shm)?)"
)


def add_recordings(folder: Path, recordings: list[Path]) -> Iterator[str]:
    """Says what became of each. One that is bad does not stop the others, and raises InputError at the end."""
    faults = []
    with open_mission(folder) as (mission, _):
        if mission.is_new:
            adopt_folders(mission)
        for recording in recordings:
            try:
                with TemporaryDirectory(prefix=".extracts-", dir=folder) as waiting:
                    yield from _add(mission, recording, Path(waiting))
            except InputError as error:
                faults.append(str(error))
            mission.secure()
        write_index(mission)
    yield f"index: {folder / 'index.html'}"
    if faults:
        raise InputError("; ".join(faults))


def _add(mission: Mission, recording: Path, waiting: Path) -> Iterator[str]:
    """Extracts wait in that folder for their capture's. Those that are left go with the newest capture."""
    heard = Mission()
    for _ in heard.read(recording):
        pass
    if not heard.captures():
        raise InputError(f"{recording} holds no part of a map")
    if heard.extract_packets:
        gather_extracts(waiting, recording)
    for runs in heard.captures():
        identity, run = _identity(runs[-1]), runs[-1]
        name = mission.record.value("folder of added", identity)
        known = mission.folder / name if name and (mission.folder / name / "report.json").exists() else None
        if known and not _has_more(run, json.loads((known / "report.json").read_bytes())):
            yield f"{recording} is there already, as {known}"
            continue
        outcome = rebuild(heard, runs)
        take_given_place(outcome, mission.folder, identity, runs)
        after_the_file = recording.resolve().parent.name if recording.name == "downlink.bin" else recording.stem
        name = outcome.metadata.name or outcome.file or after_the_file
        outcome.facts["added"] = {"identity": identity, "name": name}
        place = known or _free_folder(mission.folder, name)
        extracts, own = progress_in(waiting), (run.store, run.capture)
        if runs[0] is not heard.captures()[-1][0]:
            extracts = {path: each for path, each in extracts.items() if (each["store"], each["capture"]) == own}
        with results_folder(place, keep=[] if extracts else [place / each for each in FILES]) as staging:
            card = write_with_card(staging, outcome, time.monotonic())
            for path in extracts:
                shutil.move(path, staging)
            bring_up_the_newest(staging, own)
        mission.note_written((identity, run.capture, run.number), place.name, not run.missing(), card)
        refresh_capture_page(mission, identity, run.capture)
        yield f"wrote {place}"


def _has_more(run: RunProducts, report: Report) -> bool:
    return not run.missing() and bool(report["lost_strips"] or set(report.get("withheld", ())) - set(run.withheld))


def _identity(run: RunProducts) -> int:
    """It takes the place of a store's number, and is negative so that it is never one."""
    kinds = ("summary",) if run.sizes else ("summary", "strip")  # as releases without budgets had it
    content = run.store.to_bytes(2) * bool(run.sizes) + b"".join(
        data for kind in kinds for _, data in sorted(run.whole[kind].items())
    )
    return -1 - int.from_bytes(hashlib.sha256(content).digest()[:6])


def _free_folder(mission: Path, name: str) -> Path:
    plain = re.sub(r"[^\w.-]+", "_", name).strip("._-")[:_LONGEST_NAME] or "capture"
    names = (plain if number == 1 else f"{plain}_{number}" for number in count(1))
    return next(mission / each for each in names if not _TAKEN.fullmatch(each) and not (mission / each).exists())

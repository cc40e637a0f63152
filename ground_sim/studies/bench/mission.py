"""What a pass costs the station as its mission grows. No payload runs, and no map is rebuilt: those cost the same."""

import json
import math
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flight_app.rules import Verdict
from ground_sim.results.index import write_index
from ground_sim.station.board import StoredCube, note_cubes
from ground_sim.station.folder import open_mission
from ground_sim.station.mission import Mission

STORE, MANY = 7, 10_000
_A_PASS, _PASSES, _ON_BOARD, _FINDS = 5, 5, 30, 4
_APART = 1800  # seconds, between captures
_BEGAN = 1_600_000_000


def _card(number: int) -> dict[str, Any]:
    north, east = round(60 * math.sin(number), 2), number * 47 % 340 - 170
    ring = [[east + x, north + y] for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1))]
    classes = {"Water": "#3a78c9", "Land": "#46a860", "Cloud": "#f4f4f0"}
    is_poor, has_finds = number % 20 == 2, number % 4 == 3
    return {
        "lines": 100, "samples": 100, "source": "model", "name": None, "time": None, "picture": None,
        "fit": "poor" if is_poor else "good", "fit_score": 0.25 if is_poor else 0.8, "verdict": None,
        "classes": [{"name": name, "colour": colour, "pixels": 3000} for name, colour in classes.items()],
        "unknown_pixels": 1000, "novel_pixels": 40 * has_finds, "finds": _FINDS * has_finds,
        "place": [north, east], "footprint": {"type": "Polygon", "coordinates": [ring]},
    }  # fmt: skip


def _add_capture(mission: Mission, number: int, changes: dict[str, Any]) -> None:
    record, card, taken = mission.record, _card(number) | changes, _BEGAN + number * _APART
    (folder := mission.folder / f"capture-{number}-run-{number}").mkdir()
    (folder / "report.html").touch()
    if card["finds"]:
        find = {"properties": {"pixels": 10}, "geometry": {"type": "Point", "coordinates": card["place"][::-1]}}
        (folder / "finds.geojson").write_text(json.dumps({"features": [find] * card["finds"]}))
    mission.note_written((STORE, number, number), folder.name, True, card)
    judged = {"fit": card["fit"], "priority": "normal", "cube": "keep", "line": "no rule", "stamp": taken}
    record.change("set headline", STORE, number, taken, json.dumps(judged))
    for step, name in enumerate(("capture_started", "capture_stored", "capture_judged")):
        record.change("add event", taken + step, step, STORE, number, "info", name, f"capture={number}", taken + step)
        record.change("add state", taken + step, STORE, taken + step, 2**14, 2**16, 5, min(number, _ON_BOARD), 0)
    record.change("note pass", taken + 60, taken + 400)


def work_a_pass(folder: Path, captures: int, **card: Any) -> None:
    """It brings so many new captures, and the oldest cubes go."""
    with open_mission(folder) as (mission, _):
        mission.log.store, first = STORE, mission.record.value("last serial") + 1
        for number in range(first, first + captures):
            _add_capture(mission, number, card)
        kept = range(1, first + captures)[-_ON_BOARD:]
        note_cubes(mission, [StoredCube(number, Verdict(), False, True) for number in kept])
        mission.secure()
        write_index(mission)


def as_it_grows(length: float) -> Iterator[tuple[str, dict[str, float]]]:
    with tempfile.TemporaryDirectory(prefix="anchorline-") as temporary:
        folder, count = Path(temporary), 0
        for wanted in sorted({_A_PASS, round(MANY * length / 10), round(MANY * length)}):
            work_a_pass(folder, added := max(wanted - count, 0))
            seconds = []
            for _ in range(_PASSES):
                started = time.perf_counter()
                work_a_pass(folder, _A_PASS)
                seconds.append(time.perf_counter() - started)
            size = (folder / "index.html").stat().st_size
            yield (
                f"a mission of {count + added:,} captures",
                {"a pass's seconds": statistics.median(seconds), "index bytes": size},
            )
            count += added + _PASSES * _A_PASS

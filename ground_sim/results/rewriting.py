"""A run's folder with another place. There may be no recording to rebuild it from, so it is read from its own files."""

import json
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flight_app.base.errors import InputError
from flight_app.protocol.novelty import Finds
from ground_sim.inputs.place_file import NAME, KeptPlace
from ground_sim.results.outcome import Outcome
from ground_sim.results.page.stored import StoredPage
from ground_sim.results.writer import Report, write_outcome

_PLACED = (
    "labels.tif", "labels.tif.aux.xml", "labels.img", "labels.hdr", "labels.img.aux.xml", "anchors.geojson",
    "finds.geojson", NAME, "report.html", "report.json",
)  # fmt: skip
_ON_THE_OLD_PLACE = re.compile(
    "the rasters cannot hold|an ENVI header cannot hold|there is no GeoTIFF|the capture's place"
)


def read_report(folder: Path) -> Report:
    """Raises InputError unless it is a run's."""
    try:
        report: Report = json.loads((folder / "report.json").read_bytes())
        int(report["lines"]), int(report["samples"]), list(report["classes"])
    except OSError as error:
        raise InputError(f"{folder} is not a run's folder: report.json: {error.strerror}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / 'report.json'} is damaged, or is not the report of a map") from error
    return report


def _finds(listed: list[dict[str, Any]]) -> Finds:
    """Without their spectra and pictures, which only the page shows."""
    rows = np.array([[find[key] for key in ("line", "sample", "pixels", "novelty")] for find in listed]).reshape(-1, 4)
    count, nearest = len(rows), np.array([find["nearest"] for find in listed], int)
    chips = np.zeros((count, 1, 1, 3), np.uint8)
    return Finds(rows, nearest, np.zeros(0, int), np.zeros((count, 2, 0)), chips, np.zeros((count, 2), int))


def _outcome(folder: Path, report: Report, page: dict[str, Any]) -> Outcome:
    """As much of it as the placed files show. The anchors are the page's, since people fill in `anchors.csv`."""
    shape, classes = (report["lines"], report["samples"]), report["classes"]
    unnamed = "cluster" if report["source"] == "clusters" else "class"
    names = {each["class"]: each["name"] for each in classes if each["name"] != f"{unnamed} {each['class']}"}
    numbers, answers = {name: number for number, name in names.items()}, [each["answer"] for each in page["anchors"]]
    anchors = [(a["line"], a["sample"], numbers.get(a["answer"]) or int(a["answer"] or 0)) for a in page["anchors"]]
    outcome = Outcome(np.zeros(shape, np.uint8), np.array(anchors, int).reshape(-1, 3), names=names)
    outcome.source = report["source"]
    outcome.keeps_numbers = any(text and text not in numbers and int(text) in names for text in answers)
    outcome.facts = {key: report[key] for key in ("finds",) if key in report}
    outcome.finds = _finds(page["finds"]["list"]) if page.get("finds") else None
    if "strip" in report.get("withheld", ()):
        outcome.pixels = {0: report["unknown_pixels"]} | {each["class"]: each["pixels"] for each in classes}
    else:
        outcome.labels = np.load(folder / "labels.npy")
        if outcome.labels.shape != shape or outcome.labels.dtype != np.uint8:
            raise ValueError("labels.npy is not the map of report.json")
    return outcome


def _with_place(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    def is_of_place(key: str) -> bool:
        return key == "footprint" or key.endswith("km2")

    kept = {key: value for key, value in old.items() if not is_of_place(key)}
    return kept | {key: value for key, value in new.items() if is_of_place(key)}


def _updated(report: Report, placed: Report) -> Report:
    report, by_number = _with_place(report, placed), {each["class"]: each for each in placed["classes"]}
    report["classes"] = [_with_place(each, by_number.get(each["class"], {})) for each in report["classes"]]
    report["notes"] = [note for note in report["notes"] if not _ON_THE_OLD_PLACE.match(note)] + placed["notes"]
    if isinstance(report.get("capture"), int):  # its number, while nothing else was known of it
        report["capture_number"] = report.pop("capture")
    report["capture"] = report.get("capture", {}) | placed.get("capture", {})
    return report


@contextmanager
def rewritten(folder: Path, place: KeptPlace) -> Iterator[Report]:
    """Its new report. The new files take the place of the old if the block ends well. Raises InputError."""
    report = read_report(folder)
    try:
        page = StoredPage.read(folder)
        outcome = _outcome(folder, report, page.data)
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError, EOFError) as error:
        raise InputError(f"report.html or labels.npy in {folder} is damaged: write the run again") from error
    outcome.take_given(place)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".placing") as name:
        staging = Path(name)
        report = _updated(report, write_outcome(staging, outcome, time.monotonic()))
        (staging / "report.html").write_bytes(page.with_data(report=report))
        (staging / "report.json").write_text(json.dumps(report, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
        (staging / NAME).write_bytes(replace(place, capture=report.get("capture_number"), run=report.get("run")).dump())
        yield report
        for each in _PLACED:
            if (staging / each).exists():
                (staging / each).replace(folder / each)
            else:  # GDAL would prefer the old control points in an .aux.xml to the header's new place
                (folder / each).unlink(missing_ok=True)

"""Writes an outcome's files. docs/results.md describes them."""

import csv
import json
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from flight_app import __version__
from flight_app.base.limits import STRIP_LINES
from flight_app.inputs.answers import as_cell
from ground_sim.inputs import place_file, placing
from ground_sim.inputs.places import has_gdal, is_on_earth
from ground_sim.results import gis, page
from ground_sim.results.areas import class_areas, footprint
from ground_sim.results.colours import class_colours, palette
from ground_sim.results.outcome import Outcome, rebuild
from ground_sim.results.pictures import map_picture
from ground_sim.results.scores import accuracy
from ground_sim.station.mission import Mission

Report = dict[str, Any]
_FIND_COLUMNS = "line", "sample", "pixels", "novelty"


def _report(outcome: Outcome, seconds: float) -> Report:
    labels = outcome.labels
    pixels = np.bincount(labels.ravel(), minlength=256)
    if outcome.pixels:
        pixels = np.array([outcome.pixels.get(number, 0) for number in range(256)])
    present = [*np.flatnonzero(pixels), *outcome.anchors[:, 2], *outcome.names]
    classes = sorted(set(map(int, present)) - {0})
    colours = class_colours(classes, outcome.names)
    unnamed = "cluster" if outcome.source == "clusters" else "class"
    answered = int(np.count_nonzero(outcome.anchors[:, 2]))
    report = {
        "format": 1,
        "software": __version__,
        "ground_software": __version__,
        "lines": labels.shape[0],
        "samples": labels.shape[1],
        "bands": outcome.bands,
        "features": outcome.features,
        "source": outcome.source,
        "seconds": round(seconds, 3),
        "anchors": len(outcome.anchors),
        "labels_used": answered if outcome.labels_used is None else outcome.labels_used,
        "doubted_labels": [
            dict(zip(("line", "sample", "class", "suggested"), row, strict=True)) for row in outcome.doubted
        ],
        "unknown_pixels": int(pixels[0]),
        "classes": [
            {"class": n, "name": outcome.names.get(n, f"{unnamed} {n}"), "colour": colours[n], "pixels": int(pixels[n])}
            for n in classes
        ],
        "lost_strips": [
            {
                "strip": n,
                "first_line": n * STRIP_LINES,
                "lines": min(STRIP_LINES, len(labels) - n * STRIP_LINES),
            }
            for n in outcome.lost_strips
        ],
        "notes": outcome.notes,
        **outcome.facts,
    }
    if not outcome.pixels and (areas := class_areas(labels, outcome.placement)):  # counts alone do not say where
        _add_areas(report, areas)
    if outcome.capture is not None:
        report["capture"] = report["capture_number"] = outcome.capture
    if known := outcome.metadata.as_map():
        report["capture"] = known
    if outcome.placement and (outline := footprint(outcome.placement, labels.shape)):
        report["footprint"] = outline
    if outcome.truth is not None:
        report["accuracy"] = asdict(accuracy(labels, outcome.truth))
        spare = (colour for colour in palette() if colour not in colours.values())
        report["truth_only_classes"] = [
            {"class": n, "name": name, "colour": next(spare)} for n, name in sorted(outcome.truth_only.items())
        ]
    return report


def _add_areas(report: Report, areas: dict[int, float]) -> None:
    rounded = {number: float(f"{area:.6g}") for number, area in areas.items()}
    report["unknown_area_km2"] = rounded[0]
    for entry in report["classes"]:
        entry["area_km2"] = rounded.get(entry["class"], 0.0)


def _write_finds(folder: Path, outcome: Outcome) -> None:
    rows = outcome.finds.rows if outcome.finds else np.zeros((0, 4))
    np.savetxt(folder / "finds.csv", rows, "%d", ",", header=",".join(_FIND_COLUMNS), comments="")
    if outcome.placement and is_on_earth(outcome.placement):
        finds = [dict(zip(_FIND_COLUMNS, row, strict=True)) for row in np.array(rows, int).tolist()]
        gis.write_points(folder / "finds.geojson", finds, outcome.placement, outcome.labels.shape)


def _write_anchors(path: Path, outcome: Outcome) -> None:
    # A byte-order mark makes spreadsheets read names rightly; without names it would only trip scripts.
    plain = all(name.isascii() for name in outcome.names.values())
    with path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as file:
        rows = csv.writer(file, lineterminator="\n")
        heading, made_for = (["made_for"], [outcome.made_for]) if outcome.made_for else ([], [])
        rows.writerow(["anchor", "line", "sample", "class", *heading])
        for anchor, (line, sample, number) in enumerate(outcome.anchors.tolist()):
            rows.writerow([anchor, line, sample, as_cell(outcome.answer_text(number)), *made_for])


def _write_rasters(folder: Path, outcome: Outcome, report: Report, colours: dict[int, str]) -> None:
    given = {0: "unknown"} | {entry["class"]: entry["name"] for entry in report["classes"]}
    names = [given.get(number, f"unused {number}") for number in range(max(given) + 1)]
    shape, placement = outcome.labels.shape, outcome.placement
    raster = outcome.labels, names, colours, placement
    notes = [gis.write_envi(folder / "labels.img", *raster)]
    if placement and not has_gdal():
        notes.append("there is no GeoTIFF, since rasterio is not installed here")
    else:
        gis.write_geotiff(folder / "labels.tif", *raster)
        notes.append(placing.note_on_control_points(placement, shape) if placement else "")
    if placement and is_on_earth(placement) and len(outcome.anchors):
        rows: list[dict[str, int | str]] = [
            {"anchor": anchor, "line": line, "sample": sample, "class": outcome.answer_text(number)}
            for anchor, (line, sample, number) in enumerate(outcome.anchors.tolist())
        ]
        gis.write_points(folder / "anchors.geojson", rows, placement, shape)
    report["notes"] += filter(None, notes)


def write_outcome(folder: Path, outcome: Outcome, started: float) -> Report:
    """`started` is the run's start, by `time.monotonic`."""
    report = _report(outcome, time.monotonic() - started)
    colours = class_colours([entry["class"] for entry in report["classes"]], outcome.names)
    if not outcome.pixels:
        np.save(folder / "labels.npy", outcome.labels)
        map_picture(outcome.labels, colours).save(folder / "labels.png")
        _write_rasters(folder, outcome, report, colours)
    _write_anchors(folder / "anchors.csv", outcome)
    for name in ("confidence", "novelty", "novel"):
        if (array := getattr(outcome, name)) is not None:
            np.save(folder / f"{name}.npy", array)
    if outcome.finds or report.get("finds") == 0:
        _write_finds(folder, outcome)
    if place := outcome.kept_place:
        (folder / place_file.NAME).write_bytes(place.dump())
    if outcome.model:
        (folder / "model.bin").write_bytes(outcome.model)
    colours |= {entry["class"]: entry["colour"] for entry in report.get("truth_only_classes", ())}
    (folder / "report.html").write_text(page.render(outcome, report, colours), encoding="utf-8")
    (folder / "report.json").write_text(json.dumps(report, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    return report


def write_mission(folder: Path, mission: Mission, started: float) -> list[Report]:
    """The capture with the newest map goes in `folder`, and each of the others in a folder within it."""
    for run in mission.runs.values():
        if model := run.single("model"):
            (folder / f"model-{run.number}.bin").write_bytes(model)
    reports, captures = [], mission.captures()
    for runs in captures:
        place = folder
        if runs is not captures[-1]:
            place = folder / f"capture-{runs[0].capture}"
            place = place.with_name(f"{place.name}-{runs[0].store}") if place.exists() else place
            place.mkdir()
        reports.append(write_outcome(place, rebuild(mission, runs), started))
    return reports

"""`report.html`: one file that needs no network. Its data is JSON, and its scripts only ever set text."""

import base64
import hashlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from flight_app.base.arithmetic import ceil_div
from ground_sim.results import colours as palettes
from ground_sim.results import next_steps
from ground_sim.results.outcome import Outcome
from ground_sim.results.page.class_rules import class_rules, palette
from ground_sim.results.page.stored import as_script
from ground_sim.results.page.telemetry import telemetry
from ground_sim.results.pictures import map_picture

_LABELLING = "storage.js", "classes.js", "answers.js", "choices.js", "labelling.js"
_SCRIPTS = (
    "dom.js",
    "capture.js",
    "viewer.js",
    "charts.js",
    *_LABELLING,
    "finds.js",
    "sections.js",
    "legend.js",
    "next.js",
)
_MAX_SIDE = 4096  # browsers refuse much larger canvases


def _data_url(picture: Image.Image) -> str:
    picture.save(buffer := io.BytesIO(), "PNG", compress_level=3)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _layer(labels: np.ndarray, colours: Mapping[int, str]) -> dict[str, Any]:
    step = ceil_div(max(labels.shape), _MAX_SIDE)
    return {"url": _data_url(map_picture(labels[::step, ::step], colours)), "step": step}


def _anchors(outcome: Outcome) -> dict[str, Any]:
    groups = outcome.labels if outcome.clusters is None else outcome.clusters
    pixels, bands, values = outcome.spectra or (np.zeros((0, 2), int), np.zeros(0, int), np.zeros((0, 0)))
    spectra = {
        tuple(pixel): _rounded(spectrum) for pixel, spectrum in zip(pixels.tolist(), values.tolist(), strict=True)
    }
    chips = {
        pixel: {
            "url": _data_url(Image.fromarray(picture)),
            "at": np.subtract(pixel, corner).tolist(),
            "size": picture.shape[:2],
        }
        for pixel, corner, picture in outcome.chips
    }
    suggested = {(line, sample): outcome.answer_text(number) for line, sample, _, number in outcome.doubted}
    listed = [
        {
            "line": line,
            "sample": sample,
            "answer": outcome.answer_text(number),
            "group": int(groups[line, sample]),
            "spectrum": spectra.get((line, sample)),
            "chip": chips.get((line, sample)),
            "suggested": suggested.get((line, sample)),
            "isNew": n >= len(outcome.anchors) - outcome.asked,
        }
        for n, (line, sample, number) in enumerate(outcome.anchors.tolist())
    ]
    return {"anchors": listed, "classRules": class_rules(), **_axis(outcome, bands)}


def _identity(outcome: Outcome) -> str:
    """Unsaved answers are kept under this: the same for every page of one capture, and for no other capture."""
    capture = outcome.store, outcome.capture, outcome.made_for, outcome.file, outcome.labels.shape
    scene = b"" if outcome.made_for else (outcome.quick_look or (1, outcome.labels))[1].tobytes()
    return hashlib.sha256(repr(capture).encode() + scene).hexdigest()


def _axis(outcome: Outcome, bands: np.ndarray) -> dict[str, Any]:
    wavelengths = outcome.metadata.wavelengths or ()
    if len(wavelengths) <= bands.max(initial=0):
        return {"axis": bands.tolist(), "axisName": "band"}
    return {"axis": [wavelengths[band] for band in bands.tolist()], "axisName": "wavelength, nm"}


def _rounded(spectrum: list[float]) -> list[float | None]:
    return [float(f"{value:.5g}") if np.isfinite(value) else None for value in spectrum]


def _finds(outcome: Outcome) -> dict[str, Any] | None:
    if not (finds := outcome.finds):
        return None
    listed = [
        dict(zip(("line", "sample", "pixels", "novelty"), row, strict=True))
        | {"nearest": int(finds.nearest[n]), "spectra": list(map(_rounded, finds.spectra[n].tolist()))}
        | {"chip": _data_url(Image.fromarray(finds.chips[n])), "at": finds.within_chips[n].tolist()}
        for n, row in enumerate(finds.rows.tolist())
    ]
    return {"list": listed, "chipSize": finds.chips.shape[1:3], **_axis(outcome, finds.bands)}


def _novel_overlay(novel: np.ndarray) -> dict[str, Any]:
    """Transparent but for the novel pixels. However large the map, a single one still shows."""
    step = ceil_div(max(novel.shape), _MAX_SIDE)
    for axis in (0, 1):
        novel = np.logical_or.reduceat(novel, np.arange(0, novel.shape[axis], step), axis)
    picture = map_picture(novel.view(np.uint8), {0: "#000000", 1: palettes.NOVEL})
    picture.info["transparency"] = bytes([0, 170])
    return {"url": _data_url(picture), "step": step}


def _known(outcome: Outcome, report: dict[str, Any]) -> list[dict[str, str]]:
    """The classes that the page offers for labelling."""
    if offered := outcome.offered:
        colours = palettes.class_colours(offered.classes, offered.names)
        return [
            {"text": offered.names.get(n, str(n)), "name": offered.name(n), "colour": colours[n]}
            for n in offered.classes
        ]
    return [
        {"text": outcome.answer_text(entry["class"]), "name": entry["name"], "colour": entry["colour"]}
        for entry in report["classes"]
        if outcome.source != "clusters"
    ]


def _layers(outcome: Outcome, colours: Mapping[int, str]) -> dict[str, Any]:
    layers = {} if outcome.pixels else {"Map": _layer(outcome.labels, colours)}
    if outcome.clusters is not None:
        layers["Clusters"] = _layer(
            outcome.clusters, palettes.class_colours(range(1, int(outcome.clusters.max()) + 1), {})
        )
    if outcome.truth is not None:
        layers["Truth"] = _layer(outcome.truth, colours)
    greys = {level: f"#{bytes([level] * 3).hex()}" for level in range(256)}
    if outcome.confidence is not None:
        layers["Confidence"] = _layer(outcome.confidence, greys)
    elif outcome.coarse_confidence:
        step, confidence = outcome.coarse_confidence
        layers["Confidence"] = _layer(confidence, greys) | {"step": step}
    if outcome.novelty is not None:
        layers["Novelty"] = _layer(outcome.novelty, greys)
    return layers


def _next(outcome: Outcome, report: dict[str, Any]) -> dict[str, Any]:
    """The names under which the page saves, and what to run then. A station adds the commands for its captures."""
    steps: next_steps.Steps = {}
    labels = "labels.csv"
    if outcome.local:
        labels, steps = outcome.local.labels_file, outcome.local.steps()
    elif outcome.file and outcome.recording:
        labels = next_steps.labels_file(outcome.file, outcome.recording.absolute().parent.name)
        model = outcome.source, report.get("model_checksum")
        steps = next_steps.for_processed(outcome.recording, outcome.file, *model, labels)
    elif outcome.capture:
        labels = next_steps.labels_file("capture", outcome.capture, "run", report.get("run"))
        if not outcome.made_for:
            steps = next_steps.for_on_board(
                ["--config", "payload.toml"], outcome.capture, labels, outcome.applied, report
            )
    return {"labelsFile": labels, "moreLabelsFile": next_steps.more_labels_file(labels), "next": steps}


def render(outcome: Outcome, report: dict[str, Any], colours: Mapping[int, str]) -> str:
    step, picture = outcome.quick_look or (1, None)
    data = {
        "report": report,
        "identity": _identity(outcome),
        "madeFor": outcome.local.mark if outcome.local else outcome.made_for,
        "cube": outcome.local and outcome.local.cube.name,
        **_next(outcome, report),
        "layers": _layers(outcome, colours),
        "picture": None if picture is None else {"url": _data_url(Image.fromarray(picture)), "step": step},
        "novel": _novel_overlay(outcome.novel) if outcome.novel is not None and outcome.novel.any() else None,
        "finds": _finds(outcome),
        "groupsAreClusters": outcome.clusters is not None or outcome.source == "clusters",
        "known": _known(outcome, report),
        "isInAMission": outcome.is_in_a_mission,
        "palette": palette(),
        "telemetry": telemetry(outcome),
        **_anchors(outcome),
    }

    def asset(name: str) -> str:
        return Path(__file__).with_name(name).read_text(encoding="utf-8")

    page = (
        asset("page.html")
        .replace("/* style */", asset("page.css") + asset("next.css"))
        .replace("/* scripts */", "".join(map(asset, _SCRIPTS)))
    )
    return page.replace("/* data */", as_script(data))

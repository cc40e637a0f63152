"""The result of one capture, from the pipeline itself or rebuilt from packets."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import STRIP_LINES
from flight_app.base.metadata import Metadata
from flight_app.classifier.preview import Chip
from flight_app.protocol import codec, products
from flight_app.rules import Findings
from ground_sim.inputs import Cube
from ground_sim.inputs.method import FEW_ANSWERS, Method
from ground_sim.results.scores import paired_by_overlap, renumbered_truth
from ground_sim.station.archive import Archive
from ground_sim.station.assembly import RunProducts

T = TypeVar("T")


@dataclass
class Outcome:
    labels: np.ndarray  # (lines, samples) uint8
    anchors: np.ndarray  # (m, 3) line, sample, class
    bands: int | None
    features: str | None
    source: str | None  # of the classes: clusters, labels or model
    names: dict[int, str] = field(default_factory=dict)
    keeps_numbers: bool = False  # the names only explain numbers that were given, as by a ground truth
    notes: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # go into report.json as they are
    lost_strips: list[int] = field(default_factory=list)
    clusters: np.ndarray | None = None  # the map that came before the labels
    confidence: np.ndarray | None = None
    model: bytes | None = None
    quick_look: tuple[int, np.ndarray] | None = None
    spectra: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    chips: list[Chip] = field(default_factory=list)
    coarse_confidence: tuple[int, np.ndarray] | None = None  # the step between its pixels, and its values
    labels_used: int | None = None  # if it is not known, every answer counts
    doubted: list[list[int]] = field(default_factory=list)  # line, sample, class and suggested class
    archive: Archive | None = None
    cube: Cube | None = None
    truth: np.ndarray | None = None
    metadata: Metadata = field(default_factory=Metadata)
    capture: int | None = None  # its number on board
    made_for: str = ""  # goes into label files, so that they cannot be sent up for another capture
    store: int | None = None  # on board
    file: str | None = None  # the name of a stored capture's file or folder
    offered: Findings | None = None  # for labelling clusters: the classes of the model that was applied before
    is_in_a_mission: bool = False

    @property
    def classes(self) -> Findings:
        return Findings(dict.fromkeys(np.unique(self.anchors[:, 2]).tolist(), 0), self.names, self.source or "clusters")

    def answer_text(self, number: int) -> str:
        """What a label file must say to mean this class."""
        return self.names[number] if number in self.names and not self.keeps_numbers else str(number or "")


def _read(run: RunProducts, kind: str, decode: Callable[[bytes], T], notes: list[str], part: int = 0) -> T | None:
    try:
        return decode(data) if (data := run.whole[kind].get(part)) else None
    except InputError as error:
        notes.append(f"the {kind} of run {run.number} was not used: {error}")
        return None


def _newest(runs: list[RunProducts], kind: str, decode: Callable[[bytes], T], notes: list[str]) -> T | None:
    return next(filter(None, (_read(run, kind, decode, notes) for run in reversed(runs))), None)


def _spectra(runs: list[RunProducts], notes: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Each round of labels brings those of its new pixels."""
    sets = [found for run in runs if (found := _read(run, "spectra", products.decode_spectra, notes))]
    sets = [each for each in sets if np.array_equal(each[1], sets[-1][1])]
    return (np.vstack([each[0] for each in sets]), sets[-1][1], np.vstack([each[2] for each in sets])) if sets else None


def _map(run: RunProducts, summary: products.Summary | None, notes: list[str]) -> tuple[np.ndarray, list[int]]:
    """The map, and the strips that it lacks."""
    labels = np.zeros((summary.lines, summary.samples), np.uint8) if summary else None
    placed = set()
    for part, data in run.whole["strip"].items():
        try:
            strip = codec.decode_strip(data)
        except InputError as error:
            notes.append(f"strip {part} was not used: {error}")
            continue
        shape = strip.map_lines, strip.labels.shape[1]
        labels = np.zeros(shape, np.uint8) if labels is None else labels
        if labels.shape == shape:
            labels[strip.first_line : strip.first_line + STRIP_LINES] = strip.labels
            placed.add(strip.first_line // STRIP_LINES)
    if labels is None:
        raise InputError(f"nothing of run {run.number} can be read: {'; '.join(notes)}")
    return labels, sorted(set(range(codec.strip_count(len(labels)))) - placed)


def rebuild(archive: Archive, runs: list[RunProducts]) -> Outcome:
    """From the runs of one capture, oldest first. The newest gives the map."""
    notes: list[str] = []
    mapped = [(run, _read(run, "summary", products.Summary.decode, notes)) for run in runs if run.has_map]
    run, summary = mapped[-1]
    labels, lost = _map(run, summary, notes)
    anchors = _newest(runs, "anchors", products.decode_labels, notes)
    rows = anchors[0] if anchors else np.zeros((0, 3), np.int64)
    outcome = Outcome(
        labels,
        rows[(rows[:, :2] < labels.shape).all(axis=1)],
        None,
        None,
        None,
        notes=notes,
        lost_strips=lost,
        archive=archive,
        capture=run.capture,
        store=run.store,
    )
    outcome.facts = {
        "run": run.number,
        "downlink_bytes": archive.size,
        "map_bytes": sum(map(len, run.whole["strip"].values())),
        "link": archive.link_report(),
    }
    if summary:
        outcome.bands, outcome.features, outcome.source = summary.bands, summary.features, summary.source
        outcome.names, outcome.metadata = summary.names, summary.capture
        outcome.file = summary.file
        outcome.facts |= {
            "theta": summary.theta,
            "model": summary.model,
            "mean_confidence": summary.confidence,
            "screening": summary.screening,
        }
        outcome.labels_used, outcome.doubted = summary.labels_used, summary.doubted or []
        if summary.fit:
            outcome.facts |= {"fit": summary.fit, "fit_score": summary.fit_score}
        if summary.decided_by:
            outcome.facts["decided_by"] = summary.decided_by
        if summary.verdict:
            outcome.facts["verdict"] = summary.verdict.as_map()
        if summary.note:
            notes.append(summary.note)
    else:
        notes.append("the summary did not arrive")
    if lost:
        notes.append(f"strips that did not arrive are unknown: {', '.join(map(str, lost))}")
    if earlier := [pair for pair in mapped[:-1] if pair[1] and pair[1].source == "clusters"]:
        clusters = _map(*earlier[-1], notes)[0]
        outcome.clusters = clusters if clusters.shape == labels.shape else None
    applied = [pair[1] for pair in mapped[:-1] if pair[1] and pair[1].source == "model"]
    if applied and outcome.source == "clusters":
        outcome.offered = applied[-1].findings
        notes.append(f"model {applied[-1].model} had a {applied[-1].fit} fit here: label the anchors, and extend it")
    outcome.quick_look = _newest(runs, "quicklook", products.decode_quick_look, notes)
    outcome.spectra = _spectra(runs, notes)
    outcome.coarse_confidence = _read(run, "confidence", products.decode_confidence, notes)
    for each in runs:
        outcome.chips += filter(None, (_read(each, "chip", products.decode_chip, notes, n) for n in each.whole["chip"]))
    return outcome


def complete(outcome: Outcome, method: Method, cube: Cube) -> Outcome:
    """Add what only the ground knows."""
    outcome.cube, outcome.truth, outcome.keeps_numbers = cube, method.truth, method.truth is not None
    if method.model and method.truth is not None and method.truth_names:  # its classes go by the model's numbers
        outcome.truth, outcome.names = renumbered_truth(method.truth, method.truth_names, outcome.names)
    elif method.truth_only_scores and method.truth is not None and outcome.names:
        outcome.truth, note = paired_by_overlap(method.truth, outcome.labels, outcome.names)
        outcome.notes += [note] if note else []
    answered = np.count_nonzero(outcome.anchors[:, 2])
    if method.truth_answers and answered < FEW_ANSWERS * method.settings.anchors and answered < len(outcome.anchors):
        outcome.notes.append(
            f"the truth has a class for only {answered} of the anchors, so the map may be poor:"
            " `classify` with the truth as --anchor-mask picks them where it is known"
        )
    outcome.notes = [*cube.notes, *(method.labels.notes if method.labels else ()), *method.notes, *outcome.notes]
    outcome.facts |= {
        "seed": method.settings.seed,
        "raw_bytes": int(np.prod(cube.shape, dtype=np.int64)) * cube.stored_type.itemsize,
    }
    return outcome

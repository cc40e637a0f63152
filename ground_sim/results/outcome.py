"""The result of one capture, from the pipeline itself or rebuilt from packets."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import STRIP_LINES
from flight_app.base.metadata import Metadata
from flight_app.classifier.model.file import load_model
from flight_app.classifier.preview import Chip
from flight_app.inputs.cube import Georeference
from flight_app.protocol import codec
from flight_app.protocol.kinds import KINDS
from flight_app.protocol.novelty import Finds
from flight_app.protocol.place import Place
from flight_app.protocol.products import Summary
from flight_app.rules import Findings
from ground_sim.inputs import Cube
from ground_sim.inputs.carried import placement_from
from ground_sim.inputs.method import FEW_ANSWERS, Method
from ground_sim.inputs.place_file import KeptPlace
from ground_sim.inputs.places import centre_of, has_gdal
from ground_sim.inputs.truth import Truth
from ground_sim.results.next_steps import LocalRun
from ground_sim.results.pairing import Legend, pair
from ground_sim.results.scores import confusion_matrix
from ground_sim.station.assembly import RunProducts
from ground_sim.station.mission import Mission
from ground_sim.station.places import given_place

MUCH_UNKNOWN = 0.05  # of a truth
NOT_PLACED_HERE = "the capture's place is only kept, since rasterio is not installed here: `decode` places it later"

Contents = dict[str, dict[int, Any]]  # the products of a run, decoded, by kind and part


@dataclass
class Outcome:
    labels: np.ndarray  # (lines, samples) uint8
    anchors: np.ndarray  # (m, 3) line, sample, class
    bands: int | None = None
    features: str | None = None
    source: str | None = None  # of the classes: clusters, labels or model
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
    asked: int = 0  # how many of the anchors, at their end, were newly asked about after the labels
    doubted: list[list[int]] = field(default_factory=list)  # line, sample, class and suggested class
    mission: Mission | None = None
    cube: Cube | None = None
    truth: np.ndarray | None = None  # in the map's numbers
    truth_only: dict[int, str] = field(default_factory=dict)  # the names of its classes that the map lacks
    metadata: Metadata = field(default_factory=Metadata)
    placement: Georeference | None = None
    placed_by: tuple[str, ...] = ()  # the files that gave the place, if it was given after the fact
    capture: int | None = None  # its number on board
    made_for: str = ""  # goes into label files, so that they cannot be sent up for another capture
    store: int | None = None  # on board
    file: str | None = None  # the name of a stored capture's file or folder
    offered: Findings | None = None  # for labelling clusters: the classes of the model that was applied before
    applied: int | None = None  # the number on board of the model that was last applied to it
    local: LocalRun | None = None
    recording: Path | None = None  # that it was decoded from
    is_in_a_mission: bool = False
    novelty: np.ndarray | None = None  # (lines, samples) uint8; only where the map was made
    novel: np.ndarray | None = None  # (lines, samples) bool
    finds: Finds | None = None
    pixels: dict[int, int] | None = None  # by class, if the map itself was withheld; `labels` is then blank

    @property
    def classes(self) -> Findings:
        return Findings(dict.fromkeys(np.unique(self.anchors[:, 2]).tolist(), 0), self.names, self.source or "clusters")

    def place_by(self, placement: Georeference | None) -> None:
        """A centre that the capture has stated stays."""
        self.placement = placement
        self.metadata = replace(self.metadata, place=self.metadata.place or centre_of(placement, self.labels.shape))

    def take_given(self, place: KeptPlace) -> None:
        """It corrects all that the capture has stated, the centre too."""
        self.placement, self.placed_by = place.placement, place.given_by
        centre = centre_of(place.placement, self.labels.shape)
        self.metadata = replace(self.metadata, place=centre or self.metadata.place)

    @property
    def kept_place(self) -> KeptPlace | None:
        if not self.placement:
            return None
        shape = len(self.labels), self.labels.shape[1]
        return KeptPlace(self.placement, shape, self.placed_by, self.capture, self.facts.get("run"))

    def answer_text(self, number: int) -> str:
        """What a label file must say to mean this class."""
        return self.names[number] if number in self.names and not self.keeps_numbers else str(number or "")


def _decoded(run: RunProducts, notes: list[str]) -> Contents:
    contents: Contents = defaultdict(dict)
    for kind, parts in run.whole.items():
        for part, data in parts.items():
            try:
                contents[kind][part] = KINDS[kind].decode(data)
            except InputError as error:
                notes.append(f"{kind} {part} of run {run.number} was not used: {error}")
    return contents


def _map(run: Contents, notes: list[str]) -> tuple[np.ndarray, list[int]]:
    """The map, and the strips that it lacks."""
    shapes = [(each.lines, each.samples) for each in run["summary"].values()]
    if not (shapes := shapes or [(strip.map_lines, strip.labels.shape[1]) for strip in run["strip"].values()]):
        raise InputError(f"nothing of its map can be read: {'; '.join(notes)}")
    labels = np.zeros(shapes[0], np.uint8)
    lost = set(range(codec.strip_count(len(labels))))
    for strip in run["strip"].values():
        if labels.shape == (strip.map_lines, strip.labels.shape[1]):
            labels[strip.first_line : strip.first_line + STRIP_LINES] = strip.labels
            lost.discard(strip.first_line // STRIP_LINES)
    return labels, sorted(lost)


def _newly_asked(anchors: np.ndarray, earlier: np.ndarray) -> int:
    """They end the list. Pixels that were skipped have no answer either, but are among the `earlier`."""
    known = {(line, sample) for line, sample, _ in earlier.tolist()}
    is_new = [not number and (line, sample) not in known for line, sample, number in anchors.tolist()]
    return [*reversed(is_new), False].index(False)


def outcome_of(runs: list[Contents], notes: list[str], is_map_withheld: bool = False) -> Outcome:
    """From the runs of one capture, oldest first. The newest that has a map gives it."""

    def every(kind: str) -> list[Any]:
        return [content for run in runs for content in run[kind].values()]

    *earlier, run = [run for run in runs if run["summary"] or run["strip"]] or runs
    labels, lost = _map(run, notes)
    rows = every("anchors")[-1][0] if every("anchors") else np.zeros((0, 3), np.int64)
    outcome = Outcome(labels, rows[(rows[:, :2] < labels.shape).all(axis=1)], notes=notes, lost_strips=lost)
    if summary := run["summary"].get(0):
        _take_summary(outcome, summary)
    else:
        notes.append("the summary did not arrive")
        outcome.facts["software"] = "not known"
    if summary and is_map_withheld:
        outcome.pixels, outcome.lost_strips = summary.pixels, []
    elif lost:
        notes.append(f"strips that did not arrive are unknown: {', '.join(map(str, lost))}")
    if outcome.source == "labels":
        rounds = [each[0] for each in every("anchors") if not np.array_equal(each[0][:, :2], rows[:, :2])]
        outcome.asked = _newly_asked(outcome.anchors, rounds[-1] if rounds else rows[:0])
    by_source = {each["summary"][0].source: each for each in earlier if each["summary"]}
    if (
        (survey := by_source.get("clusters"))
        and survey["strip"]
        and (clusters := _map(survey, notes)[0]).shape == labels.shape
    ):
        outcome.clusters = clusters
    summaries = [each["summary"][0] for each in (*earlier, run) if each["summary"]]
    outcome.applied = next((each.model for each in reversed(summaries) if each.source == "model"), None)
    if "model" in by_source and outcome.source == "clusters":
        applied = by_source["model"]["summary"][0]
        outcome.offered = applied.findings
        notes.append(f"model {applied.model} had a {applied.fit} fit here: label the anchors, and extend it")
    if spectra := [each for each in every("spectra") if np.array_equal(each[1], every("spectra")[-1][1])]:
        pixels, bands, values = zip(*spectra, strict=True)  # each round of labels brings those of its new pixels
        outcome.spectra = np.vstack(pixels), bands[-1], np.vstack(values)
    outcome.quick_look, outcome.chips = [None, *every("quicklook")][-1], every("chip")
    outcome.coarse_confidence = run["confidence"].get(0)
    try:
        if every("place"):
            outcome.place_by(placement_from(every("place")[-1], labels.shape))
        elif summary and summary.outline and is_map_withheld:
            outcome.place_by(placement_from(Place.decode(summary.outline), labels.shape))
    except InputError as error:
        notes.append(f"the capture's place was not used: {error}")
    outcome.finds = run["finds"].get(0)
    if (mask := run["novel"].get(0)) and (mask.lines, mask.samples) == labels.shape:
        outcome.novel, outcome.facts["novel_step"] = mask.pixels(), mask.step
    elif summary and summary.novel_pixels == 0:
        outcome.novel = np.zeros(labels.shape, bool)
    return outcome


def _take_summary(outcome: Outcome, summary: Summary) -> None:
    outcome.bands, outcome.features, outcome.source = summary.bands, summary.features, summary.source
    outcome.names, outcome.metadata, outcome.file = summary.names, summary.capture, summary.file
    outcome.labels_used, outcome.doubted = summary.labels_used, summary.doubted or []
    outcome.notes += filter(None, [summary.note])
    keys = (
        "theta",
        "model",
        "model_checksum",
        "screening",
        "fit",
        "fit_score",
        "decided_by",
        "products",
        "novel_pixels",
        "finds",
        "fit_doubts",
    )
    facts = {key: getattr(summary, key) for key in keys} | {"software": summary.software or "1.2 or earlier"}
    facts |= {"mean_confidence": summary.confidence, "verdict": summary.verdict and summary.verdict.as_map()}
    outcome.facts |= {key: value for key, value in facts.items() if value is not None}


def rebuild(mission: Mission, runs: list[RunProducts]) -> Outcome:
    """From what came down of one capture, oldest run first."""
    notes: list[str] = []
    run = [run for run in runs if run.has_map][-1]
    outcome = outcome_of([_decoded(each, notes) for each in runs], notes, "strip" in run.withheld)
    outcome.mission, outcome.capture, outcome.store = mission, run.capture, run.store
    outcome.recording = mission.read_from
    outcome.facts |= {"run": run.number, "downlink_bytes": run.link_bytes, "link": mission.link_report()}
    take_given_place(outcome, mission.places_in, run.store, runs)
    if outcome.placement and not has_gdal():
        notes.append(NOT_PLACED_HERE)
    outcome.facts["map_bytes"] = sum(map(len, run.whole["strip"].values()))
    if run.withheld:
        outcome.facts["withheld"] = run.withheld
        how = "it is in withheld.bin" if outcome.file else f"`anchorline send resend-run {run.number}` brings it down"
        notes.append(f"the rules sent only the summary{' and the map' * (not outcome.pixels)}. As for the rest, {how}")
    return outcome


def take_given_place(outcome: Outcome, folder: Path | None, store: int, runs: list[RunProducts]) -> None:
    """If `anchorline place` has left one in that folder. A file that cannot be read must not cost the map."""
    try:
        if place := given_place(folder, store, runs[-1].capture, [run.number for run in runs]):
            outcome.take_given(place)
    except InputError as error:
        outcome.notes.append(f"the capture's place was not used: {error}")


def _as_taught(outcome: Outcome, method: Method, truth: Truth) -> Truth:
    """A truth that labelled the anchors is paired already: by the names that it gave, and else by number."""
    bare = [n for n in np.unique(truth.classes).tolist() if n and n not in method.names]
    taken = {n: outcome.names[n] for n in bare if not outcome.names.get(n, "0").isdigit()}
    if taken:
        listed = ", ".join(f"{number} as {name}" for number, name in taken.items())
        outcome.notes.append(
            f"the truth's classes have no names, so they taught the model's of those numbers: {listed}"
        )
    return Truth(truth.classes, method.names | taken, ())


def _take_truth(outcome: Outcome, method: Method, truth: Truth) -> None:
    classes = {*outcome.classes.classes, *(load_model(method.model).classes.tolist() if method.model else ())}
    legend = Legend()
    numbered = legend.numbered(_as_taught(outcome, method, truth) if method.truth_answers else truth, "the truth")
    pairing = pair(confusion_matrix(outcome.labels, numbered), legend, classes, outcome.names)
    outcome.truth = pairing.table[numbered]
    outcome.truth_only = {number: name for number, name in pairing.names.items() if number not in outcome.names}
    scored = outcome.labels[outcome.truth > 0]
    if (unknown := np.mean(scored == 0)) > MUCH_UNKNOWN:
        outcome.notes.append(f"{unknown:.0%} of the truth lies where the map is unknown, and counts as wrong")
    if method.truth_answers and 2 * (taught := np.count_nonzero(outcome.anchors[:, 2])) > len(scored):
        outcome.notes.append(
            f"{taught:,} of the truth's {len(scored):,} pixels taught the map, so the accuracy says little:"
            " give training pixels as --labels, and others as --truth"
        )
    outcome.notes += pairing.notes


def complete(outcome: Outcome, method: Method, cube: Cube) -> Outcome:
    """Add what only the ground knows."""
    outcome.cube, outcome.keeps_numbers = cube, method.truth_answers
    outcome.placement = cube.georeference or outcome.placement  # the file may have a place for every pixel
    if method.truth is not None and not outcome.pixels:  # or there is no map to score
        _take_truth(outcome, method, Truth(method.truth, method.truth_names, (), method.truth_codes))
    if method.labels:
        outcome.asked = _newly_asked(outcome.anchors, method.labels.rows)
    outcome.asked = min(outcome.asked, method.settings.ask)  # a truth may have had no answer for its last pixels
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

"""From the files that it is given to the files that it writes."""

import os
from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path

from flight_app.base.allocator import return_freed_memory
from flight_app.base.errors import InputError
from flight_app.base.names import name_key
from flight_app.base.value_class import value_class
from flight_app.classifier.common.streams import ArraySource
from flight_app.classifier.model.file import dump_model, load_model
from flight_app.classifier.sensor.observation import observe
from flight_app.classifier.settings import Settings
from flight_app.extracts.planning import NothingSelected, plan
from flight_app.extracts.planning import Request as ExtractRequest
from flight_app.inputs.files import read_calibration, read_model, read_rules
from flight_app.inputs.labels import read_labels
from flight_app.inputs.stored import open_on_board, reading_ahead
from flight_app.inputs.units import in_suitable_units
from flight_app.one_shot import recording
from flight_app.one_shot.folder import write_results
from flight_app.payload.store.judgement import Judgement
from flight_app.pipeline.finish import Circumstances
from flight_app.pipeline.process import Request, Result
from flight_app.pipeline.whole import map_whole
from flight_app.protocol.products import Summary

HYPSO_VALUES = {"sea": 0, "water": 0, "ocean": 0, "land": 1, "cloud": 2, "clouds": 2}
HYPSO_UNKNOWN = 255
_SHARES_SHOWN = 4


@value_class
class Task:
    capture: Path
    out: Path
    settings: Settings
    model: Path | None = None  # is applied; or, with labels, extended
    labels: Path | None = None
    calibration: Path | None = None
    rules: Path | None = None
    encoding: str | None = None
    in_hypso_values: bool = False
    class_field: str | None = None


def process_stored(task: Task) -> tuple[str, list[str]]:
    """Gives the line that sums it up, and any notes. The folder has been claimed. Raises InputError."""
    cube = open_on_board(task.capture)
    labels = (
        read_labels(task.labels, cube.shape[:2], task.encoding, class_field=task.class_field) if task.labels else None
    )
    calibration = read_calibration(task.calibration) if task.calibration else None
    seen = observe(ArraySource(cube), cube.metadata, calibration)
    model = load_model(read_model(task.model, seen)) if task.model else None
    # An extract has the stored values, so it keeps the file's gains even where the map does without them.
    stored = recording.source_of(replace(cube, wavelengths=cube.wavelengths or seen.metadata.wavelengths or ()))
    cube = in_suitable_units(cube, model, calibration is not None)
    rules = read_rules(task.rules) if task.rules else ()
    request = Request(task.settings, model, labels.rows if labels else None, labels.names if labels else {})
    circumstances = Circumstances(
        cube.stored_type,
        is_on_board=True,
        stored=stored.metadata,
        file=_name_of(task.capture),
        notes=(*cube.notes, *(labels.notes if labels else ())),
    )
    with reading_ahead(cube) as lines:
        whole = map_whole(observe(lines, cube.metadata, calibration), request, rules, circumstances, task.out)
    result, summary, verdict = whole.result, whole.ending.summary, whole.ending.verdict
    findings = whole.ending.findings
    values = _hypso_values(result) if task.in_hypso_values else bytes(range(256))
    notes, store = [*circumstances.notes, *result.notes], recording.store_of(whole.products)
    packets = recording.product_packets(store, whole.products, verdict.sends)
    if verdict.extract:
        return_freed_memory()
        source = replace(stored, findings=findings, strips=[s.data for s in whole.strips])
        source = replace(source, novel_strips=[each.data for each in whole.products if each.kind == "novel_strip"])
        try:
            packets = chain(packets, recording.extract_packets(store, source, plan(ExtractRequest.of(verdict), source)))
        except NothingSelected as error:
            notes.append(f"there is no extract: {error}")
        except InputError as error:
            summary = replace(summary, verdict=replace(verdict, cube="keep"))  # as the rules will have foreseen
            notes.append(f"the extract is refused, so the cube is kept: {error}")
    if task.settings.ask and result.source == "model" and not len(result.anchors):
        notes.append("no pixel is asked about, since the model suits this capture")
    if verdict.is_in_doubt:
        notes.append(f"the cube is kept, since {verdict.reason}")
    files: dict[str, Iterable[bytes]] = {"model.bin": [dump_model(result.model)]} if result.source != "model" else {}
    files |= {
        "labels.bin": (block.labels.tobytes().translate(values) for block in whole.blocks),
        "verdict.json": [Judgement.of(recording.CAPTURE, recording.RUN, summary, findings, cube.metadata).as_json()],
        **({"withheld.bin": recording.product_packets(store, whole.products)} if verdict.sends != "all" else {}),
        "downlink.bin": packets,
    }
    write_results(task.out, files)
    return _in_one_line(summary), notes


def _name_of(capture: Path) -> str:
    """As text, whatever bytes the file system has."""
    name = capture.resolve().name if capture.is_dir() else capture.stem
    return os.fsencode(name).decode(errors="replace")


def _hypso_values(result: Result) -> bytes:
    """What each class number becomes in `labels.bin`."""
    values = bytearray([HYPSO_UNKNOWN] * 256)
    for number in result.model.classes.tolist():
        name = result.model.names.get(number, f"{'cluster' if result.source == 'clusters' else 'class'} {number}")
        if name_key(name) not in HYPSO_VALUES:
            raise InputError(f"--hypso-values needs classes that are named sea, land or cloud, and one is {name}")
        values[number] = HYPSO_VALUES[name_key(name)]
    return bytes(values)


def _in_one_line(summary: Summary) -> str:
    assert summary.verdict
    fit = f"{summary.fit} {summary.fit_score:.2f}" if summary.fit else "none"
    line = (
        f"{summary.findings.describe(_SHARES_SHOWN)}; fit {fit}; {summary.verdict.describe()}; {summary.verdict.reason}"
    )
    return " ".join(line.split())

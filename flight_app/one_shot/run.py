"""From the files that it is given to the files that it writes."""

import os
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from flight_app.base.arithmetic import ceil_div
from flight_app.base.errors import InputError
from flight_app.base.metadata import Metadata
from flight_app.base.names import name_key
from flight_app.classifier.common.streams import ArraySource, Workers
from flight_app.classifier.mapping import MapBlock
from flight_app.classifier.model.file import dump_model, load_model
from flight_app.classifier.sensor.observation import observe
from flight_app.classifier.settings import Settings
from flight_app.extracts.planning import NothingSelected
from flight_app.inputs.files import read_calibration, read_model, read_rules
from flight_app.inputs.labels import read_labels
from flight_app.inputs.stored import open_on_board, reading_ahead
from flight_app.inputs.units import in_suitable_units
from flight_app.one_shot import extract as one_shot_extract
from flight_app.one_shot.folder import write_results
from flight_app.payload.store.verdicts import Judgement
from flight_app.pipeline import products
from flight_app.pipeline.findings import classes_of
from flight_app.pipeline.process import Request, Result, process
from flight_app.pipeline.products import Product, Tally
from flight_app.pipeline.workspace import Workspace
from flight_app.protocol.dictionary import KINDS, SEGMENT
from flight_app.protocol.packets import TelemetryEncoder
from flight_app.protocol.products import Summary
from flight_app.rules import judge, require_classes

HYPSO_VALUES = {"sea": 0, "water": 0, "ocean": 0, "land": 1, "cloud": 2, "clouds": 2}
HYPSO_UNKNOWN = 255
_CAPTURE = _RUN = 1
_SHARES_SHOWN = 4


@dataclass(frozen=True)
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
    """Gives the line that sums it up, and any notes. Raises InputError, before anything is written."""
    cube = open_on_board(task.capture)
    labels = (
        read_labels(task.labels, cube.shape[:2], task.encoding, class_field=task.class_field) if task.labels else None
    )
    calibration = read_calibration(task.calibration) if task.calibration else None
    seen = observe(ArraySource(cube), cube.metadata, calibration)
    model = load_model(read_model(task.model, seen)) if task.model else None
    cube = in_suitable_units(cube, model, calibration is not None)
    rules = read_rules(task.rules) if task.rules else ()
    request = Request(task.settings, model, labels.rows if labels else None, labels.names if labels else {})
    try:
        task.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {task.out} as the output folder: {error.strerror}") from error
    with closing(Workers()) as workers, reading_ahead(cube) as source:
        result = process(observe(source, cube.metadata, calibration), request, Workspace(workers, task.out))
        require_classes(rules, classes_of(result.model, result.source))
        values = _hypso_values(result) if task.in_hypso_values else bytes(range(256))
        tally, whole_map = Tally(cube.shape), bytearray()
        made = list(tally.strips(replace(result, blocks=_copied(result.blocks, whole_map))))
        made.append(products.quick_look(result))
        if result.source != "model":
            made += [products.anchors(result), products.spectra(result, result.anchors[:, :2])]
    notes = [*cube.notes, *(labels.notes if labels else ()), *result.notes]
    summary = tally.summary(result, task.settings.theta, model=0)
    if not cube.wavelengths:
        cube = replace(cube, wavelengths=seen.metadata.wavelengths or ())
    verdict, extract = judge(rules, summary.findings), None
    if verdict.extract:
        try:
            labelled = np.frombuffer(whole_map, np.uint8).reshape(cube.shape[:2])
            extract = one_shot_extract.describe(_CAPTURE, cube, labelled, summary.findings, verdict)
        except NothingSelected as error:
            notes.append(f"there is no extract: {error}")
        except InputError as error:
            notes.append(f"the extract is refused, so the cube is kept: {error}")
            verdict = replace(verdict, cube="keep")
    summary = replace(summary, note="; ".join(notes), verdict=verdict, file=_name_of(task.capture))
    if verdict.is_in_doubt:
        notes.append(f"the cube is kept, since {verdict.reason}")
    known = Metadata(cube.metadata.name, cube.metadata.time, cube.metadata.place)
    made.insert(0, Product("summary", summary.encode()))
    # The store's number comes from the content, so that recordings can be joined.
    store = zlib.crc32(b"".join(product.data for product in made)) % 2**16
    extract_packets = one_shot_extract.packets(store, _RUN + 1, cube, extract) if extract else iter(())
    files: dict[str, Iterable[bytes]] = {"model.bin": [dump_model(result.model)]} if result.source != "model" else {}
    files |= {
        "labels.bin": [bytes(whole_map).translate(values)],
        "verdict.json": [Judgement(_CAPTURE, _RUN, summary.findings, summary.fit_score, known, verdict).as_json()],
        "downlink.bin": chain(_packets(store, made), extract_packets),
    }
    write_results(task.out, files)
    return _in_one_line(summary), notes


def _name_of(capture: Path) -> str:
    """As text, whatever bytes the file system has."""
    name = capture.resolve().name if capture.is_dir() else capture.stem
    return os.fsencode(name).decode(errors="replace")


def _copied(blocks: Iterator[MapBlock], whole_map: bytearray) -> Iterator[MapBlock]:
    for block in blocks:
        whole_map += block.labels.tobytes()
        yield block


def _hypso_values(result: Result) -> bytes:
    """What each class number becomes in `labels.bin`."""
    values = bytearray([HYPSO_UNKNOWN] * 256)
    for number in result.model.classes.tolist():
        name = result.model.names.get(number, f"{'cluster' if result.source == 'clusters' else 'class'} {number}")
        if name_key(name) not in HYPSO_VALUES:
            raise InputError(f"--hypso-values needs classes that are named sea, land or cloud, and one is {name}")
        values[number] = HYPSO_VALUES[name_key(name)]
    return bytes(values)


def _packets(store: int, made: list[Product]) -> Iterator[bytes]:
    """As the payload would send them."""
    encoder, now = TelemetryEncoder(), time.time()
    size = encoder.room - SEGMENT.fixed_size
    contents = sum({1 << KINDS.index(product.kind) for product in made})
    run = {"store": store, "capture": _CAPTURE, "run": _RUN, "contents": contents}
    for product in sorted(made, key=lambda product: KINDS.index(product.kind)):
        segments, whole = (
            ceil_div(len(product.data), size),
            run | vars(product) | {"checksum": zlib.crc32(product.data)},
        )
        for segment in range(segments):
            piece = {"segment": segment, "segments": segments, "data": product.data[segment * size :][:size]}
            yield encoder.encode(SEGMENT, whole | piece, now)


def _in_one_line(summary: Summary) -> str:
    assert summary.verdict
    fit = f"{summary.fit} {summary.fit_score:.2f}" if summary.fit else "none"
    line = (
        f"{summary.findings.describe(_SHARES_SHOWN)}; fit {fit}; {summary.verdict.describe()}; {summary.verdict.reason}"
    )
    return " ".join(line.split())

"""The captures, one at a time. Of each only a few counts and small pictures are kept."""

import math
import re
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.classifier.sensor.sampling import fingerprint
from flight_app.inputs.units import in_suitable_units
from flight_app.rules import Findings, Verdict
from ground_sim.inputs import Cube
from ground_sim.inputs.maps import Truth
from ground_sim.results.colours import class_colours
from ground_sim.results.legend import short_names
from ground_sim.results.outcome import MUCH_UNKNOWN
from ground_sim.results.pairing import Legend
from ground_sim.results.pictures import map_picture
from ground_sim.studies.validation.downlink import extract_bytes, product_bytes
from ground_sim.studies.validation.flown import Payload
from ground_sim.studies.validation.thumbnails import Thumbnails

MAPS = "validation-maps"


@value_class
class Entry:
    number: int  # from 1, in the order given
    file: Path
    truth_file: Path
    name: str  # the least of its path that tells it from the others
    truth_name: str


@value_class
class Scored:
    shape: tuple[int, int, int]
    counts: coo_array  # (256, 256): the legend's classes by the map's
    findings: Findings
    verdict: Verdict
    fit_score: float
    fingerprint: int
    map_file: str
    map_checksum: str
    cube_bytes: int
    product_bytes: int
    extract_bytes: int
    notes: tuple[str, ...]
    thumbnails: Thumbnails


def entries_of(cubes: list[Path], truths: list[Path]) -> list[Entry]:
    rows = zip(cubes, truths, short_names(cubes), short_names(truths), strict=True)
    return [Entry(number, *row) for number, row in enumerate(rows, 1)]


def score(entry: Entry, cube: Cube, truth: Truth, payload: Payload, legend: Legend, folder: Path) -> Scored:
    """Saves its map in `folder`. Raises InputError, and then the legend has learned nothing from it."""
    model = payload.model
    cube = in_suitable_units(cube, model, payload.calibration is not None)
    whole, counts = payload.fly(cube, truth.classes)
    labels, verdict, notes = whole.labels, whole.ending.verdict, [*cube.notes, *truth.notes, *whole.result.notes]
    try:
        extracted = extract_bytes(cube, whole)
    except InputError as error:
        extracted, verdict = 0, replace(verdict, cube="keep")
        notes.append(f"the extract is refused, so the cube is kept: {error}")
    if (unknown := counts[:, 0].sum() / counts.sum()) > MUCH_UNKNOWN:
        notes.append(f"{unknown:.0%} of the truth lies where the map is unknown, and counts as wrong")
    known_by = fingerprint(whole.result.observation)

    common, table = legend.numbered(truth, entry.truth_name), np.zeros(256, np.uint8)
    table[truth.classes] = common
    picture = next(product.content[1] for product in whole.products if product.kind == "quicklook")
    stem = re.sub(r"[^\w-]+", "_", entry.file.stem, flags=re.ASCII)[:60]
    map_file = f"{MAPS}/{entry.number:03}-{stem}.png"
    (folder / MAPS).mkdir(exist_ok=True)
    map_picture(labels, class_colours([*model.classes.tolist(), *model.names], model.names)).save(folder / map_file)
    return Scored(
        cube.shape,
        renumbered(coo_array(counts), table),
        whole.ending.findings,
        verdict,
        whole.ending.summary.fit_score or 0.0,
        known_by,
        map_file,
        f"{zlib.crc32(labels.tobytes()):08x}",
        math.prod(cube.shape) * cube.stored_type.itemsize,
        product_bytes(whole),
        extracted,
        tuple(notes),
        Thumbnails.of(picture, labels, common),
    )


def renumbered(counts: coo_array, table: np.ndarray) -> coo_array:
    """With the truth's classes in the table's numbers. One that becomes 0 is no longer counted."""
    rows = table[counts.row]
    return coo_array((counts.data[rows > 0], (rows[rows > 0], counts.col[rows > 0])), counts.shape)

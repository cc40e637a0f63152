"""HYPSO's published calibration tables, as a calibration."""

import io
import math
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_CALIBRATION_BYTES
from flight_app.classifier.sensor.calibration import MAX_ELEMENTS, Calibration, make_calibration
from flight_app.inputs.envi_header import as_text
from flight_app.inputs.kinds import kind_of
from flight_app.inputs.text import read_small
from ground_sim.inputs.hypso_window import FULL_FRAME, Window
from ground_sim.inputs.number_tables import read_table

DARK_COUNTS = 8  # of one sample of the detector, before binning
USUAL_BIN_FACTOR = 9
_NAMES = {
    "radiometric": "radiometric",
    "smile": "smile|spectral_calibration_matrix",
    "destriping": "destriping",
    "centres": "spectral_bands|spectral_array|wavelengths_center_row",
}
Tables = dict[str, np.ndarray]


def from_hypso_tables(paths: Sequence[Path], bin_factor: int) -> Calibration:
    """Of tables that are for one capture mode already."""
    return calibration_of(read_tables(paths), bin_factor)


def read_tables(paths: Sequence[Path]) -> Tables:
    """Each table is known by a word in the name of its array, or else of its file. Only `radiometric` is needed."""
    tables: Tables = {}
    for path in paths:
        arrays = _arrays(path)
        for key, array in arrays.items():
            kinds = _kinds_in(key) or (_kinds_in(path.name) if len(arrays) == 1 else [])
            if len(kinds) != 1 or kinds[0] in tables:
                raise InputError(
                    f"{path}: each table must come once,"
                    " with one of radiometric, smile, destriping, spectral_bands in its name"
                )
            tables[kinds[0]] = array.ravel() if kinds[0] == "centres" else array
    if "radiometric" not in tables:
        raise InputError("the radiometric table is missing")
    return tables


def _kinds_in(name: str) -> list[str]:
    return [kind for kind, words in _NAMES.items() if re.search(words, name.lower())]


def _is_full_frame(table: np.ndarray) -> bool:
    return table.shape in (FULL_FRAME, FULL_FRAME[1:])


def needs_a_window(tables: Tables) -> bool:
    return any(map(_is_full_frame, tables.values()))


def cut_to(tables: Tables, window: Window) -> Tables:
    """The lab mixes full frames with tables of one mode. A band with a gain that is not finite is dead."""
    cut = {kind: window.cut(table) if _is_full_frame(table) else table for kind, table in tables.items()}
    if _is_full_frame(tables["radiometric"]):
        cut["radiometric"] = np.nan_to_num(cut["radiometric"], posinf=0, neginf=0)
    return cut


def calibration_of(tables: Tables, bin_factor: int) -> Calibration:
    shape = tables["radiometric"].shape
    if any(table.shape != (shape[1:] if kind == "centres" else shape) for kind, table in tables.items()):
        shapes = ", ".join(f"{kind} is {table.shape}" for kind, table in tables.items())
        raise InputError(f"the tables are not of one capture mode: {shapes}")
    gain, wavelengths = tables["radiometric"] * tables.get("destriping", 1), tables.get("smile")
    if "centres" in tables and gain.ndim == 2 and gain.size:
        # As in the lab's products: every column is resampled to the middle one, whose bands are given these centres.
        smile = np.zeros(shape) if wavelengths is None else wavelengths - wavelengths[len(gain) // 2]
        wavelengths = tables["centres"] + smile
    return make_calibration(gain, np.full(shape, DARK_COUNTS * bin_factor), wavelengths)


def _arrays(path: Path) -> dict[str, np.ndarray]:
    data = read_small(path, MAX_CALIBRATION_BYTES)
    if (kind := kind_of(data[:4096])) and not re.search("NumPy|zip", kind):
        raise InputError(f"{path} is {kind}: save the table as CSV, .npy or .npz")
    try:
        if data.startswith(b"PK"):
            if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 32 * MAX_ELEMENTS:
                raise InputError(f"it unpacks to more than {32 * MAX_ELEMENTS:,} bytes")
            return {key: array.astype(float) for key, array in np.load(io.BytesIO(data)).items()}
        if data.startswith(b"\x93NUMPY"):
            return {"": np.load(io.BytesIO(data)).astype(float)}
        return {"": read_table(as_text(data), max(MAX_ELEMENTS, math.prod(FULL_FRAME)))}
    except (ValueError, EOFError, MemoryError, AttributeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a table of samples × bands: {error}") from error

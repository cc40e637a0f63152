"""HYPSO's published calibration tables, as a calibration."""

import io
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
from ground_sim.inputs.number_tables import read_table

DARK_COUNTS = 8  # of one sample of the detector, before binning
_TABLES = "radiometric", "smile", "destriping"


def from_hypso_tables(paths: Sequence[Path], bin_factor: int) -> Calibration:
    """Each table is known by a word in the name of its array, or else of its file. Only `radiometric` is needed."""
    tables: dict[str, np.ndarray] = {}
    for path in paths:
        arrays = _arrays(path)
        for key, array in arrays.items():
            kinds = [kind for kind in _TABLES if kind in key.lower()]
            kinds = kinds or [kind for kind in _TABLES if kind in path.name.lower() and len(arrays) == 1]
            if len(kinds) != 1 or kinds[0] in tables:
                raise InputError(f"{path}: each table must come once, with one of {', '.join(_TABLES)} in its name")
            tables[kinds[0]] = array
    if "radiometric" not in tables:
        raise InputError("the radiometric table is missing")
    if len({table.shape for table in tables.values()}) > 1:
        shapes = ", ".join(f"{kind} is {table.shape}" for kind, table in tables.items())
        raise InputError(f"the tables are not of one capture mode: {shapes}")
    gain = tables["radiometric"] * tables.get("destriping", 1)
    return make_calibration(gain, np.full(gain.shape, DARK_COUNTS * bin_factor), tables.get("smile"))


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
        return {"": read_table(as_text(data), MAX_ELEMENTS)}
    except (ValueError, EOFError, MemoryError, AttributeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a table of samples × bands: {error}") from error

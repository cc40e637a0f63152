"""Models and calibrations from files. An error names the file."""

from pathlib import Path

from flight_app.classifier.calibration import Calibration, load_calibration
from flight_app.classifier.model_file import MAX_MODEL_BYTES, load_model
from flight_app.errors import InputError
from flight_app.limits import MAX_CALIBRATION_BYTES
from flight_app.text import read_small


def read_calibration(path: Path) -> Calibration:
    data = read_small(path, MAX_CALIBRATION_BYTES)
    try:
        return load_calibration(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_model(path: Path, bands: int | None = None) -> bytes:
    """The file's bytes, once they are known to be a model, and for so many bands."""
    data = read_small(path, MAX_MODEL_BYTES)
    try:
        model = load_model(data)
        model.require_bands(bands or model.bands)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return data

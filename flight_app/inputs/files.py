"""Models, calibrations and rules from files. An error names the file."""

import re
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_CALIBRATION_BYTES
from flight_app.classifier.model.file import MAX_MODEL_BYTES, load_model
from flight_app.classifier.sensor.calibration import Calibration, load_calibration
from flight_app.classifier.sensor.observation import Observation
from flight_app.inputs.text import decode_unicode, read_small
from flight_app.rules import Rule, parse_rules

_MAX_RULES_BYTES = 2**16


def read_calibration(path: Path) -> Calibration:
    data = read_small(path, MAX_CALIBRATION_BYTES)
    try:
        return load_calibration(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_model(path: Path, capture: Observation | None = None) -> bytes:
    """The file's bytes, once they are known to be a model, and for that capture's bands."""
    data = read_small(path, MAX_MODEL_BYTES)
    try:
        model = load_model(data)
        if capture:
            model.require_bands(capture.metadata, capture.source.shape[2])
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return data


def read_rules(path: Path) -> tuple[Rule, ...]:
    """One rule a line. A # begins a comment, at the start of a line or after a rule."""
    if (text := decode_unicode(read_small(path, _MAX_RULES_BYTES))) is None:
        raise InputError(f"{path} is not Unicode: save it as UTF-8")
    # A rule that was copied from the configuration still has its quotes and its comma.
    lines = [re.sub(r'^"(.*?)",?\s*(#.*)?$', r"\1", line.strip()) for line in text.splitlines()]
    try:
        if not (rules := parse_rules(line for line in lines if line and not line.startswith("#"))):
            raise InputError("it holds no rule; `otherwise: keep it` alone keeps everything")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return rules

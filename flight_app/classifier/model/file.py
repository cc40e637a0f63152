"""Models as bytes. Loading checks every shape and index, since a model may come up the link."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_BANDS, MAX_CLASS, MAX_LABELS, MAX_SAMPLES
from flight_app.base.metadata import Metadata, read_metadata
from flight_app.base.sealed import entry, pairs, seal, unseal
from flight_app.classifier.features.basis import CONTEXT, PROJECTED, SPECTRUM, WIDTH, Basis
from flight_app.classifier.features.spaces import SPACE_NAMES, Part, Space
from flight_app.classifier.light.reference import CENTRES, COMPONENTS, TOLERANCE, Reference
from flight_app.classifier.model.earlier import as_in_1_0, without_anchors, worked_back
from flight_app.classifier.model.model import Model, Training, labels_of_each
from flight_app.classifier.sensor.screening import PROBES, Levels, Screen

MAX_MODEL_BYTES = 4 * 2**20
MAX_FINGERPRINTS = 1024
MAGIC, _VERSION = b"ALMD", 1


def _packed(array: np.ndarray | None, dtype: str) -> dict[str, Any] | None:
    return None if array is None else {"shape": list(array.shape), "data": array.astype(dtype).tobytes()}


def dump_model(model: Model) -> bytes:
    basis, screen, levels = model.basis, model.basis.screen, model.basis.screen.levels
    parts = [
        {
            "first_column": part.first_column,
            "matrix": _packed(part.matrix, "<f4"),
            "bias": _packed(part.bias, "<f4"),
            "on_sphere": part.on_sphere,
        }
        for part in model.space.parts
    ]
    content: dict[str, Any] = {
        "centre": _packed(screen.centre, "<f8"),
        "gain": _packed(screen.gain, "<f8"),
        "limit": _packed(screen.limit, "<f4"),
        "probes": _packed(levels.probes, "<u2"),
        "floor": _packed(levels.floor, "<f8"),
        "ceiling": _packed(levels.ceiling, "<f8"),
        "dead_columns": _packed(screen.dead_columns, "u1"),
        "noisy_scene": levels.noisy_scene,
        "dead_bands": screen.dead_bands,
        "axes": _packed(basis.axes, "<f4"),
        "typical_residual": basis.typical_residual,
        "coherence": basis.coherence,
        "fills": model.fills,
        "space": model.space.name,
        "parts": parts,
        "alpha": model.space.alpha,
        "anchors": _packed(model.anchors, "<f4"),
        "classes": _packed(model.classes, "u1"),
        "answers": _packed(model.answers, "u1"),
        "link_targets": _packed(model.link_targets, "<u2"),
        "link_weights": _packed(model.link_weights, "<f4"),
        "coefficients": _packed(model.coefficients, "<f4"),
        "rate": model.rate,
        "spectra": _packed(model.spectra, "<f4"),
        "reach": _packed(model.reach.unwhitened_limits if model.reach else None, "<f4"),
        "names": model.names,
    }
    # 1.0 passes over the rest. Only its payloads read "reach", as after an update is rolled back.
    if not model.needs_whole_solve:
        content |= {"triaged": True, "saturation": levels.saturation}
    content |= {"clipped": _packed(model.clipped, "u1"), "small": _packed(model.small, "u1")}
    content["reference"] = {
        key: value if key == "tolerance" else _packed(value, "<f4") for key, value in vars(model.reference).items()
    }
    content |= {"capture": model.metadata.for_a_model.as_map(), "captures": model.captures}
    content["taught_by"] = _packed(np.array(model.taught_by[-MAX_FINGERPRINTS:], np.int64), "<u4")
    if model.examples:
        content["examples"] = model.examples
    if model.is_trained:
        content["trained"] = True
    if model.calibration is not None:
        content["calibration"] = model.calibration
    if training := model.training:
        content["lessons"] = {
            "spectra": _packed(training.spectra, "<f2"),
            "context": _packed(training.context, "<f4"),
            "weights": _packed(training.weights, "<f4"),
        }
    return seal(MAGIC, _VERSION, content)


def _array(
    content: Any, key: str, dtype: str, *shape: int | range, within: tuple[float, float] | None = (-1e15, 1e15)
) -> np.ndarray:
    packed = entry(content, key, dict)
    found, data = entry(packed, "shape", list), entry(packed, "data", bytes)
    allowed = [size if isinstance(size, range) else range(size, size + 1) for size in shape]
    if len(found) != len(shape) or not all(type(n) is int and n in r for n, r in zip(found, allowed, strict=True)):
        raise InputError(f"{key} has the wrong shape")
    if len(data) != np.prod(found) * np.dtype(dtype).itemsize:
        raise InputError(f"{key} has the wrong size")
    array = np.frombuffer(data, dtype).reshape(found).copy()
    if within and array.size and not within[0] <= float(array.min()) <= float(array.max()) <= within[1]:
        raise InputError(f"{key} holds a value out of range")
    return array


def _number(content: Any, key: str, least: float, most: float) -> float:
    if not least <= (value := entry(content, key, float)) <= most:
        raise InputError(f"{key} is out of range")
    return value


def _basis(content: dict[str, Any]) -> Basis:
    axes = _array(content, "axes", "<f4", range(1, MAX_BANDS + 1), PROJECTED.stop - PROJECTED.start)
    bands, largest = len(axes), float(np.finfo(float).max)
    probes = _array(content, "probes", "<u2", range(1, PROBES + 1), within=(0, bands - 1))
    levels = Levels(
        probes,
        _array(content, "floor", "<f8", len(probes), within=None),
        _array(content, "ceiling", "<f8", len(probes), within=None),
        _number(content, "saturation", 0, np.inf) if "saturation" in content else np.inf,
        entry(content, "noisy_scene", bool),
    )
    screen = Screen(
        _array(content, "centre", "<f8", bands, within=(-largest, largest)),
        _array(content, "gain", "<f8", bands, within=(0, largest)),
        _array(content, "limit", "<f4", bands),
        levels,
        _array(content, "dead_columns", "u1", range(MAX_SAMPLES + 1)) > 0,
        entry(content, "dead_bands", int),
    )
    return Basis(screen, axes, _number(content, "typical_residual", 0, 1e15), entry(content, "coherence", float))


def _part(content: Any) -> Part:
    first = entry(content, "first_column", int)
    if not 0 <= first < WIDTH:
        raise InputError("first_column is out of range")
    matrix = _array(content, "matrix", "<f4", range(1, WIDTH - first + 1), range(1, WIDTH))
    return Part(first, matrix, _array(content, "bias", "<f4", matrix.shape[1]), entry(content, "on_sphere", bool))


def _reference(content: Any, bands: int) -> Reference:
    axes = _array(content, "axes", "<f4", bands, range(1, COMPONENTS + 1), within=(-2, 2))
    rank = axes.shape[1]
    centres = _array(content, "centres", "<f4", range(1, 4 * CENTRES), rank, within=(-1e7, 1e7))
    within = _array(content, "within", "<f4", rank, rank)
    if (variances := np.linalg.eigvalsh(within.astype(np.float64)))[0] < -1e-3 * variances[-1] - 1e-9:
        raise InputError("within is not a covariance")
    return Reference(
        _array(content, "mean", "<f4", bands, within=(-1e7, 1e7)),
        axes,
        centres,
        _array(content, "shares", "<f4", len(centres), within=(1e-9, 1)),
        _array(content, "spreads", "<f4", len(centres), within=(1e-3, 1e9)),
        within,
        _array(content, "noise", "<f4", bands, within=(0, 1e15)),
        _number(content, "tolerance", 0, 1e3) if "tolerance" in content else TOLERANCE,
    )


def _training(content: Any, count: int, bands: int) -> Training:
    return Training(
        _array(content, "spectra", "<f2", count, bands),
        _array(content, "context", "<f4", count, CONTEXT.stop - CONTEXT.start),
        _array(content, "weights", "<f4", count, within=(1, 1e9)),
    )


def _model(content: dict[str, Any]) -> Model:
    if len(parts := entry(content, "parts", list)) not in (1, 2):
        raise InputError("a space has one or two parts")
    space = Space(entry(content, "space", str), tuple(map(_part, parts)), _number(content, "alpha", 0.01, 0.99))
    if space.name not in SPACE_NAMES:
        raise InputError("its space is not one that this release knows")
    anchors = _array(content, "anchors", "<f4", range(1, MAX_LABELS + 1), sum(len(p.bias) for p in space.parts))
    classes = _array(content, "classes", "u1", range(1, MAX_CLASS + 1), within=(1, MAX_CLASS))
    count = len(anchors)
    targets = _array(content, "link_targets", "<u2", count, range(256), within=(0, count - 1))
    regressed, labelled = content.get("coefficients") is not None, content.get("reach") is not None
    basis = _basis(content)
    bands = len(basis.axes)
    clipped, small, doubted = (
        _array(content, mark, "u1", count) > 0 if mark in content else np.zeros(count, bool)
        for mark in ("clipped", "small", "doubted")
    )
    spectra = _array(content, "spectra", "<f4", count, SPECTRUM.stop - SPECTRUM.start) if labelled else None
    training = _training(content["lessons"], count, bands) if "lessons" in content else None
    metadata, captures = Metadata(), 1
    if "reference" in content:
        reference, captures = _reference(content["reference"], bands), entry(content, "captures", int)
        metadata = read_metadata(entry(content, "capture", dict), bands)[0]
    else:
        reference, training = worked_back(basis, space, anchors, spectra)
    if not 1 <= captures < 2**31:
        raise InputError("captures is out of range")
    if labelled != bool(training):
        raise InputError("it has a part of its training spectra only")
    model = Model(
        basis,
        reference,
        entry(content, "fills", bool),
        space,
        anchors,
        classes,
        _array(content, "answers", "u1", count, within=(0, len(classes) - 1)).astype(np.intp),
        targets.astype(np.int32),
        _array(content, "link_weights", "<f4", *targets.shape, within=(0, 2)),
        clipped,
        small,
        _array(content, "coefficients", "<f4", count, len(classes)) if regressed else None,
        _number(content, "rate", 0, 1e15),
        spectra,
        pairs(content, "names", int, str),
        training,
        metadata,
        captures,
    )
    if "taught_by" in content:
        fingerprints = _array(content, "taught_by", "<u4", range(MAX_FINGERPRINTS + 1), within=None)
        model = replace(model, taught_by=tuple(fingerprints.tolist()), is_trained="trained" in content)
    if "examples" in content:
        model = replace(model, examples=pairs(content, "examples", int, int))
    elif training:  # of an earlier release, whose anchors stand for just their labels
        model = replace(model, examples=labels_of_each(classes[model.answers], training.weights))
    if "calibration" in content:
        if not re.fullmatch("([0-9a-f]{8})?", calibration := entry(content, "calibration", str)):
            raise InputError("calibration is not a checksum")
        model = replace(model, calibration=calibration)
    if "triaged" not in content:
        return as_in_1_0(model)
    return without_anchors(model, doubted) if doubted.any() else model


def checksum_of(data: bytes) -> str:
    """A model's identity: the CRC-32 with which its file ends."""
    return data[-4:].hex()


def load_model(data: bytes) -> Model:
    if len(data) > MAX_MODEL_BYTES:
        raise InputError(f"a model of {len(data):,} bytes is past the limit of {MAX_MODEL_BYTES:,}")
    content = unseal(data, MAGIC, _VERSION, "model")
    try:
        return replace(_model(content), checksum=checksum_of(data))
    except InputError as error:
        raise InputError(f"the model is malformed: {error}") from error

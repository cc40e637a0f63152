"""The flight pipeline as one call."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flight_app.base.errors import InputError
from flight_app.base.limits import check_geometry
from flight_app.base.metadata import require_metadata
from flight_app.classifier.common.streams import ArraySource
from flight_app.classifier.model.file import dump_model, load_model
from flight_app.classifier.sensor.calibration import Calibration, load_calibration, make_calibration
from flight_app.classifier.sensor.observation import observe
from flight_app.classifier.settings import Settings
from flight_app.inputs.files import read_calibration
from flight_app.pipeline.finish import Circumstances
from flight_app.pipeline.process import Request
from flight_app.pipeline.whole import map_whole
from flight_app.rules import parse_rules


@dataclass(frozen=True)
class Classification:
    labels: np.ndarray  # (lines, samples) uint8; 0 is unknown
    confidence: np.ndarray  # (lines, samples) uint8: the winning class's share of the soft label, out of 255
    anchors: np.ndarray  # (m, 3) line, sample and class; class 0 has no answer
    features: str  # the space that was used
    model: bytes  # pass as `model` to classify other captures alike
    screening: dict[str, int]  # counts of what was kept out of the statistics
    notes: tuple[str, ...]  # where the result is not just as asked
    fit: str | None = None  # with `model`: "good" or "poor"
    fit_score: float | None = None  # from 0 to 1; good from 0.5
    # (d, 4) line, sample and class of the labels that look wrong, and the class that the others suggest
    doubted_labels: np.ndarray = field(default_factory=lambda: np.zeros((0, 4), np.int64))
    verdict: dict[str, Any] | None = None  # with `rules`: priority, cube, survey, reason; perhaps extract and sends
    # The pixels that have a class, by the last step that judged them: triage, stage_one or stage_two
    decided_by: dict[str, int] = field(default_factory=dict)
    # (lines, samples) uint8: how unlike all that `model` was taught. From 128 a pixel is novel. Without `model`, all 0
    novelty: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), np.uint8))
    # (≤ 16, 4) line, sample, pixels and novelty of the most novel patches, each by its most novel pixel
    finds: np.ndarray = field(default_factory=lambda: np.zeros((0, 4), np.int64))


def classify(
    cube: Any,
    *,
    labels: ArrayLike | Callable[[np.ndarray], ArrayLike] | None = None,
    names: Mapping[int, str] | None = None,
    model: bytes | None = None,
    anchors: int = Settings.anchors,
    classes: int | None = None,
    features: str = Settings.features,
    theta: int = Settings.theta,
    seed: int = Settings.seed,
    anchor_mask: ArrayLike | None = None,
    extend: bytes | None = None,
    calibration: str | PathLike[str] | bytes | Mapping[str, ArrayLike] | None = None,
    capture: Mapping[str, Any] | None = None,
    ask: int = 0,
    rounds: int = 1,
    rules: Iterable[str] | None = None,
    solve: str = Settings.solve,
) -> Classification:
    """Classify a cube of (lines, samples, bands): an array, or anything with a shape that slices by line.

    `labels` is rows of line, sample and class, or a function that is given the line and sample
    (`anchors`, 2) of the proposed anchors and returns a class for each, 0 for no answer. `names` are
    kept in the model. With neither `labels` nor `model`, the map is of `classes` clusters.
    `anchor_mask` (lines, samples) is non-zero where anchors may be proposed.

    The function is asked in so many `rounds`. `ask` more pixels, to label next, end the result's `anchors`;
    with a `model` they are those that would teach it most, and their answers go with `extend`.

    `extend` is a model to which the labels are added. `calibration` is an .npz file, its bytes or its
    arrays. `capture` says what is known of the cube, with the optional keys of a start frame: name, time,
    place, exposure, sun_zenith, wavelengths, band_names and saturation. `rules` judge the map, as on board.

    `solve` is "fast", which spends each stage on the pixels in doubt, or "whole", which gives every pixel both.

    Raises InputError, a ValueError, for input that cannot be used.
    """
    settings = Settings(anchors, classes, features, theta, seed, ask, rounds, solve)
    parsed = None if rules is None else parse_rules(rules.splitlines() if isinstance(rules, str) else rules)
    source = _source(cube if hasattr(cube, "shape") else np.asarray(cube))
    shape = source.shape[:2]
    allowed = None if anchor_mask is None else np.ascontiguousarray(np.asarray(anchor_mask) != 0)
    if allowed is not None and allowed.shape != shape:
        raise InputError(f"the anchor mask is {allowed.shape}, and the cube {shape}")
    if labels is not None and model is not None:
        raise InputError("give labels or a model, not both; `extend` adds labels to a model")
    if extend is not None and labels is None:
        raise InputError("extending a model needs labels")
    if ask and labels is None and model is None:
        raise InputError("`ask` proposes pixels after a class map, so it needs labels or a model")
    if rounds != 1 and not callable(labels):
        raise InputError("`rounds` needs a function that answers, as `labels`")
    observation = observe(source, require_metadata(capture or {}, source.shape), _calibration(calibration))
    given = extend if model is None else model
    request = Request(
        settings,
        None if given is None else load_model(given),
        labels if labels is None or callable(labels) else np.asarray(labels),
        names or {},
        allowed,
    )
    whole = map_whole(observation, request, parsed or (), Circumstances(source.read(0, 1)[0].dtype))
    result = whole.result
    return Classification(
        whole.labels,
        whole.confidence,
        result.anchors,
        result.model.space.name,
        model or dump_model(result.model),
        result.reading.faults.as_dict(),
        result.notes,
        result.fit.verdict if result.fit else None,
        result.fit.score if result.fit else None,
        result.review.doubted if result.review else np.zeros((0, 4), np.int64),
        None if parsed is None else whole.ending.verdict.as_map(),
        result.decided_by,
        np.zeros(shape, np.uint8) if whole.novelty is None else whole.novelty,
        result.novelty.finds if result.novelty else np.zeros((0, 4), np.int64),
    )


def _calibration(given: str | PathLike[str] | bytes | Mapping[str, ArrayLike] | None) -> Calibration | None:
    if isinstance(given, Mapping):
        if "gain" not in given or set(given) - {"gain", "offset", "wavelengths"}:
            raise InputError(f"a calibration has gain, and may have offset and wavelengths, not {', '.join(given)}")
        return make_calibration(**{name: np.asarray(table) for name, table in given.items()})
    if isinstance(given, str | PathLike):
        return read_calibration(Path(given))
    return None if given is None else load_calibration(given)


def _source(cube: Any) -> ArraySource:
    if len(cube.shape) != 3:
        raise InputError(f"a cube is lines × samples × bands, not of shape {cube.shape}")
    check_geometry(*cube.shape)
    if (dtype := np.asarray(cube[0:1]).dtype).kind not in "uif":
        raise InputError(f"a cube holds real numbers, not {dtype}")
    return ArraySource(cube)

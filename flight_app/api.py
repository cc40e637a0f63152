"""The flight pipeline as one call."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flight_app.classifier.mapping import MapBlock, live
from flight_app.classifier.model_file import dump_model, load_model
from flight_app.classifier.settings import Settings
from flight_app.classifier.streams import ArraySource, Workers
from flight_app.classifier.survey import Survey, check_labels
from flight_app.errors import InputError
from flight_app.limits import check_geometry
from flight_app.payload.scratch import ScratchFile


@dataclass(frozen=True)
class Classification:
    labels: np.ndarray  # (lines, samples) uint8; 0 is unknown
    confidence: np.ndarray  # (lines, samples) uint8: the winning class's share of the soft label, out of 255
    anchors: np.ndarray  # (m, 3) line, sample and class; class 0 has no answer
    features: str  # the space that was used
    model: bytes  # pass as `model` to classify other captures alike
    screening: dict[str, int]  # counts of what was kept out of the statistics
    notes: tuple[str, ...]  # where the result is not just as asked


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
) -> Classification:
    """Classify a cube of (lines, samples, bands): an array, or anything with a shape that slices by line.

    `labels` is rows of line, sample and class, or a function that is given the line and sample
    (`anchors`, 2) of the proposed anchors and returns a class for each, 0 for no answer. `names` are
    kept in the model. With neither `labels` nor `model`, the map is of `classes` clusters.
    `anchor_mask` (lines, samples) is non-zero where anchors may be proposed.

    Raises InputError, a ValueError, for input that cannot be used.
    """
    settings = Settings(anchors, classes, features, theta, seed)
    source = _source(cube if hasattr(cube, "shape") else np.asarray(cube))
    shape = source.shape[:2]
    allowed = None if anchor_mask is None else np.ascontiguousarray(np.asarray(anchor_mask) != 0)
    if allowed is not None and allowed.shape != shape:
        raise InputError(f"the anchor mask is {allowed.shape}, and the cube {shape}")
    if labels is not None and model is not None:
        raise InputError("give labels or a model, not both")
    if labels is not None and not callable(labels):
        labels = check_labels(np.asarray(labels), *shape)

    with ExitStack() as stack:
        workers = stack.enter_context(closing(Workers()))
        if model is not None:
            fitted, note, listed = load_model(model), "", np.zeros((0, 3), np.int64)
            blocks, faults = live(source, fitted, theta, workers)
        else:
            scratch = stack.enter_context(closing(ScratchFile()))
            survey = Survey(source, scratch, workers, settings, allowed=allowed)
            if labels is None:
                listed = survey.unanswered()
                fitted, note = survey.cluster_model()
            else:
                listed = _ask(labels, survey) if callable(labels) else np.asarray(labels)
                fitted, note = survey.labelled_model(listed, names)
            blocks, faults = survey.map(fitted), survey.faults
        maps = _assemble(blocks, shape)
    notes = (note,) if note else ()
    return Classification(*maps, listed, fitted.space.name, dump_model(fitted), faults.as_dict(), notes)


def _source(cube: Any) -> ArraySource:
    if len(cube.shape) != 3:
        raise InputError(f"a cube is lines × samples × bands, not of shape {cube.shape}")
    check_geometry(*cube.shape)
    if (dtype := np.asarray(cube[0:1]).dtype).kind not in "uif":
        raise InputError(f"a cube holds real numbers, not {dtype}")
    return ArraySource(cube)


def _ask(analyst: Callable[[np.ndarray], ArrayLike], survey: Survey) -> np.ndarray:
    answers = np.asarray(analyst(survey.proposed.copy()))
    if answers.shape != (len(survey.proposed),):
        raise InputError(f"{len(survey.proposed)} anchors were given answers of shape {answers.shape}")
    return np.column_stack([survey.proposed, answers])


def _assemble(blocks: Iterable[MapBlock], shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    labels, confidence = np.zeros(shape, np.uint8), np.zeros(shape, np.uint8)
    for block in blocks:
        lines = slice(block.first_line, block.first_line + len(block.labels))
        labels[lines], confidence[lines] = block.labels, block.confidence
    return labels, confidence

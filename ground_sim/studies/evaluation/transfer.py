"""A model on captures that it was not taught on, beside an SVM with the same labels."""

import time
from collections.abc import Iterator

import numpy as np

import flight_app
from flight_app.base.value_class import value_class
from flight_app.inputs.cube import from_array
from ground_sim.simulation.light import in_new_light
from ground_sim.studies.evaluation import baselines, metrics
from ground_sim.studies.evaluation.experiments import STANDARD, Study, Trial, Trials


@value_class
class _Capture:
    cube: np.ndarray
    truth: np.ndarray


def _part(whole: _Capture, has_fields: bool, seed: int) -> _Capture:
    """Where neighbours matter, a quarter of the scene; elsewhere, the pixels of half of the classes."""
    random, (lines, samples) = np.random.default_rng(seed), whole.truth.shape
    if has_fields:
        line, sample = random.choice(np.argwhere(whole.truth))
        top, left = np.clip(line - lines // 4, 0, lines // 2), np.clip(sample - samples // 4, 0, samples // 2)
        window = np.s_[top : top + lines // 2 + 1, left : left + samples // 2 + 1]
        return _Capture(whole.cube[window], whole.truth[window])
    classes = random.permutation(np.unique(whole.truth[whole.truth > 0]))
    pixels = np.argwhere(np.isin(whole.truth, classes[: max(len(classes) // 2, 1)]))
    width = min(samples, len(pixels))
    line, sample = pixels[: len(pixels) // width * width].reshape(-1, width, 2).transpose(2, 0, 1)
    return _Capture(whole.cube[line, sample], whole.truth[line, sample])


def _teach(study: Study, capture: _Capture, seed: int) -> flight_app.Classification:
    truth = capture.truth
    return flight_app.classify(
        capture.cube,
        labels=lambda pixels: truth[pixels[:, 0], pixels[:, 1]],
        anchors=STANDARD * len(np.unique(truth[truth > 0])),
        anchor_mask=truth,
        features=study.features,
        seed=seed,
    )


def _cases(study: Study, seed: int) -> Iterator[tuple[str, _Capture, flight_app.Classification, _Capture]]:
    """A name, the capture that taught the model, what it gave there, and the capture that it is tried on."""
    old = _Capture(study.cube, study.truth)
    new = _Capture(in_new_light(from_array(study.cube), seed)[:], study.truth)
    taught = _teach(study, old, seed)
    yield "same capture", old, taught, old
    yield "new light", old, taught, new
    for light, capture in (("old", old), ("new", new)):
        yield f"a part, {light} light", old, taught, _part(capture, "context" in taught.features, seed)
    yield "bands reversed", old, taught, _Capture(new.cube[..., ::-1], new.truth)
    yield "bands shifted", old, taught, _Capture(np.roll(new.cube, 1 + seed % 3, axis=2), new.truth)

    middle = len(study.truth) // 2
    first, second = (np.s_[:middle], np.s_[middle:])[:: 1 if seed % 2 else -1]
    half = _Capture(study.cube[first], study.truth[first])
    known = study.truth[second] * np.isin(study.truth[second], half.truth)
    if known.any():
        taught = _teach(study, half, seed)
        for light, capture in (("old", old), ("new", new)):
            yield f"other half, {light} light", half, taught, _Capture(capture.cube[second], known)


def _scores(labels: np.ndarray, truth: np.ndarray) -> metrics.Scores:
    return {"OA": metrics.classification(labels, truth)["OA"], "unknown": float(np.mean(labels[truth > 0] == 0))}


def transfer(study: Study, seed: int) -> Trials:
    for setting, teacher, taught, capture in _cases(study, seed):
        if "flight" in study.methods:
            started = time.perf_counter()
            found = flight_app.classify(capture.cube, model=taught.model)
            scores = _scores(found.labels, capture.truth) | {"poor fit": float(found.fit == "poor")}
            yield Trial(setting, "flight", scores, time.perf_counter() - started)
        if "baselines" in study.methods:
            started = time.perf_counter()
            labels = baselines.svm_across(teacher.cube, taught.anchors, capture.cube)
            yield Trial(setting, "SVM", _scores(labels, capture.truth), time.perf_counter() - started)

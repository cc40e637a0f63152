"""A series of real captures by one camera: a model of each is scored on the others, beside a logistic regression."""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.stats import spearmanr

import flight_app
from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.classifier.model.file import load_model
from flight_app.classifier.settings import Settings
from ground_sim.inputs import Cube
from ground_sim.simulation.sky import draw_sky, under_sky
from ground_sim.station.dictionary import markdown
from ground_sim.studies.evaluation import baselines
from ground_sim.studies.evaluation.experiments import STANDARD, Trial, Trials
from ground_sim.studies.validation.flown import Payload

LABELS = 40  # at least, from each capture that teaches
OTHERS, POOLED, POOLS, SKIES = 6, 3, 4, 2
SHOWN_SHARE = 0.015  # of a capture, for a class to count as shown in it
NEXT, OTHER_EXPOSURE, POOL = "next capture", "next capture, other exposure", f"pooled over {POOLED}"
OWN, OTHER_SKY = "own capture", "own capture, simulated sky"
_FIT_STEPS = 0, 0.5, 0.7, 0.9, 1
_PEER_PIXELS = 20_000


@value_class
class Capture:
    cube: Cube
    truth: np.ndarray


@value_class
class _Taught:
    model: bytes
    spectra: np.ndarray  # (m, bands) of its labelled pixels
    classes: np.ndarray  # (m,)


def _spectra_at(cube: Cube, pixels: np.ndarray) -> np.ndarray:
    """Of pixels (m, 2) in reading order."""
    return np.concatenate(
        [cube[line : line + 1][0, pixels[pixels[:, 0] == line, 1]] for line in np.unique(pixels[:, 0])]
    )


def _at_exposure(capture: Capture, factor: float) -> Capture:
    """Its metadata does not say so."""
    cube = capture.cube
    scaled = cube.with_lines(lambda start, stop: (cube[start:stop] * factor).astype(np.float32), np.dtype(np.float32))
    saturation = cube.metadata.saturation
    return Capture(
        replace(scaled, capture=cube.capture | {"saturation": saturation and saturation * factor}), capture.truth
    )


@value_class
class Series:
    captures: list[Capture]
    features: str = "auto"
    with_peer: bool = True

    def __post_init__(self) -> None:
        if len(self.captures) < 2:
            raise InputError("a series is two captures or more")

    @property
    def _teachers(self) -> list[int]:
        """Those that show the most classes, or three."""
        shown = [int(np.sum(np.bincount(c.truth.ravel())[1:] >= SHOWN_SHARE * c.truth.size)) for c in self.captures]
        return [number for number, count in enumerate(shown) if count >= min(max(shown), 3)]

    def _teach(self, capture: Capture, seed: int, earlier: _Taught | None = None) -> _Taught:
        truth = capture.truth
        found = flight_app.classify(
            capture.cube,
            labels=lambda pixels: truth[pixels[:, 0], pixels[:, 1]],
            anchors=max(LABELS, STANDARD * len(np.unique(truth[truth > 0]))),
            anchor_mask=truth,
            features=self.features,
            seed=seed,
            extend=earlier.model if earlier else None,
            capture=capture.cube.metadata.as_map(),
        )
        spectra, classes = _spectra_at(capture.cube, found.anchors), found.anchors[:, 2]
        if earlier and earlier.spectra.shape[1] == spectra.shape[1]:
            spectra, classes = np.vstack([earlier.spectra, spectra]), np.r_[earlier.classes, classes]
        return _Taught(found.model, spectra, classes)

    def _scored(self, setting: str, taught: _Taught, capture: Capture) -> Iterator[Trial]:
        """Over all of the truth: a class that got no anchor counts as wrong."""
        scored = capture.truth > 0
        if not scored.any():
            return
        started = time.perf_counter()
        whole, counts = Payload(load_model(taught.model), Settings()).fly(capture.cube, capture.truth)
        found = whole.ending.summary
        scores = {
            "OA": float(np.trace(counts) / counts.sum()),
            "unknown": float(counts[:, 0].sum() / counts.sum()),
            "poor fit": float(found.fit == "poor"),
            "fit score": found.fit_score or 0.0,
        }
        yield Trial(setting, "flight", scores, time.perf_counter() - started)
        if self.with_peer and capture.cube.shape[2] == taught.spectra.shape[1]:
            started, pixels = time.perf_counter(), np.argwhere(scored)[:: 1 + scored.sum() // _PEER_PIXELS]
            classes = baselines.logistic(taught.spectra, taught.classes, _spectra_at(capture.cube, pixels))
            right = float(np.mean(classes == capture.truth[tuple(pixels.T)]))
            yield Trial(setting, "logistic regression", {"OA": right}, time.perf_counter() - started)

    def trials(self, seed: int) -> Trials:
        random, teachers = np.random.default_rng(seed), self._teachers

        def others(*taken: int) -> list[Capture]:
            return [self.captures[n] for n in random.permutation(len(self.captures)) if n not in taken][:OTHERS]

        for number in teachers:
            teacher = self.captures[number]
            taught = self._teach(teacher, seed)
            for capture in others(number):
                yield from self._scored(NEXT, taught, capture)
                yield from self._scored(OTHER_EXPOSURE, taught, _at_exposure(capture, 2 ** random.uniform(-1, 1)))
            yield from self._scored(OWN, taught, teacher)
            for sky_seed in random.integers(2**31, size=SKIES).tolist():
                relit = Capture(under_sky(teacher.cube, draw_sky(sky_seed)), teacher.truth)
                yield from self._scored(OTHER_SKY, taught, relit)
        for _ in range(POOLS if len(teachers) >= POOLED and len(self.captures) > POOLED else 0):
            first, *later = random.permutation(teachers)[:POOLED].tolist()
            taught = self._teach(self.captures[first], seed)
            for number in later:
                taught = self._teach(self.captures[number], seed, taught)
            for capture in others(first, *later):
                yield from self._scored(POOL, taught, capture)


def fit_against_accuracy(trials: list[Trial]) -> dict[str, Any]:
    """Over the maps of real next captures: the rank correlation, and the accuracy in each range of the fit's score."""
    real = [t.scores for t in trials if t.method == "flight" and t.setting in (NEXT, OTHER_EXPOSURE, POOL)]
    score, right = (np.array([each[key] for each in real]) for key in ("fit score", "OA"))
    ranges = []
    for step, (low, high) in enumerate(pairwise(_FIT_STEPS)):
        if len(some := right[np.digitize(score, _FIT_STEPS[1:-1]) == step]):
            ranges.append({"from": low, "to": high, "maps": len(some), "mean": some.mean(), "lowest": some.min()})
    varies = len(set(score)) > 1 and len(set(right)) > 1
    return {"rank_correlation": float(spearmanr(score, right)[0]) if varies else None, "ranges": ranges}


def fit_table(fits: dict[str, Any]) -> str:
    rows = (
        [f"{r['from']} to {r['to']}", str(r["maps"]), f"{r['mean']:.3f}", f"{r['lowest']:.3f}"] for r in fits["ranges"]
    )
    table, correlation = markdown.table(["fit score", "maps", "mean OA", "lowest OA"], rows), fits["rank_correlation"]
    return table + (
        "" if correlation is None else f"\nThe rank correlation of fit score and OA is {correlation:.2f}.\n"
    )

"""A capture as a stream: lines to feature rows, and feature rows to blocks of the map."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.streams import Workers, chunk_lines, regroup, spans
from flight_app.classifier.features.basis import MNF, Basis, Described
from flight_app.classifier.features.context import Neighbourhood, with_context
from flight_app.classifier.matching import Match
from flight_app.classifier.model.model import Model
from flight_app.classifier.preview import QuickLook
from flight_app.classifier.propagation.propagator import Propagator
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.screening import Fault
from flight_app.classifier.settings import Tuning
from flight_app.limits import STRIP_LINES

BLANK_CONFIDENCE = 64  # at most, where a capture is all dark or all saturated


@dataclass(frozen=True)
class MapBlock:
    first_line: int
    labels: np.ndarray  # (≤ STRIP_LINES, samples) uint8; 0 is unknown
    confidence: np.ndarray  # likewise, out of 255


class FaultCounts:
    """What screening found in a capture."""

    def __init__(self, samples: int, basis: Basis) -> None:
        self._dead_bands = basis.screen.dead_bands
        self._pixels = np.zeros(Fault.ABSENT + 1, np.int64)
        self._column_seen = np.zeros(samples, bool)

    def watch(self, chunks: Iterable[Described]) -> Iterator[Described]:
        for rows, fault in chunks:
            self._pixels += kernels.histogram(fault)[: len(self._pixels)]
            if not self._column_seen.all():
                seen = (fault < Fault.DEAD) | (fault == Fault.SATURATED) | (fault == Fault.ABSENT)
                self._column_seen |= seen.reshape(-1, len(self._column_seen)).any(axis=0)
            yield rows, fault

    def as_dict(self) -> dict[str, int]:
        counted = "DEAD", "SATURATED", "NON_FINITE", "WILD", "NOISY"
        return {
            **{f"{name.lower()}_pixels": int(self._pixels[getattr(Fault, name)]) for name in counted},
            "non_finite_pixels": int(self._pixels[Fault.NON_FINITE] + self._pixels[Fault.ABSENT]),
            "dead_columns": int(np.count_nonzero(~self._column_seen)),
            "dead_bands": self._dead_bands,
            "lost_lines": int(self._pixels[Fault.LOST]) // len(self._column_seen),
        }


class Reading:
    """One pass over a capture. Its fault counts and its quick-look are complete when its rows are."""

    def __init__(self, observation: Observation, basis: Basis, workers: Workers) -> None:
        self._source, self._basis, self._workers = observation.source, basis, workers
        self.faults, self.quick_look = FaultCounts(self._source.shape[1], basis), QuickLook(observation, basis.screen)

    def _describe(self, piece: tuple[int, tuple[np.ndarray, np.ndarray]]) -> Described:
        start, lines = piece
        values, fault = self._basis.screen.values_and_faults(*lines)
        rows, fault = self._basis.describe(values, fault, self._source.shape[1])
        self.quick_look.take(start, values, fault)
        return rows, fault

    def rows(self, fill: bool, smooth: bool, compared: int = kernels.COMPONENTS) -> Iterator[np.ndarray]:
        """(n, WIDTH) of every pixel, in order."""
        lines, samples, _ = self._source.shape
        raw = ((start, self._source.read(start, stop)) for start, stop in spans(lines, chunk_lines(samples)))
        projected = self.faults.watch(self._workers.map(self._describe, raw))
        return with_context(
            projected, lines, samples, Neighbourhood(self._basis.screen.keeps_clipped, fill, smooth, compared)
        )


def map_blocks(
    rows: Iterable[np.ndarray], samples: int, propagator: Propagator, theta: int, workers: Workers, blank: bool
) -> Iterator[MapBlock]:
    slices = workers.map(propagator, regroup(rows, theta))
    for number, block in enumerate(regroup(slices, STRIP_LINES * samples)):
        both = block.astype("<u2", copy=False).view(np.uint8).reshape(-1, samples, 2)
        labels, confidence = both[..., 0].copy(), both[..., 1].copy()
        yield MapBlock(number * STRIP_LINES, labels, confidence.clip(0, BLANK_CONFIDENCE) if blank else confidence)


def live(
    observation: Observation, model: Model, match: Match, theta: int, workers: Workers
) -> tuple[Iterator[MapBlock], Reading]:
    """Classify with a stored model in one pass."""
    basis = replace(model.basis, screen=match.screen)
    needs_less = model.is_triaged and model.space.end_column <= MNF.stop
    reading = Reading(observation, basis.up_to_mnf() if needs_less else basis, workers)
    rows = reading.rows(
        model.fills, model.space.needs_context, kernels.COMPONENTS if model.is_triaged else kernels.CHANNELS
    )
    propagator = Propagator(model, Tuning(is_whole=not model.is_triaged), match.is_foreign)
    return map_blocks(rows, observation.source.shape[1], propagator, theta, workers, bool(match.blank)), reading

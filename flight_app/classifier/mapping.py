"""A capture as a stream: lines to feature rows, and feature rows to blocks of the map."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from flight_app.classifier.context import Neighbourhood, with_context
from flight_app.classifier.features import FAULT, Basis
from flight_app.classifier.matching import Match
from flight_app.classifier.model import Model
from flight_app.classifier.propagation import Propagator
from flight_app.classifier.screening import Fault
from flight_app.classifier.settings import TUNED
from flight_app.classifier.streams import Source, Workers, chunk_lines, regroup, spans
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
        self._pixels = np.zeros(Fault.LOST + 1, np.int64)
        self._column_seen = np.zeros(samples, bool)

    def watch(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for rows in chunks:
            fault = rows[:, FAULT].astype(np.uint8)
            self._pixels += np.bincount(fault[fault > Fault.NONE], minlength=len(self._pixels))
            if not self._column_seen.all():
                seen = (fault < Fault.DEAD) | (fault == Fault.SATURATED)
                self._column_seen |= seen.reshape(-1, len(self._column_seen)).any(axis=0)
            yield rows

    def as_dict(self) -> dict[str, int]:
        counted = "DEAD", "SATURATED", "NON_FINITE", "WILD", "NOISY"
        return {
            **{f"{name.lower()}_pixels": int(self._pixels[getattr(Fault, name)]) for name in counted},
            "dead_columns": int(np.count_nonzero(~self._column_seen)),
            "dead_bands": self._dead_bands,
            "lost_lines": int(self._pixels[Fault.LOST]) // len(self._column_seen),
        }


def feature_rows(
    source: Source, basis: Basis, workers: Workers, faults: FaultCounts, fill: bool, smooth: bool
) -> Iterator[np.ndarray]:
    """Rows (n, WIDTH) of every pixel, in order."""
    lines, samples, _ = source.shape
    raw = (source.read(start, stop) for start, stop in spans(lines, chunk_lines(samples)))
    projected = faults.watch(workers.map(basis.describe, raw))
    return with_context(projected, lines, samples, Neighbourhood(basis.screen.keeps_clipped, fill, smooth))


def map_blocks(
    rows: Iterable[np.ndarray], samples: int, propagator: Propagator, theta: int, workers: Workers, blank: bool
) -> Iterator[MapBlock]:
    slices = workers.map(propagator, regroup(rows, theta))
    for number, block in enumerate(regroup(slices, STRIP_LINES * samples)):
        labels, confidence = (
            block.astype(np.uint8).reshape(-1, samples),
            (block >> 8).astype(np.uint8).reshape(-1, samples),
        )
        yield MapBlock(number * STRIP_LINES, labels, confidence.clip(0, BLANK_CONFIDENCE) if blank else confidence)


def live(
    source: Source, model: Model, match: Match, theta: int, workers: Workers
) -> tuple[Iterator[MapBlock], FaultCounts]:
    """Classify with a stored model in one pass; the counts are complete when the blocks are."""
    samples, basis = source.shape[1], replace(model.basis, screen=match.screen)
    faults = FaultCounts(samples, basis)
    rows = feature_rows(source, basis, workers, faults, model.fills, model.space.needs_context)
    return map_blocks(rows, samples, Propagator(model, TUNED, match.trust), theta, workers, bool(match.blank)), faults

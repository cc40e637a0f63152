"""A capture as a stream: lines to feature rows, and feature rows to blocks of the map."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from flight_app import kernels
from flight_app.base.limits import STRIP_LINES
from flight_app.base.value_class import value_class
from flight_app.classifier.common.streams import BLOCK, CHUNK_PIXELS, Workers, chunk_lines, regroup, spans
from flight_app.classifier.features.basis import PROJECTED, Basis, Described
from flight_app.classifier.features.context import with_context
from flight_app.classifier.features.filling import Neighbourhood
from flight_app.classifier.novelty.capture import Novelty
from flight_app.classifier.preview import QuickLook
from flight_app.classifier.propagation.propagator import STEPS, Propagator, Slice
from flight_app.classifier.propagation.verdicts import class_of, confidence_of
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.screening import Fault

BLANK_CONFIDENCE = 64  # at most, where a capture is all dark or all saturated

Scored = tuple[Slice, np.ndarray | None]  # with its levels of novelty


@value_class
class MapBlock:
    first_line: int
    labels: np.ndarray  # (≤ STRIP_LINES, samples) uint8; 0 is unknown
    confidence: np.ndarray  # likewise, out of 255


class _Chunk(NamedTuple):
    first_line: int
    raw: np.ndarray  # (lines, samples, bands)
    arrived: np.ndarray  # (lines,)
    rows: np.ndarray  # where its features go


class FaultCounts:
    """What screening found in a capture."""

    def __init__(self, samples: int, basis: Basis) -> None:
        self._dead_bands = basis.screen.dead_bands
        self._pixels = np.zeros(Fault.ABSENT + 1, np.int64)
        self._column_seen = np.zeros(samples, bool)

    def take(self, fault: np.ndarray) -> None:
        """Of whole lines."""
        self._pixels += kernels.histogram(fault[kernels.places(fault.view(bool))])[: len(self._pixels)]
        if not self._column_seen.all():
            seen = (fault < Fault.DEAD) | (fault == Fault.SATURATED) | (fault == Fault.ABSENT)
            self._column_seen |= seen.reshape(-1, len(self._column_seen)).any(axis=0)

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

    def rows(self, fill: bool, smooth: bool, group: int = CHUNK_PIXELS) -> Iterator[np.ndarray]:
        """(group, WIDTH) of every pixel, in order."""
        use = Neighbourhood(self._basis.screen.seeks_saturation, fill, smooth)
        return with_context(self._blocks(), self._source.shape[:2], use, group)

    def _blocks(self) -> Iterator[Described]:
        """The chunks of a block are projected straight into it."""
        lines, samples, _ = self._source.shape
        begun: deque[np.ndarray] = deque()

        def chunks() -> Iterator[_Chunk]:
            for first, end in spans(lines, BLOCK):
                begun.append(rows := np.empty(((end - first) * samples, PROJECTED.stop), np.float32))
                for start, stop in spans(end - first, chunk_lines(samples)):
                    read = self._source.read(first + start, first + stop)
                    yield _Chunk(first + start, *read, rows[start * samples : stop * samples])

        for fault in regroup(self._workers.map(self._describe, chunks()), BLOCK * samples):
            self.faults.take(fault)
            yield begun.popleft(), fault

    def _describe(self, chunk: _Chunk) -> np.ndarray:
        values, fault = self._basis.screen.values_and_faults(chunk.raw, chunk.arrived)
        fault = self._basis.describe(values, fault, self._source.shape[1], chunk.rows)
        self.quick_look.take(chunk.first_line, values, fault)
        return fault


class ClassMap:
    """A map that is made as its `blocks` are taken. `decided_by` and `novelty` are complete when they are."""

    def __init__(
        self,
        slices: Iterable[np.ndarray],
        samples: int,
        propagator: Propagator,
        workers: Workers,
        blank: bool,
        novelty: Novelty | None = None,
    ) -> None:
        self.decided_by, self.novelty, self._propagator = dict.fromkeys(STEPS, 0), novelty, propagator
        self.blocks = self._blocks(workers.map(self._classify, slices), samples, blank)

    def _classify(self, rows: np.ndarray) -> Scored:
        found = self._propagator(rows)
        return found, self.novelty.scorer.levels(rows, found.fault, found.verdicts) if self.novelty else None

    def _counted(self, slices: Iterable[Scored]) -> Iterator[np.ndarray]:
        for (verdicts, counts, _), levels in slices:
            if self.novelty and levels is not None:
                self.novelty.take(levels)
            for step, count in zip(STEPS, counts, strict=True):
                self.decided_by[step] += count
            yield verdicts

    def _blocks(self, slices: Iterable[Scored], samples: int, blank: bool) -> Iterator[MapBlock]:
        for number, strip in enumerate(regroup(self._counted(slices), STRIP_LINES * samples)):
            verdicts = strip.reshape(-1, samples)
            confidence = confidence_of(verdicts).clip(0, BLANK_CONFIDENCE) if blank else confidence_of(verdicts).copy()
            yield MapBlock(number * STRIP_LINES, class_of(verdicts), confidence)

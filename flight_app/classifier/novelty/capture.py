"""The novelty of one capture. Levels come line by line; what is novel is known only when all of them have."""

from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import numpy as np

from flight_app import kernels
from flight_app.base.limits import MAX_FINDS, STRIP_LINES
from flight_app.classifier.common.streams import spans
from flight_app.classifier.novelty.score import Scorer

NOVEL = 128  # the novelty of a pixel at the threshold. Twice the score is 16 more


class Bytes(Protocol):
    """Room for a byte a pixel."""

    def append(self, data: np.ndarray) -> None: ...

    def read(self, start: int, stop: int) -> np.ndarray: ...


class Novelty:
    def __init__(self, scorer: Scorer, shape: tuple[int, int], scratch: Bytes) -> None:
        self.scorer, self.shape, self._scratch = scorer, shape, scratch
        self._counts = np.zeros(256, np.int64)

    def take(self, levels: np.ndarray) -> None:
        self._scratch.append(levels)
        self._counts += kernels.histogram(levels)

    @cached_property
    def threshold(self) -> int:
        return self.scorer.threshold(self._counts)

    @property
    def pixels(self) -> int:
        """Those that are novel."""
        return int(self._counts[self.threshold :].sum())

    def levels(self, start: int, stop: int) -> np.ndarray:
        return self._scratch.read(start * self.shape[1], stop * self.shape[1]).reshape(-1, self.shape[1])

    def strips(self) -> Iterator[np.ndarray]:
        return (self.levels(*span) for span in spans(self.shape[0], STRIP_LINES))

    def scaled(self, levels: np.ndarray) -> np.ndarray:
        """As it is given out: from NOVEL a pixel is novel, and 0 cannot be judged."""
        table = np.r_[0, (NOVEL + 2 * (np.arange(1, 256) - self.threshold)).clip(1, 255)]
        return table.astype(np.uint8)[levels]

    @cached_property
    def finds(self) -> np.ndarray:
        """(≤ MAX_FINDS, 4) line, sample, pixels and novelty of the most novel patches; of equals, the largest."""
        patches, best = kernels.Patches(self.shape[1], self.threshold), np.zeros((0, 4), np.int64)

        def with_those(ended: np.ndarray) -> np.ndarray:
            both = np.vstack([best, ended[ended[:, 3] >= best[-1, 3]] if len(best) == MAX_FINDS else ended])
            return both[np.lexsort((both[:, 1], both[:, 0], -both[:, 2], -both[:, 3]))[:MAX_FINDS]]

        for levels in self.strips() if self.pixels else ():
            best = with_those(patches.ended_by(levels))
        best = with_those(patches.the_rest())
        best[:, 3] = self.scaled(best[:, 3])
        return best

"""Levels of novelty, and their patches. See al_levels and al_patches."""

import numpy as np

from flight_app.kernels.checks import dense, require, strided
from flight_app.kernels.library import call
from flight_app.kernels.products import PANEL, TILE, Distances

_RUN_WORDS = 7


class Levels(Distances):
    def __init__(self, points: np.ndarray, dark: float) -> None:
        super().__init__(points)
        self._dark = dark
        self._packed[-1, 0, (len(points) - 1) % PANEL + 1 :] = 1e30  # the padding is no point

    def of(self, x: np.ndarray) -> np.ndarray:
        """(n,) uint8, from rows (n, d + 1) that end in their brightness."""
        x, stride = strided(x)
        require(x.shape[1] == self.inner + 1, "the points' dimensions, and a brightness")
        work, levels = np.empty(TILE * PANEL * self._panels, np.float32), np.empty(len(x), np.uint8)
        call("levels", x, stride, len(x), self.inner, self._packed, self._panels, self._dark, work, levels)
        return levels


class Patches:
    """Takes the lines of a map in order. Patches are rows of line, sample, pixels and level."""

    def __init__(self, samples: int, threshold: int) -> None:
        require(threshold > 0, "a threshold over zero")
        self._samples, self._threshold, self._line = samples, threshold, 0
        self._runs, self._run_count = np.empty((samples + 2, _RUN_WORDS), np.int32), np.zeros(1, np.int32)

    def ended_by(self, levels: np.ndarray) -> np.ndarray:
        require(levels.shape[1:] == (self._samples,), "whole lines")
        ended = np.empty((len(levels) * (self._samples // 2 + 1), 4), np.int32)
        state = self._line, self._threshold, self._runs, self._run_count
        self._line += len(levels)
        return ended[: call("patches", dense(levels, np.uint8), *levels.shape, *state, ended)]

    def the_rest(self) -> np.ndarray:
        return self.ended_by(np.zeros((1, self._samples), np.uint8))

"""A survey's feature rows in its scratch space: 34 of their 46 columns, in 16 bits each."""

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.streams import Scratch
from flight_app.classifier.features.basis import CONTEXT, MNF, UNFILTERED, WIDTH

KEPT_WIDTH = UNFILTERED.stop


class KeptRows:
    """With context there is no room for MNF, and no space needs it."""

    def __init__(self, scratch: Scratch, with_context: bool) -> None:
        self._scratch, self.has_mnf = scratch, not with_context
        self._rest = CONTEXT if with_context else UNFILTERED

    def append(self, rows: np.ndarray) -> None:
        halves = np.empty((len(rows), KEPT_WIDTH), np.float16)
        kernels.to_halves(rows[:, : MNF.start], halves[:, : MNF.start])
        kernels.to_halves(rows[:, self._rest], halves[:, MNF.start :])
        self._scratch.append(halves)

    def read(self, start: int, stop: int) -> np.ndarray:
        """(n, WIDTH), with zeros in the columns that are not kept."""
        halves, rows = self._scratch.read(start, stop), np.zeros((stop - start, WIDTH), np.float32)
        kernels.from_halves(halves[:, : MNF.start], rows[:, : MNF.start])
        kernels.from_halves(halves[:, MNF.start :], rows[:, self._rest])
        return rows

"""Matrix products: projections, distances, and the triage of pixels by them."""

import numpy as np

from flight_app.kernels.checks import padded, require, stride_of_output, strided
from flight_app.kernels.library import call

PANEL = 8
MAX_COLUMNS = 4096
TILE = 32


class Projection:
    """x ↦ x @ matrix + bias, with the matrix (inner, columns) packed once for many products."""

    _kernel = "multiply"

    def __init__(self, matrix: np.ndarray, bias: np.ndarray | float = 0.0) -> None:
        self.inner, self.columns = matrix.shape
        self._panels = padded(self.columns, PANEL) // PANEL
        self._packed = np.zeros((self._panels, 1 + self.inner, PANEL), np.float32)
        call("pack", *strided(matrix), *matrix.shape, self._packed)
        biases = np.zeros(self._panels * PANEL, np.float32)
        biases[: self.columns] = bias
        self._packed[:, 0] = biases.reshape(-1, PANEL)

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """`out` has room for whole panels of columns."""
        x, stride = strided(x)
        shape = len(x), self._panels * PANEL
        out = np.empty(shape, np.float32) if out is None else out
        if x.shape[1] != self.inner or out.shape != shape:
            raise ValueError(f"kernel needs {self.inner} columns in, and {shape} out")
        call(self._kernel, x, stride, len(x), self.inner, self._packed, self._panels, out, stride_of_output(out))
        return out[:, : self.columns]


class Distances(Projection):
    """x ↦ squared distances from each row of x to each of `points` (m, d)."""

    _kernel = "distances"

    def __init__(self, points: np.ndarray) -> None:
        super().__init__(-2 * points.T, np.square(points, dtype=np.float64).sum(axis=1))


class Triage(Distances):
    """For anchors (m, d) with `labels` (m,); one with the label 0 settles nothing. See al_triage."""

    def __init__(self, anchors: np.ndarray, labels: np.ndarray, ratio: float, reach: float) -> None:
        require(len(anchors) <= MAX_COLUMNS and labels.shape == anchors.shape[:1], "one label an anchor")
        self.order = order = np.argsort(labels, kind="stable")
        super().__init__(anchors[order])
        ranked, self._limits = labels[order], (ratio, reach)
        self._anchors = np.zeros((self._panels * PANEL, 4), np.int32)
        first, end = (np.searchsorted(ranked, ranked, side) for side in ("left", "right"))
        self._anchors[: len(order)] = np.column_stack([order, first, end, ranked])
        self._packed[-1, 0, (len(order) - 1) % PANEL + 1 :] = 1e30  # the padding is no anchor

    def sort(self, x: np.ndarray, keeps_distances: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each row's near anchor and its verdict as `winners` gives it, or 0 for doubt; the rows in doubt; and, if
        they are kept, the squared distances of those to the anchors in `order`, padded to whole panels."""
        x, stride = strided(x)
        require(x.shape[1] == self.inner, "the anchors' dimensions")
        work = np.empty(TILE * (self.inner + len(self._anchors)) + len(x), np.float32)
        near, verdict, doubtful = np.empty(len(x), np.int32), np.empty(len(x), np.uint16), np.empty(len(x), np.int32)
        squared = np.empty((len(x) if keeps_distances else 0, len(self._anchors)), np.float32)
        anchors = self._packed, self._panels, self._anchors, *self._limits
        outputs = near, verdict, doubtful, squared if keeps_distances else None
        count = call("triage", x, stride, *x.shape, *anchors, work, *outputs)
        return near, verdict, doubtful[:count], squared[:count]

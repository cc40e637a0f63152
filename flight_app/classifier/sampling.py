"""Bounded samples of a stream of feature rows."""

import numpy as np

from flight_app.classifier.features import WIDTH


class Reservoir:
    """Keeps the `size` rows with the least keys: a fair sample, if the keys are random."""

    def __init__(self, size: int) -> None:
        self._size, self._bar, self._held = size, np.inf, 0
        self._parts = [(np.zeros(0), np.zeros(0, np.int64), np.zeros((0, WIDTH), np.float32))]

    def offer(self, first_pixel: int, rows: np.ndarray, keys: np.ndarray) -> None:
        """Rows with an infinite key are never kept."""
        taken = np.flatnonzero(keys < self._bar)
        self._parts.append((keys[taken], first_pixel + taken.astype(np.int64), rows[taken]))
        self._held += len(taken)
        if self._held > 1.5 * self._size:
            self._trim()

    def _trim(self) -> None:
        keys, pixels, rows = (np.concatenate(column) for column in zip(*self._parts, strict=True))
        if len(keys) > self._size:
            self._bar = np.partition(keys, self._size)[self._size]
            kept = keys < self._bar
            keys, pixels, rows = keys[kept], pixels[kept], rows[kept]
        self._parts, self._held = [(keys, pixels, rows)], len(keys)

    def contents(self) -> tuple[np.ndarray, np.ndarray]:
        """Pixel numbers, rising, and their rows."""
        self._trim()
        return self._parts[0][1:]

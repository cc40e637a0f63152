"""Bounded samples: of a capture's lines, of its pixels, and of a stream of feature rows."""

import math
import zlib

import numpy as np

from flight_app import kernels
from flight_app.base.arithmetic import ceil_div
from flight_app.base.value_class import value_class
from flight_app.classifier.common.streams import Source
from flight_app.classifier.sensor.observation import Observation

LINE_PIXELS = 24_576
FEWEST_LINES = 16  # however wide they are
SAMPLE_PIXELS = 4096
COLUMN_BANDS = 8
_FINGERPRINT_LINES, _FINGERPRINT_SAMPLES = 8, 64


@value_class
class PixelSample:
    counts: np.ndarray  # (n, bands) as the camera gave them
    values: np.ndarray  # (n, bands) calibrated; the same array if there is no calibration
    samples: np.ndarray  # (n,) the column of each
    columns: np.ndarray  # (lines, samples, ≤ COLUMN_BANDS) a few bands of whole lines
    last_line: np.ndarray  # (samples, bands) the last of those, whole


def thinned(rows: np.ndarray, most: int) -> np.ndarray:
    """Every so many of the rows, so that at most `most` are left."""
    return rows[:: max(math.ceil(len(rows) / most), 1)]


def sample_lines(source: Source, within: int | None = None) -> list[int]:
    """Spread over the lines that arrived, of the first `within` or of all."""
    lines, samples, _ = source.shape
    arrived = source.arrived(0, min(lines, within or lines))
    candidates = np.flatnonzero(arrived) if arrived.any() else np.zeros(1, int)
    count = min(len(candidates), max(FEWEST_LINES, LINE_PIXELS // samples), 512)
    return candidates[((np.arange(count) + 0.5) * len(candidates) / count).astype(int)].tolist()


def sample_pixels(observation: Observation, within: int | None = None) -> PixelSample:
    """A fair sample of the first `within` lines, or of all."""
    lines, samples = sample_lines(observation.source, within), observation.source.shape[1]
    step = ceil_div(len(lines) * samples, SAMPLE_PIXELS)
    return _gather(observation, [(line, np.arange(n % step, samples, step)) for n, line in enumerate(lines)], True)


def sample_at(observation: Observation, pixels: np.ndarray) -> PixelSample:
    """The pixels (m, 2) at these lines and samples, which are in reading order."""
    lines, starts = np.unique(pixels[:, 0], return_index=True)
    return _gather(observation, list(zip(lines.tolist(), np.split(pixels[:, 1], starts[1:]), strict=True)), False)


def fingerprint(observation: Observation) -> int:
    """Tells one capture from another, whatever the type, the units and the order of its bands."""
    source, rising = observation.as_sent.source, []
    for line in thinned(np.array(sample_lines(source)), _FINGERPRINT_LINES).tolist():
        pixels = thinned(source.read(line, line + 1)[0][0], _FINGERPRINT_SAMPLES)
        rising.append(np.count_nonzero(pixels[1:] > pixels[:-1], axis=1))
    return zlib.crc32(np.concatenate([source.shape[:2], *rising]).astype("<u4").tobytes())


def _gather(observation: Observation, places: list[tuple[int, np.ndarray]], with_columns: bool) -> PixelSample:
    calibration = observation.calibration
    counts, values = [], []
    columns: list[np.ndarray] = []
    for line, samples in places:
        raw = observation.source.read(line, line + 1)[0]
        counts.append(raw[0, samples])
        if calibration:
            values.append(calibration.radiance(raw)[0, samples])
        if with_columns or not columns:
            columns.append(raw[0, :, :: ceil_div(raw.shape[2], COLUMN_BANDS)].copy())
    joined, taken = np.concatenate(counts), np.concatenate([samples for _, samples in places])
    return PixelSample(joined, np.concatenate(values) if calibration else joined, taken, np.stack(columns), raw[0])


class Reservoir:
    """Keeps the `size` rows with the least keys: a fair sample, if the keys are random."""

    def __init__(self, size: int, width: int) -> None:
        self._size, self._bar, self._held = size, np.inf, 0
        self._parts = [(np.zeros(0), np.zeros(0, np.int64), np.zeros((0, width), np.float32))]

    def offer(self, first_pixel: int, rows: np.ndarray, keys: np.ndarray) -> None:
        """Rows with an infinite key are never kept."""
        taken = np.flatnonzero(keys < self._bar)
        self._parts.append((keys[taken], first_pixel + taken.astype(np.int64), kernels.take(rows, taken)))
        self._held += len(taken)
        if self._held > 1.5 * self._size:
            self._trim()

    def _trim(self) -> None:
        keys, pixels, rows = (np.concatenate(column) for column in zip(*self._parts, strict=True))
        if len(keys) > self._size:
            self._bar = np.partition(keys, self._size)[self._size]
            kept = keys < self._bar
            keys, pixels, rows = keys[kept], pixels[kept], kernels.take(rows, np.flatnonzero(kept))
        self._parts, self._held = [(keys, pixels, rows)], len(keys)

    def contents(self) -> tuple[np.ndarray, np.ndarray]:
        """Pixel numbers, rising, and their rows."""
        self._trim()
        return self._parts[0][1:]

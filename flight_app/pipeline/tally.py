"""A map, as it is made: its strips, and the figures for its summary."""

import zlib
from collections.abc import Callable

import numpy as np

from flight_app import kernels
from flight_app.base.arithmetic import ceil_div
from flight_app.pipeline.process import Result
from flight_app.protocol import codec
from flight_app.protocol.kinds import Product

CONFIDENCE_SIDE = 128


class Tally:
    """Makes the result's map. Each strip is given to `take`, and none is kept here."""

    def __init__(self, result: Result, take: Callable[[Product], None], detailed: bool = False) -> None:
        shape = result.observation.source.shape[:2]
        self.detailed, self.map_bytes, self.checksum = detailed, 0, 0
        self._pixels, self._confidence = np.zeros(256, np.int64), 0
        self._step = ceil_div(max(shape), CONFIDENCE_SIDE)
        starts = [np.arange(0, size, self._step) for size in shape]
        self._areas = np.outer(*(np.diff(each, append=size) for each, size in zip(starts, shape, strict=True)))
        self._squares = np.zeros(self._areas.shape, np.int64)
        for part, block in enumerate(result.blocks):
            self._pixels += kernels.histogram(block.labels)
            self._confidence += int(kernels.histogram(block.confidence) @ np.arange(256.0))
            if detailed:
                across = np.add.reduceat(block.confidence, starts[1], axis=1, dtype=np.int64)
                np.add.at(self._squares, (block.first_line + np.arange(len(across))) // self._step, across)
            strip = codec.Strip(shape[0], block.first_line, block.labels)
            take(product := Product("strip", strip, part, codec.strip_count(shape[0])))
            self.map_bytes += len(product.data)
            self.checksum = zlib.crc32(
                product.data[:-4], self.checksum
            )  # with its own CRC, any strip would give the same

    @property
    def pixels(self) -> dict[int, int]:
        return {number: count for number, count in enumerate(self._pixels.tolist()) if count}

    @property
    def mean_confidence(self) -> float:
        return round(self._confidence / 255 / max(int(self._pixels[1:].sum()), 1), 4)

    @property
    def coarse_confidence(self) -> tuple[int, np.ndarray]:
        return self._step, self._squares // self._areas

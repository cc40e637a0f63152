"""A capture's picture, map and truth in a few tens of kilobytes, so that a large archive's can all be kept."""

import io
from dataclasses import replace

import numpy as np
from PIL import Image

from flight_app.base.arithmetic import ceil_div
from flight_app.base.value_class import value_class

_SIDE = 256
_SPARSE, _DOT = 0.01, 3  # a truth that covers less of a capture is drawn in dots of so many pixels


@value_class
class Thumbnails:
    picture: bytes  # JPEG
    _labels: bytes  # PNG, of class numbers
    _truth: bytes

    @classmethod
    def of(cls, picture: np.ndarray, labels: np.ndarray, truth: np.ndarray) -> "Thumbnails":
        step = ceil_div(max(labels.shape), _SIDE)
        small = labels[::step, ::step]
        resized = np.asarray(Image.fromarray(picture).resize(small.shape[::-1]))
        return cls(_packed(resized, "JPEG"), _packed(small), _packed(_thinned(truth, step)))

    @property
    def labels(self) -> np.ndarray:
        return np.asarray(Image.open(io.BytesIO(self._labels)))

    @property
    def truth(self) -> np.ndarray:
        return np.asarray(Image.open(io.BytesIO(self._truth)))

    def paired(self, table: np.ndarray) -> "Thumbnails":
        return replace(self, _truth=_packed(table[self.truth].astype(np.uint8)))


def _packed(array: np.ndarray, kind: str = "PNG") -> bytes:
    Image.fromarray(np.ascontiguousarray(array)).save(buffer := io.BytesIO(), kind, quality=85)
    return buffer.getvalue()


def _thinned(truth: np.ndarray, step: int) -> np.ndarray:
    """Points would fall between the pixels that are kept."""
    small = truth[::step, ::step].copy()
    if np.count_nonzero(truth) < _SPARSE * truth.size:
        for line, sample in np.argwhere(truth).tolist():
            top, left = (max(each // step - _DOT // 2, 0) for each in (line, sample))
            small[top : top + _DOT, left : left + _DOT] = truth[line, sample]
    return small

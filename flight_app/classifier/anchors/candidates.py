"""Bounded samples of a capture's feature rows: of the scene, and of the pixels that may be anchors."""

from collections.abc import Iterable

import numpy as np

from flight_app import kernels
from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_ANCHORS
from flight_app.base.value_class import value_class
from flight_app.classifier.anchors.small_objects import Rx
from flight_app.classifier.features.basis import FAULT, SPECTRUM, WIDTH
from flight_app.classifier.sensor.sampling import Reservoir
from flight_app.classifier.sensor.screening import Fault

CANDIDATES = 8192
OUTLIERS = 256


@value_class
class Pixels:
    numbers: np.ndarray  # (n,) line × samples + sample, rising
    rows: np.ndarray  # (n, WIDTH)

    def __len__(self) -> int:
        return len(self.numbers)

    def joined(self, other: "Pixels") -> "Pixels":
        numbers, first = np.unique(np.r_[self.numbers, other.numbers], return_index=True)
        return Pixels(numbers, kernels.take(np.concatenate([self.rows, other.rows]), first))


@value_class
class Candidates:
    scene: np.ndarray  # rows, a fair sample of all usable pixels
    fair: Pixels  # a fair sample of those that may be anchors
    outliers: Pixels  # those of them with the highest RX, since a fair sample may miss a ship
    clipped: Pixels  # of the saturated regions
    clipped_share: float


def gather(chunks: Iterable[np.ndarray], allowed: np.ndarray | None, rx: Rx, random: np.random.Generator) -> Candidates:
    """From the rows of every pixel, in order. `allowed` (lines, samples) limits where anchors lie."""
    scene, outliers, clipped = (Reservoir(size, WIDTH) for size in (CANDIDATES, OUTLIERS, MAX_ANCHORS))
    fair = scene if allowed is None else Reservoir(CANDIDATES, WIDTH)
    first = clipped_pixels = 0
    for rows in chunks:
        keys, fault = random.random(len(rows)), rows[:, FAULT].astype(np.uint8)
        barred = np.zeros(0, int) if allowed is None else np.flatnonzero(~allowed.ravel()[first : first + len(rows)])
        if (is_clipped := fault == Fault.CLIPPED).any():
            clipped_pixels += int(np.count_nonzero(is_clipped))
            is_clipped[barred] = False
            clipped.offer(first, rows, np.where(is_clipped, keys, np.inf))
        unusable = np.flatnonzero(fault > Fault.NOISY)
        keys[unusable] = np.inf
        scene.offer(first, rows, keys)
        if allowed is not None:
            keys[barred] = np.inf
            fair.offer(first, rows, keys)
        keys = -rx(rows[:, SPECTRUM])
        keys[unusable] = keys[barred] = np.inf
        outliers.offer(first, rows, keys)
        first += len(rows)

    fairs, outlying, clips = (Pixels(*each.contents()) for each in (fair, outliers, clipped))
    scene_rows = scene.contents()[1] if len(scene.contents()[1]) else clips.rows
    if not len(scene_rows):
        raise InputError("no pixel is usable: all are dead, saturated, lost or not finite")
    if not len(fairs):  # the saturated regions are all that there is
        fairs, clips = clips, fairs
    if not len(fairs):
        raise InputError("the anchor mask allows no usable pixel")
    return Candidates(scene_rows, fairs, outlying, clips, clipped_pixels / first)

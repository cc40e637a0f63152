"""What a pixel takes from those around it: a stand-in if it is bad, and the context filter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flight_app.kernels.checks import dense, require
from flight_app.kernels.library import call
from flight_app.kernels.spectra import CHANNELS, COMPONENTS


def donors(
    blocks: Sequence[np.ndarray], fault: np.ndarray, usable: Sequence[int], reach: int, compared: slice
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`fault` (lines, samples) covers three blocks of rows. For each pixel of the middle one whose fault is neither 0
    nor `usable`: its place in that block; the flat index of its stand-in, or −1; and that one's row, or its own.

    The `compared` columns tell how alike two pixels are.
    """
    before, block, after = map(dense, blocks)
    samples, columns = fault.shape[1], block.shape[1]
    require(all(len(each) % samples == 0 and each.shape[1] == columns for each in blocks), "blocks of whole lines")
    require(sum(map(len, blocks)) == fault.size, "a row for every pixel")
    require(len(range(columns)[compared]) == COMPONENTS and compared.start >= 0, f"{COMPONENTS} columns to compare")
    first, end = len(before) // samples, (len(before) + len(block)) // samples
    most = np.count_nonzero(fault[first:end].view(bool))
    (bad, donor), stand_ins = np.empty((2, most), np.int32), np.empty((most, columns), np.float32)
    kinds: int = sum(1 << kind for kind in {0, *usable})
    window = dense(fault, np.uint8), kinds, first, end, len(fault), samples
    count = call("donors", before, block, after, columns, compared.start, *window, reach, bad, donor, stand_ins)
    return bad[:count], donor[:count], stand_ins[:count]


class _Swept(NamedTuple):
    values: np.ndarray  # (lines, samples, CHANNELS), all but swept up
    present: np.ndarray  # (lines, samples)
    across: np.ndarray  # likewise, the weights to the line above


class Smoothing:
    """One pass of the edge-preserving filter, in place, over blocks of lines in order.

    A block is done once the next has been taken, since the sweep up begins at the end of that one.
    """

    def __init__(self, samples: int, rate: float, offset: float) -> None:
        self._samples, self._decay = samples, (rate, offset)
        self._last_input, self._work = np.empty((2, samples, CHANNELS), np.float32)
        self._held: _Swept | None = None

    def take(self, values: np.ndarray, present: np.ndarray) -> None:
        """Rows (n, CHANNELS) of whole lines, and which of them (n,) have a say."""
        require(values.dtype == np.float32 and values.flags.carray, "a writable, contiguous float32 array")
        require(values.size and values.shape == (*present.shape, CHANNELS), f"{CHANNELS} channels a pixel")
        present, held = dense(present, bool).reshape(-1, self._samples), self._held
        self._held = new = _Swept(values.reshape(*present.shape, -1), present, np.empty(present.shape, np.float32))
        above = held and held.values[-1], self._last_input, held and held.present[-1]
        call("smooth_down", values, present, *present.shape, *self._decay, *above, new.across, self._work)
        if held:
            call("smooth_up", values, new.across, *present.shape, None, None, self._work)
            call("smooth_up", held.values, held.across, *held.present.shape, self._work, new.across, None)

    def finish(self) -> None:
        """The last block."""
        if held := self._held:
            call("smooth_up", held.values, held.across, *held.present.shape, None, None, None)
        self._held = None

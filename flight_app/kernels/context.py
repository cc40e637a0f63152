"""What a pixel takes from those around it: a stand-in if it is bad, and the context filter."""

from collections.abc import Sequence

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


def smooth(values: np.ndarray, present: np.ndarray, rate: float, offset: float) -> None:
    """One pass of the edge-preserving filter over (lines, samples, CHANNELS), in place. The `present` have a say."""
    require(values.dtype == np.float32 and values.flags.carray, "a writable, contiguous float32 array")
    require(values.size and values.shape == (*present.shape, CHANNELS) and present.ndim == 2, "channels of an image")
    call("smooth", values, dense(present, bool), *present.shape, rate, offset, np.empty(present.size, np.float32))

"""Which pixels an extract keeps when not all of them fit its cap, and how many.

A pixel's rank is (line / p + sample / p²) mod 1, where p is the plastic number: Roberts' R2 dither. The pixels under
any rank lie evenly, and on no grid that a striped selection could fall between. It depends only on the place in the
cube, so a later extract fills the gaps of an earlier one. All is in integers, to be the same on every machine.
"""

from collections.abc import Callable, Iterator

import numpy as np

from flight_app.base.limits import STRIP_LINES
from flight_app.classifier.common.streams import spans
from flight_app.extracts.description import Description

_A_LINE, _A_SAMPLE = np.uint32(0xC13FA9A9), np.uint32(0x91E10DA5)  # 2³² / p and 2³² / p²
_BINS = 2**16
# Of the room that the first pixel leaves, a search aims to leave 1/50 unused, and is content with 1/16.
_AIM, _NEAR_ENOUGH = 50, 16
_SECANTS = 6  # then it halves, which is slower but sure


def _ranked(whole: Description) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The selection and the ranks, a strip at a time."""
    across = np.arange(whole.samples.start, whole.samples.stop, dtype=np.uint32) * _A_SAMPLE
    for start, stop in spans(len(whole.lines), STRIP_LINES):
        down = np.array(whole.lines[start:stop], np.uint32) * _A_LINE
        yield whole.selection(range(start, stop)), down[:, None] + across


def _nth_rank(whole: Description, count: int) -> int:
    """Its high half from one histogram and its low half from another, so that the ranks are never all in memory."""
    rank = 0
    for shift in (16, 0):
        histogram = np.zeros(_BINS, np.int64)
        for selected, ranks in _ranked(whole):
            ranks = ranks[selected]
            halves = ranks >> 16 if shift else ranks[ranks >> 16 == rank >> 16]
            histogram += np.bincount(halves.astype(np.uint16), minlength=_BINS)
        half = int(np.searchsorted(histogram.cumsum(), count))
        rank, count = rank | half << shift, count - int(histogram[:half].sum())
    return rank


def thinned(whole: Description, count: int) -> Iterator[np.ndarray]:
    """So many of its pixels, as a mask for each strip."""
    last = np.uint32(_nth_rank(whole, count))
    return (selected & (ranks <= last) for selected, ranks in _ranked(whole))


def count_that_fits(size_of: Callable[[int], int], cap: int, too_many: int, pixel_bytes: int) -> int:
    """A count of pixels whose size was seen to be within the cap, and near it. One pixel must fit.

    Size need not rise with the count, as a mask is dearest when half full. So the search stays between a count that
    fits and one that does not. `pixel_bytes` is only for the first guess.
    """
    fits, count, size = 1, 1, size_of(1)
    room, tries = cap - size, 0
    more_pixels, more_bytes = 1, pixel_bytes
    while fits + 1 < too_many:
        guess = count + (cap - room // _AIM - size) * more_pixels // (more_bytes or 1)
        if not fits <= guess <= too_many or (tries := tries + 1) > _SECANTS:
            guess = (fits + too_many) // 2
        guess = min(max(guess, fits + 1), too_many - 1)
        found = size_of(guess)
        more_pixels, more_bytes, count, size = guess - count, found - size, guess, found
        if size > cap:
            too_many = count
        elif size < cap - room // _NEAR_ENOUGH:
            fits = count
        else:
            return count
    return fits

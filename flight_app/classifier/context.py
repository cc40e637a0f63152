"""Spatial context, streamed: bad pixels are filled from their neighbours, then fields are smoothed.

A block of lines is filtered with a margin before and after it, so a line waits for at most
BLOCK + MARGIN more, and memory does not depend on the length of the capture.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from flight_app import kernels
from flight_app.classifier.features import CONTEXT, FAULT, PROJECTED, UNFILTERED, WIDTH
from flight_app.classifier.screening import Fault
from flight_app.classifier.streams import chunk_lines, regroup, spans

BLOCK = 64
MARGIN = 16
FILL_REACH = 14
GUIDES = 6  # the MNF components that mark edges
# Each pass finds edges in the output of the last, where they stand clearer of the noise.
# A step is measured in deviations of the noise, which is the unit of MNF.
EDGE_RATES = (0.21, 0.17, 0.55)
DECAY = 0.04  # a pixel, in a perfectly even field


def widen(rows: np.ndarray) -> np.ndarray:
    """Projected rows as full ones, without context."""
    full = np.zeros((len(rows), WIDTH), np.float32)
    kernels.take(rows, out=full[:, : PROJECTED.stop])
    return full


@dataclass(frozen=True)
class Neighbourhood:
    """What a pixel's neighbours are used for."""

    clip: bool  # to tell a saturated region from a hot pixel
    fill: bool
    smooth: bool


def with_context(chunks: Iterable[np.ndarray], lines: int, samples: int, use: Neighbourhood) -> Iterator[np.ndarray]:
    """Projected rows in, full rows out. A filled pixel counts as WILD: classified, but never an anchor."""
    incoming = regroup(chunks, samples)
    window = np.empty((min(lines, BLOCK + 2 * MARGIN), samples, PROJECTED.stop), np.float32)
    first = held = 0
    for start, stop in spans(lines, BLOCK):
        dropped = max(start - MARGIN, 0) - first
        first, held = first + dropped, held - dropped
        for line in range(held):  # one at a time: an overlapping copy would double the window
            window[line] = window[line + dropped]
        while first + held < min(stop + MARGIN, lines):
            window[held] = next(incoming)
            held += 1
        yield from _filter(window[:held], start - first, stop - first, use)


def _in_regions(marked: np.ndarray) -> np.ndarray:
    """The marked pixels that lie in a marked square of three by three, or beside one."""

    def around(mask: np.ndarray, join: np.ufunc) -> np.ndarray:
        padded = np.pad(mask, 1, "reflect")
        down = join(join(padded[:-2], padded[1:-1]), padded[2:])
        return join(join(down[:, :-2], down[:, 1:-1]), down[:, 2:])

    return marked & around(around(around(marked, np.logical_and), np.logical_or), np.logical_or)


def _filter(window: np.ndarray, start: int, stop: int, use: Neighbourhood) -> Iterator[np.ndarray]:
    samples = window.shape[1]
    rows = window.reshape(-1, PROJECTED.stop)
    fault = rows[:, FAULT].astype(np.uint8)
    step = chunk_lines(samples)
    chunks = [((start + low) * samples, (start + high) * samples) for low, high in spans(stop - start, step)]
    if use.clip and (saturated := fault == Fault.SATURATED).any():
        fault[_in_regions(saturated.reshape(-1, samples)).ravel()] = Fault.CLIPPED
    if not use.smooth and not (use.fill and (fault >= Fault.DEAD).any()):
        for low, high in chunks:
            full = widen(rows[low:high])
            full[:, FAULT] = fault[low:high]
            yield full
        return
    flat = kernels.take(rows[:, UNFILTERED])
    values = flat.reshape(-1, samples, kernels.CHANNELS)

    good = (fault == Fault.NONE) | (fault == Fault.WILD) | (fault == Fault.CLIPPED)
    donor = kernels.donors(values, good.reshape(-1, samples), FILL_REACH)
    bad = np.flatnonzero(~good)
    filled = bad[donor[bad] >= 0]
    flat[filled] = flat[donor[filled]]
    if use.smooth:
        present = fault < Fault.DEAD
        present[filled] = True
        for rate in EDGE_RATES:
            kernels.smooth(values, present.reshape(-1, samples), GUIDES, rate, DECAY)

    # A noisy pixel keeps its own spectrum, and a lost line stays unknown.
    blind = filled[(fault[filled] >= Fault.DEAD) & (fault[filled] < Fault.LOST)]
    for low, high in chunks:
        full = np.empty((high - low, WIDTH), np.float32)
        kernels.take(rows[low:high, : CONTEXT.start], out=full[:, : CONTEXT.start])
        kernels.take(flat[low:high], out=full[:, CONTEXT])
        here = blind[np.searchsorted(blind, low) : np.searchsorted(blind, high)]
        full[here - low, : CONTEXT.start] = rows[donor[here], : CONTEXT.start]
        full[:, FAULT] = fault[low:high]
        full[here - low, FAULT] = np.maximum(fault[donor[here]], Fault.WILD)
        yield full

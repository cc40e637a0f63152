"""Spatial context, streamed: bad pixels are filled from their neighbours, then fields are smoothed.

A block of lines is filtered with a margin before and after it, so a line waits for at most
BLOCK + MARGIN more, and memory does not depend on the length of the capture.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.streams import chunk_lines, spans
from flight_app.classifier.features.basis import CONTEXT, FAULT, PROJECTED, UNFILTERED, WIDTH, Described
from flight_app.classifier.sensor.screening import Fault

BLOCK = 64
MARGIN = 16
FILL_REACH = 14
# The first six components of MNF mark the edges. Each pass finds them in the output of the last, where they stand
# clearer of the noise.
# A step is measured in deviations of the noise, which is the unit of MNF.
EDGE_RATES = (0.21, 0.17, 0.55)
DECAY = 0.04  # a pixel, in a perfectly even field


@dataclass(frozen=True)
class Neighbourhood:
    """What a pixel's neighbours are used for."""

    clip: bool  # to tell a saturated region from a hot pixel
    fill: bool
    smooth: bool


def with_context(chunks: Iterable[Described], lines: int, samples: int, use: Neighbourhood) -> Iterator[np.ndarray]:
    """Projected rows in, full rows out. A filled pixel counts as WILD: classified, but never an anchor.

    They are rounded to what the scratch file holds, so that a survey and a live capture make the same map.
    """
    incoming = (
        line
        for rows, fault in chunks
        for line in zip(rows.reshape(-1, samples, PROJECTED.stop), fault.reshape(-1, samples), strict=True)
    )
    window = np.empty((min(lines, BLOCK + 2 * MARGIN), samples, PROJECTED.stop), np.float32)
    faults = np.empty(window.shape[:2], np.uint8)
    first = held = 0
    for start, stop in spans(lines, BLOCK):
        dropped = max(start - MARGIN, 0) - first
        first, held = first + dropped, held - dropped
        for line in range(held):  # one at a time: an overlapping copy would double the window
            window[line], faults[line] = window[line + dropped], faults[line + dropped]
        while first + held < min(stop + MARGIN, lines):
            window[held], faults[held] = next(incoming)
            held += 1
        yield from _filter(window[:held], faults[:held].flatten(), start - first, stop - first, use)


def _in_regions(marked: np.ndarray) -> np.ndarray:
    """The marked pixels that lie in a marked square of three by three, or beside one."""

    def around(mask: np.ndarray, join: np.ufunc) -> np.ndarray:
        padded = np.pad(mask, 1, "reflect")
        down = join(join(padded[:-2], padded[1:-1]), padded[2:])
        return join(join(down[:, :-2], down[:, 1:-1]), down[:, 2:])

    return marked & around(around(around(marked, np.logical_and), np.logical_or), np.logical_or)


def _filter(window: np.ndarray, fault: np.ndarray, start: int, stop: int, use: Neighbourhood) -> Iterator[np.ndarray]:
    samples = window.shape[1]
    rows = window.reshape(-1, PROJECTED.stop)
    step = chunk_lines(samples)
    chunks = [((start + low) * samples, (start + high) * samples) for low, high in spans(stop - start, step)]
    faulty = np.flatnonzero(fault.view(bool))
    if use.clip and (fault[faulty] == Fault.SATURATED).any():
        fault[_in_regions((fault == Fault.SATURATED).reshape(-1, samples)).ravel()] = Fault.CLIPPED
    if not use.smooth and not (use.fill and (fault[faulty] >= Fault.DEAD).any()):
        for low, high in chunks:
            full = np.zeros((high - low, WIDTH), np.float32)
            kernels.round_rows(rows[low:high], full[:, : PROJECTED.stop])
            full[:, FAULT] = fault[low:high]
            yield full
        return
    flat = kernels.take(rows[:, UNFILTERED])
    values = flat.reshape(-1, samples, kernels.CHANNELS)

    bad = faulty[(fault[faulty] != Fault.WILD) & (fault[faulty] != Fault.CLIPPED)]
    usable = np.ones(len(fault), bool)
    usable[bad] = False
    donor = kernels.donors(values, usable.reshape(-1, samples), FILL_REACH, kernels.COMPONENTS)
    filled, donor = bad[donor >= 0], donor[donor >= 0]
    flat[filled] = flat[donor]
    if use.smooth:
        usable[filled] = usable[bad[fault[bad] < Fault.DEAD]] = True
        for rate in EDGE_RATES:
            kernels.smooth(values, usable.reshape(-1, samples), rate, DECAY)

    # A noisy pixel keeps its own spectrum, and a lost line stays unknown.
    is_blind = (fault[filled] >= Fault.DEAD) & (fault[filled] < Fault.LOST)
    blind, donor = filled[is_blind], donor[is_blind]
    for low, high in chunks:
        full = np.empty((high - low, WIDTH), np.float32)
        kernels.round_rows(rows[low:high, : CONTEXT.start], full[:, : CONTEXT.start])
        kernels.round_rows(flat[low:high], full[:, CONTEXT])
        full[:, FAULT] = fault[low:high]
        if len(blind) and len(here := np.arange(*np.searchsorted(blind, (low, high)))):
            kernels.round_rows(stand_ins := rows[donor[here], : CONTEXT.start], stand_ins)
            stand_ins[:, FAULT] = np.maximum(fault[donor[here]], Fault.WILD)
            full[blind[here] - low, : CONTEXT.start] = stand_ins
        yield full

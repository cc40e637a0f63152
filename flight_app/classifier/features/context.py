"""Spatial context, streamed: bad pixels are filled from their neighbours, then fields are smoothed.

Lines go in blocks through the filling and the filter's three passes. Each of the four holds a block back until it has
seen the next, so a line waits for at most 5 × BLOCK more, and memory does not depend on the length of the capture.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.streams import spans
from flight_app.classifier.features.basis import CONTEXT, FAULT, PROJECTED, WIDTH, Described
from flight_app.classifier.features.filling import Filled, Neighbourhood, filled

# The first six components of MNF mark the edges. Each pass finds them in the output of the last, where they stand
# clearer of the noise.
# A step is measured in deviations of the noise, which is the unit of MNF.
EDGE_RATES = (0.21, 0.17, 0.55)
DECAY = 0.04  # a pixel, in a perfectly even field


def with_context(
    described: Iterable[Described], shape: tuple[int, int], use: Neighbourhood, group: int
) -> Iterator[np.ndarray]:
    """Projected rows of (lines, samples) pixels in, BLOCK lines at a time; and full rows out, `group` at a time."""
    lines, samples = shape
    blocks = filled(described, samples, use)
    for rate in EDGE_RATES if use.smooth else ():
        blocks = _smoothed(blocks, samples, rate)
    return _full_rows(blocks, lines * samples, group)


def _smoothed(blocks: Iterable[Filled], samples: int, rate: float) -> Iterator[Filled]:
    """One pass of the filter."""
    smoothing, held = kernels.Smoothing(samples, rate, DECAY), None
    for block in blocks:
        assert block.context is not None and block.present is not None
        smoothing.take(block.context, block.present)
        done, held = held, block
        if done:
            yield done
    smoothing.finish()
    assert held
    yield held


def _full_rows(blocks: Iterator[Filled], pixels: int, group: int) -> Iterator[np.ndarray]:
    """They are rounded to what the scratch file holds, so that a survey and a live capture make the same map."""
    block, used = next(blocks), 0
    for start, stop in spans(pixels, group):
        room = full = np.empty((stop - start, WIDTH), np.float32)
        while len(room):
            if used == len(block.rows):
                block, used = next(blocks), 0
            count = min(len(room), len(block.rows) - used)
            _write(block, slice(used, used + count), room[:count])
            room, used = room[count:], used + count
        yield full


def _write(block: Filled, part: slice, full: np.ndarray) -> None:
    if block.context is None:
        kernels.round_rows(block.rows[part], full[:, : PROJECTED.stop])
        full[:, PROJECTED.stop :] = 0
    else:
        kernels.round_rows(block.rows[part, : CONTEXT.start], full[:, : CONTEXT.start])
        kernels.round_rows(block.context[part], full[:, CONTEXT])
    full[:, FAULT] = block.fault[part]

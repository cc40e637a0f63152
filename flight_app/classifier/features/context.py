"""Spatial context, streamed: bad pixels are filled from their neighbours, then fields are smoothed.

Four blocks of lines are filtered together, with one more as a margin on each side. Filling holds another back. So a
line waits for at most 6 × BLOCK more, and memory does not depend on the length of the capture.
"""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.streams import BLOCK, spans
from flight_app.classifier.features.basis import CONTEXT, FAULT, PROJECTED, UNFILTERED, WIDTH, Described
from flight_app.classifier.features.filling import Filled, Neighbourhood, filled

# The first six components of MNF mark the edges. Each pass finds them in the output of the last, where they stand
# clearer of the noise.
# A step is measured in deviations of the noise, which is the unit of MNF.
EDGE_RATES = (0.21, 0.17, 0.55)
DECAY = 0.04  # a pixel, in a perfectly even field
BLOCKS_AT_ONCE = 4

InContext = tuple[Filled, np.ndarray | None]  # with its smoothed rows (n, CHANNELS), if there are any


def with_context(
    described: Iterable[Described], shape: tuple[int, int], use: Neighbourhood, group: int
) -> Iterator[np.ndarray]:
    """Projected rows of (lines, samples) pixels in, BLOCK lines at a time; and full rows out, `group` at a time."""
    lines, samples = shape
    blocks = filled(described, samples, use)
    with_theirs = _smoothed(blocks, samples) if use.smooth else ((block, None) for block in blocks)
    return _full_rows(with_theirs, lines * samples, group)


def _smoothed(blocks: Iterator[Filled], samples: int) -> Iterator[InContext]:
    """A block's context is valid until the next block is taken."""
    room = np.empty(((BLOCKS_AT_ONCE + 2) * BLOCK * samples, kernels.CHANNELS), np.float32)
    window, margin = list(islice(blocks, BLOCKS_AT_ONCE + 1)), 0
    while len(window) > margin:
        contexts = _filtered(window, samples, room)[margin:]
        del window[:margin]
        for context in contexts[: BLOCKS_AT_ONCE - 1]:
            yield window.pop(0), context  # so that it is freed as soon as it has been used
        if window:
            yield window[0], contexts[BLOCKS_AT_ONCE - 1]
        window += islice(blocks, BLOCKS_AT_ONCE)
        margin = 1


def _filtered(window: list[Filled], samples: int, room: np.ndarray) -> list[np.ndarray]:
    contexts, presences, end = [], [], 0
    for rows, _, for_context in window:
        assert for_context
        present, bad, stand_ins = for_context
        context = kernels.take(rows[:, UNFILTERED], out=room[end : (end := end + len(rows))])
        context[bad] = stand_ins
        contexts.append(context)
        presences.append(present)
    present = np.concatenate(presences).reshape(-1, samples)
    for rate in EDGE_RATES:
        kernels.smooth(room[:end].reshape(*present.shape, -1), present, rate, DECAY)
    return contexts


def _full_rows(blocks: Iterator[InContext], pixels: int, group: int) -> Iterator[np.ndarray]:
    """They are rounded to what the scratch file holds, so that a survey and a live capture make the same map."""
    (block, context), used = next(blocks), 0
    for start, stop in spans(pixels, group):
        room = full = np.empty((stop - start, WIDTH), np.float32)
        while len(room):
            if used == len(block.rows):
                (block, context), used = next(blocks), 0
            count = min(len(room), len(block.rows) - used)
            _write(block, context, slice(used, used + count), room[:count])
            room, used = room[count:], used + count
        yield full


def _write(block: Filled, context: np.ndarray | None, part: slice, full: np.ndarray) -> None:
    if context is None:
        kernels.round_rows(block.rows[part], full[:, : PROJECTED.stop])
        full[:, PROJECTED.stop :] = 0
    else:
        kernels.round_rows(block.rows[part, : CONTEXT.start], full[:, : CONTEXT.start])
        kernels.round_rows(context[part], full[:, CONTEXT])
    full[:, FAULT] = block.fault[part]

"""Bad pixels are filled from their neighbours, a block of lines at a time."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from flight_app import kernels
from flight_app.base.value_class import value_class
from flight_app.classifier.features.basis import CONTEXT, MNF, UNFILTERED, Described
from flight_app.classifier.sensor.screening import Fault

FILL_REACH = 14  # pixels; a block has at least as many lines
_USABLE = Fault.WILD, Fault.CLIPPED


@value_class
class Neighbourhood:
    """What a pixel's neighbours are used for."""

    clip: bool  # to tell a saturated region from a hot pixel
    fill: bool
    smooth: bool


class Filled(NamedTuple):
    rows: np.ndarray  # (n, PROJECTED.stop)
    fault: np.ndarray  # (n,)
    # For the context filter: the pixels (n,) that have a say in it, and the places and input of those that are bad.
    for_context: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None


def filled(blocks: Iterable[Described], samples: int, use: Neighbourhood) -> Iterator[Filled]:
    """A block waits for the next. A filled pixel counts as WILD: classified, but never an anchor."""
    blocks = iter(blocks)
    block = next(blocks)
    before = nothing = block[0][:0].copy(), block[1][:0]
    for after in chain(blocks, [nothing]):
        done = _fill(before, block, after, samples, use)
        before, block = block, after
        yield done


def _in_regions(marked: np.ndarray) -> np.ndarray:
    """The marked pixels that lie in a marked square of three by three, or beside one."""

    def around(mask: np.ndarray, join: np.ufunc) -> np.ndarray:
        padded = np.pad(mask, 1, "reflect")
        down = join(join(padded[:-2], padded[1:-1]), padded[2:])
        return join(join(down[:, :-2], down[:, 1:-1]), down[:, 2:])

    return marked & around(around(around(marked, np.logical_and), np.logical_or), np.logical_or)


def _fill(before: Described, block: Described, after: Described, samples: int, use: Neighbourhood) -> Filled:
    rows, (around, faults) = block[0], zip(before, block, after, strict=True)
    window = np.concatenate(faults)
    fault, kinds = window[len(before[1]) :][: len(rows)], window.tobytes()  # bytes are far quicker to search
    if use.clip and Fault.SATURATED in kinds:
        window[_in_regions((window == Fault.SATURATED).reshape(-1, samples)).ravel()] = Fault.CLIPPED
    has_blind = any(kind in kinds for kind in range(Fault.DEAD, Fault.ABSENT + 1))
    if not use.smooth and not (use.fill and has_blind):
        return Filled(rows, fault)

    bad, donor, stand_ins = kernels.donors(around, window.reshape(-1, samples), _USABLE, FILL_REACH, MNF)
    present = np.ones(len(rows), bool)
    if has_blind:  # a noisy pixel keeps its own spectrum, and a lost line stays unknown
        is_blind, has_donor = fault[bad] >= Fault.DEAD, donor >= 0
        present[bad[is_blind & ~has_donor]] = False
        mended = kernels.places(is_blind & has_donor & (fault[bad] < Fault.LOST))
        rows[bad[mended], : CONTEXT.start] = stand_ins[mended, : CONTEXT.start]
        fault[bad[mended]] = np.maximum(window[donor[mended]], Fault.WILD)
    return Filled(rows, fault, (present, bad, stand_ins[:, UNFILTERED]) if use.smooth else None)

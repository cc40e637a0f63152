"""Which of a cube's pixels are on the ground with all their bands, by the descriptions of the delivered extracts.

To forget one costs only the link, since its pixels are then sent again.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.metadata import Metadata
from flight_app.extracts.description import Description
from flight_app.payload.store.durable import Record

_MOST_EXTRACTS = 16


class PixelsDown:
    def __init__(self, record: Record, error: int = 2**16) -> None:
        """Of those that came within so many counts."""
        self._record = record
        self._extracts: list[Description] = []
        with suppress(OSError, InputError):
            stored = map(Description.decode, (record.load() or {}).get("extracts", ()))
            self._extracts = [each for each in stored if each.error <= error]

    def add(self, new: Description) -> None:
        if len(new.bands) == new.shape[2]:
            kept = [*self._extracts, replace(new, metadata=Metadata(), pieces=(), place=b"")][-_MOST_EXTRACTS:]
            with suppress(OSError):  # an acknowledgement must work on a full disk
                self._record.save({"extracts": [each.encode() for each in kept]})

    def rows(self, samples: int, start: int, stop: int) -> np.ndarray:
        down = np.zeros((stop - start, samples), bool)
        for each in self._extracts:
            if lines := range(max(start, each.lines.start), min(stop, each.lines.stop)):
                window = down[lines.start - start : lines.stop - start, each.samples.start : each.samples.stop]
                window |= each.selection(range(lines.start - each.lines.start, lines.stop - each.lines.start))
        return down

"""For files in which one line is costly to reach: compressed ones, and those stored column by column."""

import math
import os
import tempfile
import weakref
from dataclasses import replace
from functools import cache
from typing import IO

import numpy as np

from flight_app.base.errors import InputError
from flight_app.classifier.common.streams import spans
from flight_app.inputs.cube import Cube

BLOCK_BYTES = 2**25


def staged(cube: Cube) -> Cube:
    """The first read copies the cube, in large blocks, to an unnamed temporary file in line order."""
    lines, line_bytes = cube.shape[0], math.prod(cube.shape[1:]) * cube.stored_type.itemsize

    @cache
    def copy() -> IO[bytes]:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(cube, file.close)
        for start, stop in spans(lines, max(BLOCK_BYTES // line_bytes, 1)):
            try:
                block = cube.read_stored(start, stop)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"lines {start} to {stop - 1} of the {cube.format} file cannot be read: {error}"
                ) from error
            for line in block:
                file.write(np.ascontiguousarray(line, cube.stored_type).data)
        file.flush()
        return file

    def read(start: int, stop: int) -> np.ndarray:
        data = os.pread(copy().fileno(), (stop - start) * line_bytes, start * line_bytes)
        return np.frombuffer(data, cube.stored_type).reshape(stop - start, *cube.shape[1:])

    return replace(cube, read_stored=read)

"""What is kept of each pixel, so that a capture is screened, projected and filtered only once."""

import os
import tempfile
from pathlib import Path

import numpy as np

from flight_app.classifier.features.kept_rows import KEPT_WIDTH
from flight_app.classifier.memory import LEVELS_IN_MEMORY

ROW_BYTES = 2 * KEPT_WIDTH


class ScratchFile:
    """The file has no name, so nothing is left of it after a crash."""

    def __init__(self, directory: Path | None = None) -> None:
        self._file = tempfile.TemporaryFile(dir=directory, buffering=0)  # noqa: SIM115

    def append(self, rows: np.ndarray) -> None:
        data = rows.view(np.uint8).data.cast("B")
        while data:
            data = data[self._file.write(data) :]

    def read(self, start: int, stop: int) -> np.ndarray:
        data = os.pread(self._file.fileno(), (stop - start) * ROW_BYTES, start * ROW_BYTES)
        return np.frombuffer(data, np.float16).reshape(stop - start, KEPT_WIDTH)

    def close(self) -> None:
        self._file.close()


class ScratchBytes:
    """A nominal capture's stay in memory."""

    def __init__(self, directory: Path | None = None) -> None:
        folder = None if directory is None else str(directory)
        self._file = tempfile.SpooledTemporaryFile(LEVELS_IN_MEMORY, dir=folder)  # noqa: SIM115
        self.close = self._file.close

    def append(self, data: np.ndarray) -> None:
        self._file.write(data.data)

    def read(self, start: int, stop: int) -> np.ndarray:
        self._file.seek(start)
        return np.frombuffer(self._file.read(stop - start), np.uint8)

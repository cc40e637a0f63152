"""A capture on the card, as a source that reads each line once and ahead of need."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import check_geometry
from flight_app.inputs.cube import Cube
from flight_app.inputs.envi import header_beside, open_envi
from flight_app.inputs.envi_header import as_text, is_envi
from flight_app.inputs.hypso import CONFIG, config_for, open_hypso
from flight_app.inputs.kinds import first_bytes, kind_of

_CHUNKS_AHEAD = 2
_KEPT_BYTES = 16 * 2**20  # of the single lines that are sampled before the pass


def open_stored(path: Path, may_be_cut: bool = False) -> Cube | None:
    """A HYPSO folder or an ENVI cube, by any of its files; None if it is neither."""
    if path.suffix.lower() == ".hdr" or is_envi(as_text(first_bytes(path))):
        return open_envi(path, None, may_be_cut)
    if not path.is_dir() and (header := header_beside(path)):
        return open_envi(header, path, may_be_cut)
    if (path.is_dir() or path.suffix.lower() in (".bip", ".ini")) and (config := config_for(path)):
        return open_hypso(path, config, may_be_cut)
    headers = [each for each in path.iterdir() if each.suffix.lower() == ".hdr"] if path.is_dir() else []
    return open_envi(headers[0], None, may_be_cut) if len(headers) == 1 else None


def open_on_board(path: Path) -> Cube:
    try:
        if path.exists() and not (path.is_dir() or path.is_file()):
            raise InputError(f"{path} is a pipe or a device, and a capture must be a file or a folder")
        cube = open_stored(path, may_be_cut=True)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    if cube is None or cube.is_label_map:
        kind = "a label map" if cube else kind_of(first_bytes(path))
        raise InputError(
            f"{path} is {f'{kind}, and ' if kind else ''}neither a HYPSO capture, with its {CONFIG}, nor an ENVI cube"
        )
    check_geometry(*cube.shape, cube.dtype.itemsize)
    return cube


class ReadAhead:
    """The lines past the end of a cut file have not arrived."""

    def __init__(self, cube: Cube, reader: ThreadPoolExecutor) -> None:
        self.shape, self._cube, self._reader = cube.shape, cube, reader
        self._whole_lines = cube.shape[0] if cube.whole_lines is None else cube.whole_lines
        self._kept: dict[int, np.ndarray] = {}
        self._ahead: dict[tuple[int, int], Future[np.ndarray]] = {}

    def arrived(self, start: int, stop: int) -> np.ndarray:
        return np.arange(start, stop) < self._whole_lines

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        if stop - start == 1:
            if (lines := self._kept.get(start)) is None:
                lines = self._from_the_file(start, stop)
                if (len(self._kept) + 1) * lines.nbytes <= _KEPT_BYTES:
                    self._kept[start] = lines
            return lines, self.arrived(start, stop)
        size = stop - start
        for first in range(start, min(stop + _CHUNKS_AHEAD * size, self.shape[0]), size):
            if (span := (first, min(first + size, self.shape[0]))) not in self._ahead:
                self._ahead[span] = self._reader.submit(self._chunk, *span)
        return self._ahead.pop((start, stop)).result(), self.arrived(start, stop)

    def _chunk(self, start: int, stop: int) -> np.ndarray:
        parts = []
        for line in [line for line in range(start, stop) if line in self._kept]:
            parts += [self._from_the_file(start, line), self._kept.pop(line)]
            start = line + 1
        rest = self._from_the_file(start, stop)
        return np.concatenate([*parts, rest]) if parts else rest

    def _from_the_file(self, start: int, stop: int) -> np.ndarray:
        end = max(min(stop, self._whole_lines), start)
        missing = np.zeros((stop - end, *self.shape[1:]), self._cube.dtype)
        if end == start:
            return missing
        return np.concatenate([self._cube[start:end], missing]) if len(missing) else self._cube[start:end]


@contextmanager
def reading_ahead(cube: Cube) -> Iterator[ReadAhead]:
    with ThreadPoolExecutor(1, "reader") as reader:
        yield ReadAhead(cube, reader)

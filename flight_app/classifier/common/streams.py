"""How pixels flow: in chunks of lines, through two threads, in order, with a bounded number in flight."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol, TypeVar

import numpy as np

THREADS = 2
BLOCK = 16  # lines that are filled together, and the context filter's margin; a power of two
CHUNK_PIXELS = 5500
WORTH_A_THREAD = 0.005  # seconds a piece; with less, threads lose more by passing the GIL than they gain

T = TypeVar("T")
U = TypeVar("U")


class Source(Protocol):
    """A capture, read a few lines at a time."""

    @property
    def shape(self) -> tuple[int, int, int]: ...

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Raw lines (n, samples, bands), and which of them arrived (n,)."""

    def arrived(self, start: int, stop: int) -> np.ndarray:
        """Only the second of those."""


class Scratch(Protocol):
    """Room for one float16 row a pixel."""

    def append(self, rows: np.ndarray) -> None: ...

    def read(self, start: int, stop: int) -> np.ndarray: ...


class MemoryScratch:
    """For a small scene."""

    def __init__(self) -> None:
        self._chunks: list[np.ndarray] = []

    def append(self, rows: np.ndarray) -> None:
        self._chunks.append(rows)

    def read(self, start: int, stop: int) -> np.ndarray:
        if len(self._chunks) > 1:
            self._chunks = [np.concatenate(self._chunks)]
        return self._chunks[0][start:stop]


class ArraySource:
    """Anything that slices like an array of (lines, samples, bands)."""

    def __init__(self, cube: Any) -> None:
        self._cube = cube
        self.shape: tuple[int, int, int] = cube.shape

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        return np.asarray(self._cube[start:stop]), self.arrived(start, stop)

    def arrived(self, start: int, stop: int) -> np.ndarray:
        return np.ones(stop - start, bool)


class Workers:
    """The compute threads. `checkpoint` is called between pieces of work and may raise to stop it."""

    def __init__(self, checkpoint: Callable[[], None] = lambda: None) -> None:
        self.checkpoint = checkpoint
        self._pool = ThreadPoolExecutor(THREADS, thread_name_prefix="compute")

    def map(self, work: Callable[[T], U], pieces: Iterable[T]) -> Iterator[U]:
        """In order. For as long as the pieces are quick, as on a desktop, this thread does them itself."""
        pieces = iter(pieces)
        for piece in pieces:
            self.checkpoint()
            started = time.thread_time()
            result = work(piece)
            is_quick = time.thread_time() - started < WORTH_A_THREAD
            yield result
            if not is_quick:
                del piece, result
                yield from self._in_threads(work, pieces)
                return

    def _in_threads(self, work: Callable[[T], U], pieces: Iterable[T]) -> Iterator[U]:
        running: deque[Future[U]] = deque()
        for piece in pieces:
            self.checkpoint()
            running.append(self._pool.submit(work, piece))
            while running and (len(running) == THREADS or running[0].done()):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def spans(total: int, size: int) -> Iterator[tuple[int, int]]:
    return ((start, min(start + size, total)) for start in range(0, total, size))


def chunk_lines(samples: int) -> int:
    """So many are read and projected at once: a whole part of a block."""
    return min(BLOCK, 2 ** (max(CHUNK_PIXELS // samples, 1).bit_length() - 1))


def regroup(pieces: Iterable[np.ndarray], size: int) -> Iterator[np.ndarray]:
    """The same rows in groups of `size`; the last may be short."""
    held: list[np.ndarray] = []
    count = 0
    for piece in pieces:
        while count + len(piece) >= size:
            take = size - count
            yield np.concatenate([*held, piece[:take]]) if held else piece[:take]
            held, count, piece = [], 0, piece[take:]
        if len(piece):
            held.append(piece)
            count += len(piece)
    if held:
        yield np.concatenate(held)


def joined(parts: Sequence[tuple[np.ndarray, ...]]) -> tuple[np.ndarray, ...]:
    """The results of several spans as one, array by array."""
    return parts[0] if len(parts) == 1 else tuple(map(np.concatenate, zip(*parts, strict=True)))

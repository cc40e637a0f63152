"""The range coder, and the CRC."""

import zlib

import numpy as np

from flight_app.kernels.checks import dense, require
from flight_app.kernels.library import call

_FOLDED_BYTES = 1200


def crc32(data: bytes) -> int:
    """zlib.crc32, faster on long data."""
    if len(data) < 8 * _FOLDED_BYTES:
        return zlib.crc32(data)
    work = np.empty(4608, np.uint32)
    call("fold", data, len(data) // 16 * 4, work)
    return zlib.crc32(data[len(data) & ~15 :], zlib.crc32(work[: _FOLDED_BYTES // 4].data, 0xFFFFFFFF))


def _codec_model() -> np.ndarray:
    return np.empty(call("codec_work") // 4, np.uint32)


def encode(symbols: np.ndarray, count: int, capacity: int) -> bytes | None:
    """Range-code (lines, samples) symbols below `count`; None if that takes over `capacity` bytes."""
    require(2 <= count <= 256 and symbols.max() < count, "2 to 256 symbols")
    out = np.empty(capacity, np.uint8)
    size = call("encode", dense(symbols, np.uint8), *symbols.shape, count, _codec_model(), out, capacity)
    return None if size < 0 else out[:size].tobytes()


def decode(data: bytes, lines: int, samples: int, count: int) -> np.ndarray:
    require(2 <= count <= 256, "2 to 256 symbols")
    symbols = np.empty((lines, samples), np.uint8)
    call("decode", np.frombuffer(data, np.uint8), len(data), lines, samples, count, _codec_model(), symbols)
    return symbols

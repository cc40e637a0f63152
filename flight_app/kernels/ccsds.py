"""The bodies of CCSDS 123 compressed images. Samples are unsigned, and images are (lines, width, bands)."""

from collections.abc import Sequence

import numpy as np

from flight_app.base.limits import MAX_EXTRACT_ERROR
from flight_app.kernels.checks import dense, require
from flight_app.kernels.library import call

LANES = 4
MAX_SAMPLES = 2**26  # of one image
_LONGEST_UNARY = 18


def _most_bytes(samples: int, depth: int) -> int:
    return samples * (_LONGEST_UNARY + depth) // 8 + 8


def _check(shape: tuple[int, ...], error: int) -> None:
    require(len(shape) == 3 and 0 < shape[0] * shape[1] * shape[2] <= MAX_SAMPLES, "an image within the limit")
    require(0 <= error <= MAX_EXTRACT_ERROR, "an error limit of 15 bits")


def _walk(image: np.ndarray, depth: int, by_column: bool, error: int, is_writing: bool, body: np.ndarray) -> int:
    require(depth in (16, 32) and (by_column or image.shape[1] > 1), "16 or 32 bits, and column sums for one column")
    work = np.empty(call("ccsds_work", image.shape[2]) // 8, np.int64)
    return call("ccsds_walk", image, *image.shape, depth, by_column, error, is_writing, work, body, len(body))


def encode_one(image: np.ndarray, depth: int, by_column: bool, error: int) -> bytes:
    _check(image.shape, error)
    body = np.zeros(_most_bytes(image.size, depth), np.uint8)
    size = _walk(np.array(image, np.uint32, order="C"), depth, by_column, error, True, body)
    require(size >= 0, f"samples of {depth} bits")
    return body[:size].tobytes()


def decode_one(body: bytes, shape: tuple[int, int, int], depth: int, by_column: bool, error: int) -> np.ndarray | None:
    """None if the bytes are not exactly such an image."""
    _check(shape, error)
    if len(body) > _most_bytes(shape[0] * shape[1] * shape[2], depth):
        return None
    image = np.zeros(shape, np.uint32)
    return image if _walk(image, depth, by_column, error, False, np.frombuffer(body, np.uint8)) == len(body) else None


def encode_four(images: Sequence[np.ndarray], error: int) -> list[bytes]:
    """Up to four images of 16 bits that differ only in their lines, in the time of one."""
    lanes = [dense(image, np.uint16) for image in images]
    for image in lanes:
        _check(image.shape, error)
    require(len(lanes) <= LANES and len({image.shape[1:] for image in lanes}) == 1, "images of one width and depth")
    (_, width, bands), idle = lanes[0].shape, LANES - len(lanes)
    require(width * bands <= MAX_SAMPLES // 8, "a line within the limit")
    bodies = [np.empty(_most_bytes(image.size, 16), np.uint8) for image in lanes]
    sources, targets = (np.array([a.ctypes.data for a in each + each[:1] * idle], np.uintp) for each in (lanes, bodies))
    lines, sizes = np.array([len(image) for image in lanes] + [0] * idle, np.int32), np.empty(LANES, np.int32)
    work = np.empty(call("ccsds_four_work", width, bands) // 4, np.int32)
    call("ccsds_four", sources, lines, width, bands, error, work, targets, sizes)
    del work  # before the bodies are copied
    return [body[:size].tobytes() for body, size in zip(bodies, sizes.tolist(), strict=False)]

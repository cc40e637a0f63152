"""Label maps to strips and back, losslessly. Each strip decodes by itself.

A strip is, big-endian: a byte of version (high nibble) and coding; u16 lines and samples of the map;
u16 first line; the palette; the body; a CRC-32 of all that. The palette is its size less one, then the
labels in use, as a list or, from 32 of them, as a 256-bit set.
"""

import struct
import warnings
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from flight_app import kernels
from flight_app.base.arithmetic import ceil_div
from flight_app.base.errors import InputError
from flight_app.base.limits import STRIP_LINES, check_geometry
from flight_app.base.sealed import crc_holds, with_crc
from flight_app.base.value_class import value_class

_VERSION = 1
_PACKED, _RANGE_CODED = 0, 1
_HEADER = struct.Struct(">BHHHB")
_SET_BYTES = 32


@value_class
class Strip:
    map_lines: int
    first_line: int
    labels: np.ndarray  # (≤ STRIP_LINES, samples) uint8


def strip_count(lines: int) -> int:
    return ceil_div(lines, STRIP_LINES)


def encode_map(labels: np.ndarray) -> list[bytes]:
    """The strips of a (lines, samples) map of whole numbers from 0 to 255, top to bottom."""
    labels = np.asarray(labels)
    if labels.ndim != 2 or labels.dtype.kind not in "uib":
        raise InputError(f"a map is a 2-D array of integers, not {labels.ndim}-D {labels.dtype}")
    check_geometry(*labels.shape)
    if labels.min() < 0 or labels.max() > 255:
        raise InputError(f"labels run from 0 to 255, not {labels.min()} to {labels.max()}")
    return [
        encode_strip(Strip(len(labels), first, labels[first : first + STRIP_LINES].astype(np.uint8)))
        for first in range(0, len(labels), STRIP_LINES)
    ]


def decode_map(strips: Iterable[bytes]) -> np.ndarray:
    """The map, from strips in any order.

    A missing strip leaves its lines 0, unknown. So does a damaged one, with a warning. Raises
    ValueError if no strip is whole or the strips are of different maps.
    """
    labels = None
    placed: dict[int, bytes] = {}
    for position, data in enumerate(strips):
        try:
            strip = decode_strip(data)
        except InputError as error:
            warnings.warn(f"strip {position} is left unknown: {error}", stacklevel=2)
            continue
        shape = strip.map_lines, strip.labels.shape[1]
        if labels is None:
            labels = np.zeros(shape, np.uint8)
        if labels.shape != shape or placed.setdefault(strip.first_line, data) != data:
            raise InputError("the strips are of different maps")
        labels[strip.first_line : strip.first_line + STRIP_LINES] = strip.labels
    if labels is None:
        raise InputError("there is no whole strip to decode")
    return labels


def decode_lines(strips: Sequence[bytes], lines: range) -> np.ndarray:
    """Of a map whose strips are all there, in order."""
    first, last = lines[0] // STRIP_LINES, lines[-1] // STRIP_LINES
    labels = np.concatenate([_labels_of(data) for data in strips[first : last + 1]])
    return labels[lines[0] - first * STRIP_LINES :][: len(lines)]


@lru_cache(maxsize=2)  # the next lines are mostly of the same strip
def _labels_of(strip: bytes) -> np.ndarray:
    return decode_strip(strip).labels


def encode_strip(strip: Strip) -> bytes:
    used = kernels.histogram(strip.labels) > 0
    palette = np.flatnonzero(used).astype(np.uint8)
    to_symbol = (np.cumsum(used) - 1).astype(np.uint8).tobytes()
    symbols = np.frombuffer(strip.labels.tobytes().translate(to_symbol), np.uint8).reshape(strip.labels.shape)
    bits = (len(palette) - 1).bit_length()
    coding, body = _RANGE_CODED, None
    if bits:
        body = kernels.encode(symbols, len(palette), capacity=symbols.size * bits // 8)
    if body is None:  # one label, or noise that modelling would only enlarge
        coding = _PACKED
        body = np.packbits(np.unpackbits(symbols.reshape(-1, 1), axis=1)[:, 8 - bits :]).tobytes()
    header = _HEADER.pack(
        _VERSION << 4 | coding, strip.map_lines, strip.labels.shape[1], strip.first_line, len(palette) - 1
    )
    data = header + (palette if len(palette) < _SET_BYTES else np.packbits(used)).tobytes() + body
    return with_crc(data)


def decode_strip(data: bytes) -> Strip:
    if len(data) <= _HEADER.size + 4 or not crc_holds(data):
        raise InputError("the strip fails its CRC")
    kind, map_lines, samples, first_line, last_symbol = _HEADER.unpack_from(data)
    if kind not in (_VERSION << 4 | _PACKED, _VERSION << 4 | _RANGE_CODED):
        raise InputError(f"strip version {kind >> 4}, coding {kind & 15}, is not known to this release")
    check_geometry(map_lines, samples)
    if first_line >= map_lines or first_line % STRIP_LINES:
        raise InputError(f"no strip starts at line {first_line} of {map_lines}")
    lines, count = min(STRIP_LINES, map_lines - first_line), last_symbol + 1
    rest = np.frombuffer(data[_HEADER.size : -4], np.uint8)
    palette, body = np.split(rest, [min(count, _SET_BYTES)])
    if count >= _SET_BYTES:
        palette = np.flatnonzero(np.unpackbits(palette)).astype(np.uint8)
    if len(palette) != count:
        raise InputError("the strip's palette is not the size that it states")
    if kind & 15 == _RANGE_CODED and count > 1:
        symbols = kernels.decode(body.tobytes(), lines, samples, count)
    else:
        symbols = _unpack(body, lines * samples, count).reshape(lines, samples)
    return Strip(map_lines, first_line, palette[symbols])


def _unpack(body: np.ndarray, pixels: int, count: int) -> np.ndarray:
    bits = (count - 1).bit_length()
    if len(body) != ceil_div(pixels * bits, 8):
        raise InputError("the strip's body is not the size that it states")
    planes = np.zeros((pixels, 8), np.uint8)
    if bits:
        planes[:, 8 - bits :] = np.unpackbits(body)[: pixels * bits].reshape(pixels, bits)
    symbols = np.packbits(planes)
    if symbols.max() >= count:
        raise InputError("the strip holds a label outside its palette")
    return symbols

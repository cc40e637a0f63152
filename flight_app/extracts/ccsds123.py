"""Compressed images as CCSDS 123.0-B-2 defines them: a header (section 5.3), and the body that the kernels code.

The modes are BIP order, reduced prediction from three bands, wide local sums, and the sample-adaptive coder;
lossless, or with one absolute error limit. kernels/ccsds123.h has the other parameters.
"""

import struct
from collections.abc import Sequence

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.kernels import ccsds

MAX_SIDE = 2**16
# User data; X, Y and Z; sample type, depth and order; interleaving depth; word size and coder; fidelity; then the
# predictor's P and mode; its local sums and R; and its weights.
_METADATA = struct.Struct(">BHHHBHBBBB3s")
_SIGNED, _OVER_16_BITS, _WORDS_OF_A_BYTE, _ABSOLUTE_LIMIT, _THREE_BANDS_REDUCED, _BY_COLUMN = (
    0x80,
    0x20,
    8,
    0x40,
    14,
    0x80,
)
_WEIGHTS = bytes([0x92, 0x59, 0])  # Ω = 13, t_inc = 64; ν from −1 to 3; the default weights
_CODER = bytes([0x92, 0x26])  # U_max = 18, γ* = 6, γ0 = 1, K = 3


@value_class
class Header:
    shape: tuple[int, int, int]  # lines, samples, bands
    is_signed: bool
    depth: int  # 16 or 32 bits
    by_column: bool  # its local sums; or else by neighbours
    error: int

    @property
    def sample_type(self) -> np.dtype:
        return np.dtype(f"{'i' if self.is_signed else 'u'}{self.depth // 8}")

    def encode(self) -> bytes:
        lines, samples, bands = (side % MAX_SIDE for side in self.shape)
        kind = _SIGNED * self.is_signed | _OVER_16_BITS * (self.depth > 16)
        fidelity, register = _ABSOLUTE_LIMIT * bool(self.error), 2 * self.depth % 64
        predictor = _THREE_BANDS_REDUCED, _BY_COLUMN * self.by_column | register, _WEIGHTS
        metadata = _METADATA.pack(0, samples, lines, bands, kind, bands, _WORDS_OF_A_BYTE, fidelity, *predictor)
        return metadata + self._error_limit() + _CODER

    def _error_limit(self) -> bytes:
        """No periodic updating; the limit's size in bits; and the limit, filled to a whole byte."""
        if not self.error:
            return b""
        return bytes([0, 8, self.error]) if self.error < 256 else bytes([0, 15]) + (self.error << 1).to_bytes(2)

    @classmethod
    def decode(cls, data: bytes) -> "Header":
        """Raises InputError for other modes than ours, or more samples than the bytes can hold."""
        start = data[: _METADATA.size + 4].ljust(_METADATA.size + 4, b"\0")
        _, samples, lines, bands, kind, _, _, fidelity, _, sums, _ = _METADATA.unpack_from(start)
        limit_bits, limit = start[-3], int.from_bytes(start[-2:])
        error = limit >> (8 if limit_bits == 8 else 1) if fidelity else 0
        shape = lines or MAX_SIDE, samples or MAX_SIDE, bands or MAX_SIDE
        header = cls(shape, bool(kind & _SIGNED), 32 if kind & _OVER_16_BITS else 16, bool(sums & _BY_COLUMN), error)
        if not data.startswith(header.encode()[1:], 1) or (samples == 1 and not header.by_column):
            raise InputError("it is not a CCSDS 123 image in the modes that Anchorline uses")
        if (count := shape[0] * shape[1] * shape[2]) > min(8 * len(data), ccsds.MAX_SAMPLES):
            raise InputError(
                f"its header claims {count:,} samples, in {len(data):,} bytes; the limit is {ccsds.MAX_SAMPLES:,}"
            )
        return header


def _header_for(image: np.ndarray, error: int) -> Header:
    lines, samples, bands = image.shape
    if image.dtype.kind not in "iu" or image.itemsize > 4 or max(image.shape) > MAX_SIDE:
        raise InputError(f"CCSDS 123 takes integers of up to 32 bits, and up to {MAX_SIDE:,} of them a side")
    return Header((lines, samples, bands), image.dtype.kind == "i", max(8 * image.itemsize, 16), samples == 1, error)


def _unsigned(image: np.ndarray, header: Header) -> np.ndarray:
    """Signed samples are coded just as these are, which lie half the range higher."""
    samples = image.astype(header.sample_type, copy=False).view(f"u{header.depth // 8}")
    return samples ^ samples.dtype.type(1 << header.depth - 1) if header.is_signed else samples


def encode(images: Sequence[np.ndarray], error: int = 0) -> list[bytes]:
    """Each (lines, samples, bands). Those that differ only in their lines are coded four at a time."""
    headers, bodies = [_header_for(image, error) for image in images], {}
    alike: dict[tuple[int, ...], list[int]] = {}
    for n, header in enumerate(headers):
        if header.depth == 16:
            alike.setdefault(header.shape[1:], []).append(n)
        else:
            bodies[n] = ccsds.encode_one(_unsigned(images[n], header), header.depth, header.by_column, error)
    for group in alike.values():
        for first in range(0, len(group), ccsds.LANES):
            four = group[first : first + ccsds.LANES]
            bodies.update(
                zip(four, ccsds.encode_four([_unsigned(images[n], headers[n]) for n in four], error), strict=True)
            )
    return [header.encode() + bodies[n] for n, header in enumerate(headers)]


def decode(data: bytes) -> np.ndarray:
    """Raises InputError."""
    header = Header.decode(data)
    image = ccsds.decode_one(data[len(header.encode()) :], header.shape, header.depth, header.by_column, header.error)
    if image is None:
        raise InputError("its CCSDS 123 body is cut short or damaged")
    if header.is_signed:
        image ^= np.uint32(1 << header.depth - 1)
    return image.astype(header.sample_type)

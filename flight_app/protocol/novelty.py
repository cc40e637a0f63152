"""The products that show what a model was never taught: the finds, and the mask of novel pixels."""

import zlib
from collections.abc import Sequence

import numpy as np

from flight_app.base.arithmetic import ceil_div
from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_BANDS, MAX_FINDS, STRIP_LINES, check_geometry
from flight_app.base.sealed import entry
from flight_app.base.value_class import value_class
from flight_app.protocol.products import deflate, inflate, pack, packed_picture, picture_in, unpack

_FIND = np.dtype(
    [(name, ">u2") for name in ("line", "sample")] + [("pixels", ">u4")]
    + [(name, "u1") for name in ("novelty", "nearest", "down", "across")]
    + [(name, ">f4") for name in ("low", "unit")]
)  # fmt: skip
_STRIPS_AT_ONCE = 8
# A byte's eight bits as four, each set if either of a pair is.
_HALVED = np.array([sum(bool(byte >> 2 * pair & 3) << pair for pair in range(4)) for byte in range(256)], np.uint8)
_SPECTRUM_LEVELS = 63  # over the range of a find's two spectra


@value_class
class Finds:
    rows: np.ndarray  # (n, 4) line, sample, pixels and novelty
    nearest: np.ndarray  # (n,) the class of the nearest taught spectrum
    bands: np.ndarray  # (b,)
    spectra: np.ndarray  # (n, 2, b) its own, and that taught one in this capture's light
    chips: np.ndarray  # (n, height, width, 3) uint8
    within_chips: np.ndarray  # (n, 2) where its pixel lies

    def encode(self) -> bytes:
        values = np.nan_to_num(self.spectra).clip(-1e30, 1e30)
        low = values.min(axis=(1, 2), initial=1e30)
        unit = np.maximum(values.max(axis=(1, 2), initial=-1e30) - low, 1e-30) / _SPECTRUM_LEVELS
        levels = np.rint((values - low[:, None, None]) / unit[:, None, None]).reshape(2 * len(low), len(self.bands))
        columns = *self.rows.T, self.nearest, *self.within_chips.T, low, unit
        table = np.array(list(zip(*columns, strict=True)), _FIND).tobytes()
        bands, chips = self.bands.astype(">u2").tobytes(), packed_picture(np.hstack(list(self.chips)))
        return pack(finds=table, bands=bands, levels=deflate(levels), step=1, **chips)

    @classmethod
    def decode(cls, data: bytes) -> "Finds":
        content = unpack(data, "list of finds")
        packed, bands, picture = entry(content, "finds", bytes), entry(content, "bands", bytes), picture_in(content)[1]
        count, rest = divmod(len(packed), _FIND.itemsize)
        if (
            rest
            or not 0 < count <= MAX_FINDS
            or picture.shape[1] % count
            or len(bands) % 2
            or len(bands) > 2 * MAX_BANDS
        ):
            raise InputError("the finds are not of the sizes that they state")
        table = np.frombuffer(packed, _FIND)
        if not (np.isfinite(table["low"]).all() and np.isfinite(table["unit"]).all()):
            raise InputError("a find's scale is not a number")

        def columns(*names: str) -> np.ndarray:
            return np.column_stack([table[name] for name in names]).astype(np.int64)

        levels = inflate(content, "levels", 2 * count, len(bands) // 2).reshape(count, 2, len(bands) // 2)
        return cls(
            columns("line", "sample", "pixels", "novelty"),
            table["nearest"],
            np.frombuffer(bands, ">u2").astype(np.int64),
            table["low"][:, None, None] + table["unit"][:, None, None].astype(float) * levels,
            np.stack(np.hsplit(picture, count)),
            columns("down", "across"),
        )


@value_class
class Mask:
    """A bit for each square of `step` pixels, set if any of them is novel; each row filled to a byte, and deflated."""

    lines: int
    samples: int
    step: int
    bits: bytes

    @classmethod
    def of(cls, novel: np.ndarray) -> "Mask":
        compressor = zlib.compressobj(wbits=9, memLevel=4, strategy=zlib.Z_RLE)
        bits = compressor.compress(np.packbits(novel, axis=1).tobytes()) + compressor.flush()
        return cls(len(novel), novel.shape[1], 1, bits)

    @classmethod
    def joined(cls, strips: Sequence["Mask"], step: int, most: int) -> "Mask | None":
        """Of exact strips, with a step that is a power of two. None as soon as it is seen to take more than `most`."""
        compressor, bits = zlib.compressobj(memLevel=4, strategy=zlib.Z_RLE), b""
        for start in range(0, len(strips), at_once := max(step // STRIP_LINES, _STRIPS_AT_ONCE)):
            rows = np.concatenate([strip._packed_rows() for strip in strips[start : start + at_once]])
            for _ in range(step.bit_length() - 1):
                rows = np.pad(rows, ((0, len(rows) % 2), (0, rows.shape[1] % 2)))
                halves = _HALVED.take(rows[::2] | rows[1::2])
                rows = halves[:, ::2] << 4 | halves[:, 1::2]
            if len(bits := bits + compressor.compress(rows.tobytes())) > most:
                return None
        bits += compressor.flush()
        return cls(sum(strip.lines for strip in strips), strips[0].samples, step, bits) if len(bits) <= most else None

    def encode(self) -> bytes:
        return pack(**vars(self))

    @classmethod
    def decode(cls, data: bytes) -> "Mask":
        content = unpack(data, "mask")
        lines, samples, step = (entry(content, key, int) for key in ("lines", "samples", "step"))
        check_geometry(lines, samples)
        if not 0 < step <= 2**16:
            raise InputError("the mask's step is out of range")
        (mask := cls(lines, samples, step, entry(content, "bits", bytes)))._packed_rows()
        return mask

    def _packed_rows(self) -> np.ndarray:
        rows, width = ceil_div(self.lines, self.step), ceil_div(self.samples, 8 * self.step)
        try:
            packed = zlib.decompressobj().decompress(self.bits, rows * width + 1)
        except zlib.error as error:
            raise InputError("the mask does not inflate") from error
        if len(packed) != rows * width:
            raise InputError("the mask has the wrong size")
        return np.frombuffer(packed, np.uint8).reshape(rows, width)

    def pixels(self) -> np.ndarray:
        """(lines, samples) bool"""
        squares = np.unpackbits(self._packed_rows(), axis=1).view(bool)
        return squares[np.arange(self.lines) // self.step][:, np.arange(self.samples) // self.step]


def novel_lines(strips: Sequence[bytes], lines: range) -> np.ndarray:
    """Of the exact mask, from its strips."""
    first = lines.start // STRIP_LINES
    joined = np.concatenate(
        [Mask.decode(strip).pixels() for strip in strips[first : ceil_div(lines.stop, STRIP_LINES)]]
    )
    return joined[lines.start - first * STRIP_LINES :][: len(lines)]

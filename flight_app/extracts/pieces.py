"""An extract's pieces. They are coded from the cube whenever they are wanted, and always come out the same.

A piece whose lines send every pixel of the window is an image of those lines. Any other is an image of one column,
which has its pixels in the order of the lines.
"""

import struct
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from flight_app import kernels
from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.classifier.common.streams import spans
from flight_app.extracts import ccsds123
from flight_app.extracts.description import Description
from flight_app.kernels.ccsds import LANES
from flight_app.protocol.dictionary import EXTRACT_SEGMENT
from flight_app.protocol.segments import link_bytes

ReadLine = Callable[[int], np.ndarray | None]  # (samples, bands) of a line of the cube; None if it fails its CRC


@value_class
class Piece:
    data: bytes  # a compressed image; or, for piece 0, the description
    lost_lines: tuple[int, ...] = ()  # of the window: they were found damaged on the card, and hold zeros

    def sealed(self) -> bytes:
        """As it is cut into segments: then its lost lines, their count, and a CRC-32 of all that."""
        content = self.data + struct.pack(f">{len(self.lost_lines) + 1}H", *self.lost_lines, len(self.lost_lines))
        return content + kernels.crc32(content).to_bytes(4)

    @classmethod
    def unseal(cls, sealed: bytes) -> "Piece":
        end = len(sealed) - 6 - 2 * (count := int.from_bytes(sealed[-6:-4]))
        if end < 0 or kernels.crc32(sealed[:-4]) != int.from_bytes(sealed[-4:]):
            raise InputError("a piece of an extract fails its CRC")
        return cls(sealed[:end], struct.unpack_from(f">{count}H", sealed, end))


def _image(description: Description, lines: range, read_line: ReadLine) -> tuple[np.ndarray, tuple[int, ...]]:
    selection, samples, bands = description.selection(lines), description.samples, description.bands
    pixels = np.zeros((np.count_nonzero(selection), len(bands)), description.sample_type)
    filled, lost = 0, []
    for line, selected in zip(lines, selection, strict=True):
        if not (count := int(selected.sum())):
            continue
        if (stored := read_line(description.lines[line])) is None:
            lost.append(line)
        else:
            window = stored[samples.start : samples.stop, bands.start : bands.stop]
            pixels[filled : filled + count] = window if count == len(samples) else window[selected]
        filled += count
    return pixels.reshape(-1, len(samples) if selection.all() else 1, len(bands)), tuple(lost)


def code_pieces(description: Description, numbers: Sequence[int], read_line: ReadLine) -> Iterator[Piece]:
    """Those that are given in rising order. LANES of them are coded together, in the time of one."""
    if 0 in numbers:
        yield Piece(description.encode())
    numbers = [number for number in numbers if number]
    for start, stop in spans(len(numbers), LANES):
        images, lost = zip(
            *(_image(description, description.pieces[n - 1], read_line) for n in numbers[start:stop]), strict=True
        )
        coded = ccsds123.encode(images, description.error)
        del images  # or they would be in memory beside the next ones
        yield from map(Piece, coded, lost)
        del coded


def pixels_of(description: Description, number: int, image: bytes) -> np.ndarray:
    """A piece's spectra (pixels, bands), in the order of its lines. Raises InputError."""
    count = int(description.selection(description.pieces[number - 1]).sum())
    header = ccsds123.Header.decode(image)
    if (header.shape[0] * header.shape[1], header.shape[2]) != (count, len(description.bands)):
        raise InputError(f"piece {number} is not of the size that its extract describes")
    pixels, limits = ccsds123.decode(image).reshape(count, -1), np.iinfo(description.sample_type)
    if pixels.dtype != description.sample_type:  # bytes are coded as 16 bits, where an error can pass their range
        pixels = pixels.astype(np.int64).clip(limits.min, limits.max).astype(description.sample_type)
    return pixels


def sizes_on_link(description: Description, read_line: ReadLine, packet_bytes: int) -> Iterator[int]:
    """Of each piece from 0, with its packets. They are coded as they are asked for."""
    for piece in code_pieces(description, range(1 + len(description.pieces)), read_line):
        yield link_bytes(EXTRACT_SEGMENT, len(piece.sealed()), packet_bytes)


def estimate_bytes(description: Description, read_line: ReadLine, packet_bytes: int) -> int:
    """On the link, from coding a few pieces that are spread over it. With a cap it is exact."""
    if description.max_bytes:
        return sum(sizes_on_link(description, read_line, packet_bytes))
    count = len(description.pieces)
    numbers = sorted({1 + count * (2 * n + 1) // (2 * LANES) for n in range(LANES)})
    pixels = sum(np.count_nonzero(description.selection(description.pieces[n - 1])) for n in numbers)
    coded = sum(len(piece.data) for piece in code_pieces(description, numbers, read_line))
    return link_bytes(
        EXTRACT_SEGMENT, coded * description.pixels // int(pixels) + len(description.encode()), packet_bytes
    )

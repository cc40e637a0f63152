"""What an extract holds: its window, bands and pixels, and the lines of each piece. It goes down as piece 0."""

from contextlib import suppress

import msgpack
import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_EXTRACT_ERROR, check_geometry
from flight_app.base.metadata import Metadata, read_metadata
from flight_app.base.sealed import entry, unpack_map
from flight_app.base.value_class import value_class
from flight_app.protocol import codec

SAMPLE_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32")
_VERSION = 1
_LINE = np.dtype(">u2")
_LATER_KEYS = "selected", "sent_earlier", "max_bytes"


@value_class
class Description:
    capture: int
    shape: tuple[int, ...]  # of the whole cube
    sample_type: str
    lines: range
    samples: range
    bands: range
    classes: str  # their names; empty if it has every pixel
    error: int  # counts
    metadata: Metadata  # of its own bands, and without control points or a grid
    strips: tuple[bytes, ...]  # of a map of the window's size, in which 1 is a pixel that is sent
    pieces: tuple[range, ...]  # the lines of the window that each has, from piece 1
    pixels: int
    selected: int = 0  # the pixels that the request chose, with those sent earlier and those thinned away
    sent_earlier: int = 0
    max_bytes: int = 0  # on the link; 0 is no cap
    place: bytes = b""  # of the whole cube. It stays coded, so that after a reset piece 0 has the same bytes

    @property
    def cube_bytes(self) -> int:
        return self.shape[0] * self.shape[1] * self.shape[2] * np.dtype(self.sample_type).itemsize

    def words(self) -> str:
        parts = [self.classes or "all pixels"]
        for name, chosen, size in zip(("lines", "samples", "bands"), self._ranges, self.shape, strict=True):
            if len(chosen) < size:
                parts.append(f"{name} {chosen[0]} to {chosen[-1]}")
        parts.append(f"within {self.error} counts" if self.error else "exact")
        if self.pixels + self.sent_earlier < self.selected:
            parts.append(f"{self.pixels:,} of {self.selected:,} pixels")
        if self.sent_earlier:
            parts.append(f"but for {self.sent_earlier:,} pixel{'s' * (self.sent_earlier > 1)} sent earlier")
        return ", ".join(parts)

    @property
    def _ranges(self) -> tuple[range, range, range]:
        return self.lines, self.samples, self.bands

    def selection(self, lines: range) -> np.ndarray:
        """Which pixels are sent, of these lines of the window."""
        with suppress(ValueError):  # as when its strips differ in width
            if (selected := codec.decode_lines(self.strips, lines)).shape == (len(lines), len(self.samples)):
                return selected == 1
        raise InputError("an extract's selection is damaged, or not of its window's size")

    def encode(self) -> bytes:
        content = vars(self) | {
            **{
                name: (each.start, each.stop)
                for name, each in zip(("lines", "samples", "bands"), self._ranges, strict=True)
            },
            "metadata": self.metadata.as_map(),
            "pieces": np.array([(piece.start, piece.stop) for piece in self.pieces], _LINE).tobytes(),
        }
        if not (self.max_bytes or self.sent_earlier):  # an extract that 1.2 began must go on with the same bytes
            content = {key: value for key, value in content.items() if key not in _LATER_KEYS}
        if not self.place:
            del content["place"]
        return bytes([_VERSION]) + msgpack.packb(content)

    @classmethod
    def decode(cls, data: bytes) -> "Description":
        if data[:1] != bytes([_VERSION]):
            raise InputError("the extract has a version that this release does not know")
        content = unpack_map(data[1:], "extract")
        shape = _numbers(content, "shape", 3)
        check_geometry(shape[0], shape[1], shape[2])
        lines, samples, bands = (range(*_numbers(content, key, 2)) for key in ("lines", "samples", "bands"))
        strips, packed = entry(content, "strips", list), entry(content, "pieces", bytes)
        pieces = tuple(
            range(*pair) for pair in np.frombuffer(packed, _LINE, len(packed) // 4 * 2).reshape(-1, 2).tolist()
        )
        sample_type, error = entry(content, "sample_type", str), entry(content, "error", int)
        bounds = [*zip((lines, samples, bands), shape, strict=True), *((piece, len(lines)) for piece in pieces)]
        is_sound = all(0 <= each.start < each.stop <= size for each, size in bounds)
        is_sound = is_sound and [type(strip) for strip in strips] == [bytes] * codec.strip_count(len(lines))
        if not is_sound or sample_type not in SAMPLE_TYPES or not 0 <= error <= MAX_EXTRACT_ERROR:
            raise InputError("the extract's description makes no sense")
        metadata = read_metadata(entry(content, "metadata", dict), len(bands))[0]
        chosen = lines, samples, bands, entry(content, "classes", str), error
        content = {"selected": content.get("pixels"), "sent_earlier": 0, "max_bytes": 0, "place": b""} | content
        selected, sent_earlier, max_bytes = (entry(content, key, int) for key in _LATER_KEYS)
        return cls(
            entry(content, "capture", int),
            shape,
            sample_type,
            *chosen,
            metadata,
            tuple(strips),
            pieces,
            entry(content, "pixels", int),
            selected,
            sent_earlier,
            max_bytes,
            entry(content, "place", bytes),
        )


def _numbers(content: dict[str, object], key: str, count: int) -> tuple[int, ...]:
    if [type(number) for number in entry(content, key, list)] != [int] * count:
        raise InputError(f"an extract's {key} is not {count} whole numbers")
    return tuple(entry(content, key, list))

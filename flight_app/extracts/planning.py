"""From a request to a description: which pixels are sent, and how they are shared among pieces."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_EXTRACT_ERROR, STRIP_LINES
from flight_app.base.metadata import Metadata
from flight_app.base.value_class import value_class
from flight_app.classifier.common.streams import spans
from flight_app.extracts.ccsds123 import MAX_SIDE, Header
from flight_app.extracts.description import SAMPLE_TYPES, Description
from flight_app.extracts.pieces import Piece, ReadLine, sizes_on_link
from flight_app.extracts.thinning import count_that_fits, thinned
from flight_app.protocol import codec
from flight_app.protocol.dictionary import EXTRACT_SEGMENT
from flight_app.protocol.novelty import novel_lines
from flight_app.protocol.packets import DEFAULT_PACKET_BYTES
from flight_app.protocol.place import Place
from flight_app.protocol.segments import link_bytes
from flight_app.rules import NOVEL, Extractable, Findings, Verdict

# The predictor starts afresh in each piece. At half this size that costs 1 % more; at this size four take 4 MiB.
PIECE_SAMPLES = 2**19
MAX_LINE_SAMPLES = 2**20  # a piece has at least one line
MAX_PIECE_LINES = 256  # so that its selection is small, however few of its pixels are sent
_MAX_CAP = 2**63  # so that msgpack holds it
_NAMES_BYTES = 200  # as long as a rule
_EMPTY_STRIP_BYTES = 15
# What a lone pixel's place may cost over that of a strip's first, and a window's numbers over those of the whole.
_SPARE_BYTES = 32

ReadRows = Callable[[int, int], np.ndarray]  # (lines, samples), from a first line to one past the last


@value_class
class Request:
    classes: str = ""  # names, with commas between; none is every pixel
    window: tuple[int, ...] | None = None  # line, sample, lines, samples
    bands: tuple[int, ...] | None = None  # the first and the last
    error: int = 0
    max_bytes: int = 0  # on the link, packets included; 0 is no cap

    @classmethod
    def of(cls, verdict: Verdict) -> "Request":
        classes, error, max_bytes = verdict.extract_terms
        return cls(classes, error=error, max_bytes=max_bytes)


@value_class
class Source:
    """A stored capture."""

    number: int
    shape: tuple[int, int, int]
    sample_type: np.dtype
    metadata: Metadata
    has_data: ReadRows
    read_line: ReadLine
    findings: Findings | None = None  # of its map, if it has one
    strips: Sequence[bytes] = ()  # of that map
    packet_bytes: int = DEFAULT_PACKET_BYTES
    is_down: ReadRows | None = None  # the pixels that earlier extracts have delivered
    novel_strips: Sequence[bytes] = ()  # of its map, if any pixel is novel


class NothingSelected(InputError):
    pass


def _ranges(request: Request, shape: tuple[int, int, int]) -> tuple[range, range, range]:
    line, sample, lines, samples = request.window or (0, 0, *shape[:2])
    if not (lines and samples) or line + lines > shape[0] or sample + samples > shape[1]:
        raise InputError(f"the window is not within the capture's {shape[0]} lines and {shape[1]} samples, from 0")
    first, last = request.bands or (0, shape[2] - 1)
    if not first <= last < shape[2]:
        raise InputError(f"bands {first} to {last} are not a range within the capture's, which are 0 to {shape[2] - 1}")
    if samples * (last + 1 - first) > MAX_LINE_SAMPLES:
        raise InputError(f"the limit is {MAX_LINE_SAMPLES:,} values a line: give a narrower window or fewer bands")
    return range(line, line + lines), range(sample, sample + samples), range(first, last + 1)


def _to_carry(metadata: Metadata) -> tuple[Metadata, bytes]:
    """The place goes apart, where it takes a quarter of the bytes."""
    place = Place.of(metadata)
    return replace(metadata, control_points=None, grid=None), place.encode() if place else b""


def _pieces(counts: list[int], bands: int) -> tuple[range, ...]:
    """Whole lines, by the pixels that each sends. A line that sends none begins no piece."""
    pieces: list[range] = []
    most, pixels = min(PIECE_SAMPLES // bands, MAX_SIDE), 0
    for line, count in enumerate(counts):
        if count and pieces and pixels + count <= most and line - pieces[-1].start < MAX_PIECE_LINES:
            pieces[-1], pixels = range(pieces[-1].start, line + 1), pixels + count
        elif count:
            pieces.append(range(line, line + 1))
            pixels = count
    return tuple(pieces)


def _sending(description: Description, masks: Iterable[np.ndarray]) -> Description:
    """With these pixels of its window, which come a strip at a time."""
    strips: list[bytes] = []
    counts: list[int] = []
    for mask in masks:
        strips.append(codec.encode_strip(codec.Strip(len(description.lines), len(counts), mask.astype(np.uint8))))
        counts += mask.sum(axis=1).tolist()
    pieces = _pieces(counts, len(description.bands))
    return replace(description, strips=tuple(strips), pieces=pieces, pixels=sum(counts))


def _within_cap(whole: Description, source: Source) -> Description:
    """Every size is found by coding, since no estimate could promise it."""

    def sizes(description: Description) -> Iterator[int]:
        return sizes_on_link(description, source.read_line, source.packet_bytes)

    @lru_cache(maxsize=1)  # a search mostly ends on its last try
    def of(count: int) -> Description:
        return _sending(whole, thinned(whole, count))

    cap, bands = whole.max_bytes, len(whole.bands)
    too_many = 8 * cap // bands + 1  # no value is coded in less than a bit
    if whole.pixels < too_many and all(size <= cap for size in accumulate(sizes(whole))):
        return whole
    least = cap
    while (size := sum(sizes(replace(of(1), max_bytes=least)))) > least:  # the description holds the cap, too
        least = size
    if least > cap:
        raise InputError(f"not one pixel fits in {cap:,} bytes: the least cap that would do is {least:,} bytes")
    pixel_bytes = bands * source.sample_type.itemsize
    return of(count_that_fits(lambda count: sum(sizes(of(count))), cap, min(too_many, whole.pixels), pixel_bytes))


def least_bytes(shape: tuple[int, int, int], metadata: Metadata, sample_type: np.dtype, packet_bytes: int) -> int:
    """A cap that is sure to hold one pixel of any such cube, with class names of up to 200 bytes."""
    lines, samples, bands = shape
    metadata, place = _to_carry(metadata)
    longest = Description(
        2**32 - 1, shape, sample_type.name, range(lines), range(samples), range(bands), "n" * _NAMES_BYTES,
        MAX_EXTRACT_ERROR, metadata, (), (), 0, lines * samples, lines * samples, _MAX_CAP, place,
    )  # fmt: skip
    one_pixel = np.eye(1, min(lines, STRIP_LINES) * samples, dtype=bool).reshape(-1, samples)
    others = _EMPTY_STRIP_BYTES * (codec.strip_count(lines) - 1) + _SPARE_BYTES
    description = Piece(_sending(longest, [one_pixel]).encode() + bytes(others))
    # A piece's first pixel is not compressed, and bytes are coded as 16 bits.
    header = Header((1, 1, bands), False, 16, True, MAX_EXTRACT_ERROR).encode()
    pixel = Piece(header + bytes(bands * max(sample_type.itemsize, 2)), lost_lines=(0,))
    return sum(link_bytes(EXTRACT_SEGMENT, len(piece.sealed()), packet_bytes) for piece in (description, pixel))


def _require_integers(sample_type: np.dtype) -> None:
    if sample_type.name not in SAMPLE_TYPES:
        raise InputError(f"the cube is of {sample_type.name}, and CCSDS 123 takes integers of up to 32 bits")


def extractable(
    shape: tuple[int, int, int], sample_type: np.dtype, metadata: Metadata, packet_bytes: int
) -> Extractable:
    """What `plan` would say to a rule, before there is one."""
    try:
        _require_integers(sample_type)
        _ranges(Request(), shape)
    except InputError as error:
        return Extractable(str(error))
    return Extractable(least_bytes=least_bytes(shape, metadata, sample_type, packet_bytes))


def plan(request: Request, source: Source) -> Description:
    """Raises InputError, with the reason."""
    _require_integers(source.sample_type)
    if not 0 <= request.max_bytes <= _MAX_CAP:
        raise InputError(f"an extract cannot be capped at {request.max_bytes:,} bytes")
    lines, samples, bands = _ranges(request, source.shape)
    is_wanted, names = np.zeros(256, bool), ""
    if request.classes:
        assert source.findings, "classes are chosen by a map"
        numbers = source.findings.numbers_in(request.classes)
        if NOVEL in numbers and (blind := source.findings.why_blind([NOVEL])):
            raise InputError(blind)
        is_wanted[numbers], names = True, ", ".join(map(source.findings.name, numbers))
    selected = 0

    def masks() -> Iterator[np.ndarray]:
        nonlocal selected
        for start, stop in spans(len(lines), STRIP_LINES):
            rows, columns = lines[start:stop], slice(samples.start, samples.stop)
            mask = source.has_data(rows.start, rows.stop)[:, columns]
            if request.classes:
                wanted = is_wanted[codec.decode_lines(source.strips, rows)]
                if is_wanted[NOVEL] and source.novel_strips:
                    wanted |= novel_lines(source.novel_strips, rows)
                mask = mask & wanted[:, columns]
            selected += int(np.count_nonzero(mask))
            yield mask & ~source.is_down(rows.start, rows.stop)[:, columns] if source.is_down else mask

    metadata, place = _to_carry(source.metadata.of_bands(bands))
    empty = Description(
        source.number, source.shape, source.sample_type.name, lines, samples, bands, names, request.error, metadata,
        (), (), 0, max_bytes=request.max_bytes, place=place,
    )  # fmt: skip
    whole = _sending(empty, masks())
    if not whole.pixels:
        which = f"of {names}" if names else "with data"
        raise NothingSelected(
            f"every pixel {which} was sent earlier" if selected else f"there is no pixel {which} to send"
        )
    whole = replace(whole, selected=selected, sent_earlier=selected - whole.pixels)
    return _within_cap(whole, source) if request.max_bytes else whole

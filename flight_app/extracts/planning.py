"""From a request to a description: which pixels are sent, and how they are shared among pieces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import STRIP_LINES
from flight_app.base.metadata import Metadata
from flight_app.classifier.common.streams import spans
from flight_app.extracts.ccsds123 import MAX_SIDE
from flight_app.extracts.description import SAMPLE_TYPES, Description
from flight_app.extracts.pieces import ReadLine
from flight_app.protocol import codec
from flight_app.rules import Findings, Verdict

# The predictor starts afresh in each piece. At half this size that costs 1 % more; at this size four take 4 MiB.
PIECE_SAMPLES = 2**19
MAX_LINE_SAMPLES = 2**20  # a piece has at least one line
MAX_PIECE_LINES = 256  # so that its selection is small, however few of its pixels are sent

ReadRows = Callable[[int, int], np.ndarray]  # (lines, samples), from a first line to one past the last


@dataclass(frozen=True)
class Request:
    classes: str = ""  # names, with commas between; none is every pixel
    window: tuple[int, ...] | None = None  # line, sample, lines, samples
    bands: tuple[int, ...] | None = None  # the first and the last
    error: int = 0

    @classmethod
    def of(cls, verdict: Verdict) -> "Request":
        classes, error = verdict.extract_terms
        return cls(classes, error=error)


@dataclass(frozen=True)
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


def plan(request: Request, source: Source) -> Description:
    """Raises InputError, with the reason."""
    if source.sample_type.name not in SAMPLE_TYPES:
        raise InputError(f"the cube is of {source.sample_type.name}, and CCSDS 123 takes integers of up to 32 bits")
    lines, samples, bands = _ranges(request, source.shape)
    is_wanted, names = np.zeros(256, bool), ""
    if request.classes:
        if not source.findings or len(source.strips) != codec.strip_count(source.shape[0]):
            raise InputError(f"capture {source.number} has no map on board to choose classes by: reprocess it")
        numbers = source.findings.numbers_in(request.classes)
        is_wanted[numbers], names = True, ", ".join(map(source.findings.name, numbers))
    strips, counts = [], []
    for start, stop in spans(len(lines), STRIP_LINES):
        selected = source.has_data(lines.start + start, lines.start + stop)
        if request.classes:
            selected = selected & is_wanted[codec.decode_lines(source.strips, lines[start:stop])]
        selected = selected[:, samples.start : samples.stop]
        strips.append(codec.encode_strip(codec.Strip(len(lines), start, selected.astype(np.uint8))))
        counts += selected.sum(axis=1).tolist()
    if not any(counts):
        raise NothingSelected(f"there is no pixel {f'of {names}' if names else 'with data'} to send")
    known, chosen = source.metadata, slice(bands.start, bands.stop)
    metadata = replace(
        known,
        wavelengths=known.wavelengths and known.wavelengths[chosen],
        band_names=known.band_names and known.band_names[chosen],
    )
    return Description(
        source.number, source.shape, source.sample_type.name, lines, samples, bands, names, request.error, metadata,
        tuple(strips), _pieces(counts, len(bands)), sum(counts),
    )  # fmt: skip

"""Sizes past which input is refused before anything is allocated. A HYPSO capture is 956 × 684 × 120."""

from flight_app.base.errors import InputError

MAX_LINES = 65_535
MAX_SAMPLES = 16_384
MAX_BANDS = 1_024
MAX_PIXELS = 2**28
MAX_LINE_BYTES = 8 * 2**20
MAX_ANCHORS = 1_024  # proposed by the payload
MAX_ASKED = 256  # after a class map
MAX_FINDS = 16
MAX_ROUNDS = 64
MAX_LABELS = 4_096  # answered by the analyst
MAX_RUNS = 1_024  # stored on board
MAX_EXTRACTS = 256  # under way on board
MAX_EXTRACT_ERROR = 2**15 - 1  # counts
MAX_CLASS = 254
MAX_NAME_LENGTH = 80
MAX_CALIBRATION_BYTES = 64 * 2**20
STRIP_LINES = 32  # a map is made, coded and sent so many lines at a time; stored strips depend on it


def check_geometry(lines: int, samples: int, bands: int = 1, sample_bytes: int = 1, of: str = "") -> None:
    """`of` names what has that shape."""
    for count, name, most in (
        (lines, "lines", MAX_LINES),
        (samples, "samples", MAX_SAMPLES),
        (bands, "bands", MAX_BANDS),
        (lines * samples, "pixels", MAX_PIXELS),
        (samples * bands * sample_bytes, "bytes a line", MAX_LINE_BYTES),
    ):
        if not 1 <= count <= most:
            raise InputError(f"{of and f'{of} has '}{count:,} {name}: the limit is 1 to {most:,}")

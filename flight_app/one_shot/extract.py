"""The extract that a rule asks of `--process`, as packets for its recording."""

import time
from collections.abc import Iterator

import numpy as np

from flight_app.base.arithmetic import ceil_div
from flight_app.classifier.common.streams import spans
from flight_app.extracts.description import Description
from flight_app.extracts.pieces import code_pieces, segment_bytes, segments_of
from flight_app.extracts.planning import Request, Source, plan
from flight_app.inputs.cube import Cube
from flight_app.kernels.ccsds import LANES
from flight_app.protocol.dictionary import EXTRACT_SEGMENT
from flight_app.protocol.packets import DEFAULT_PACKET_BYTES, TelemetryEncoder
from flight_app.rules import Findings, Verdict

_PACKETS_AT_ONCE = 256


def describe(capture: int, cube: Cube, labels: np.ndarray, findings: Findings, verdict: Verdict) -> Description:
    """Raises InputError if it cannot be made."""

    def has_data(start: int, stop: int) -> np.ndarray:
        found = np.zeros((stop - start, cube.shape[1]), bool)
        for line in range(start, min(stop, cube.shape[0] if cube.whole_lines is None else cube.whole_lines)):
            is_declared = cube.ignore_value is not None
            found[line - start] = (
                ~cube.missing(cube.read_stored(line, line + 1), line)[0].all(axis=1) if is_declared else True
            )
        return found

    classes, error = verdict.extract_terms
    source = Source(capture, cube.shape, cube.stored_type, cube.metadata, has_data, findings, lambda a, b: labels[a:b])
    return plan(Request(classes, error=error), source)


def packets(store: int, run: int, cube: Cube, description: Description) -> Iterator[bytes]:
    encoder, size, now = TelemetryEncoder(), segment_bytes(DEFAULT_PACKET_BYTES), time.time()
    for numbers in [[0], *(range(a + 1, b + 1) for a, b in spans(len(description.pieces), LANES))]:
        pieces = code_pieces(description, numbers, lambda line: cube.read_stored(line, line + 1)[0])
        for number in numbers:
            sealed = pieces.pop(0).sealed()
            for start, stop in spans(ceil_div(len(sealed), size), _PACKETS_AT_ONCE):
                segments = segments_of(store, run, number, sealed, size, range(start, stop))
                yield b"".join(encoder.encode_many(EXTRACT_SEGMENT, segments, now))

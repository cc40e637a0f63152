"""A stored capture's products and its extract, as the packets that the payload would send."""

import time
import zlib
from collections.abc import Iterable, Iterator

import numpy as np

from flight_app.classifier.common.streams import spans
from flight_app.extracts.description import Description
from flight_app.extracts.pieces import code_pieces
from flight_app.extracts.planning import Source
from flight_app.inputs.cube import Cube
from flight_app.protocol.kinds import KINDS, Product
from flight_app.protocol.packets import DEFAULT_PACKET_BYTES, TelemetryEncoder
from flight_app.protocol.segments import Header, Segments, piece_segments

CAPTURE = RUN = 1
_PACKETS_AT_ONCE = 256


def source_of(cube: Cube) -> Source:
    def has_data(start: int, stop: int) -> np.ndarray:
        found = np.zeros((stop - start, cube.shape[1]), bool)
        for line in range(start, min(stop, cube.shape[0] if cube.whole_lines is None else cube.whole_lines)):
            is_declared = cube.ignore_value is not None
            found[line - start] = (
                ~cube.missing(cube.read_stored(line, line + 1), line)[0].all(axis=1) if is_declared else True
            )
        return found

    def read_line(line: int) -> np.ndarray:
        return cube.read_stored(line, line + 1)[0]

    return Source(CAPTURE, cube.shape, cube.stored_type, cube.stored_metadata, has_data, read_line)


def store_of(products: list[Product]) -> int:
    """It comes from the content, so that recordings can be joined."""
    return zlib.crc32(b"".join(product.data for product in products)) % 2**16


def _packets(wholes: Iterable[Segments]) -> Iterator[bytes]:
    encoder, now = TelemetryEncoder(), time.time()
    for whole in wholes:
        for start, stop in spans(whole.count(DEFAULT_PACKET_BYTES), _PACKETS_AT_ONCE):
            yield whole.packets(encoder, range(start, stop), now)


def product_packets(store: int, products: list[Product], budget: str = "all") -> Iterator[bytes]:
    def segments(product: Product) -> Segments:
        header = Header(KINDS[product.kind], product.part, product.parts, len(product.data), zlib.crc32(product.data))
        return header.segments(store, CAPTURE, RUN, contents, product.data)

    products = [product for product in products if KINDS[product.kind].goes_under(budget)]
    contents = sum({KINDS[product.kind].bit for product in products})
    return _packets(map(segments, sorted(products, key=lambda product: KINDS[product.kind].priority)))


def extract_packets(store: int, source: Source, description: Description) -> Iterator[bytes]:
    pieces = code_pieces(description, range(1 + len(description.pieces)), source.read_line)
    return _packets(piece_segments(store, RUN + 1, number, piece.sealed()) for number, piece in enumerate(pieces))

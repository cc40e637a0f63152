"""Sensor messages: three ZeroMQ parts, a msgpack header, the raw samples, and a CRC-32 of both.

Every header states the whole geometry, so any one line is enough to open a capture.
"""

import zlib
from collections.abc import Sequence
from dataclasses import asdict, field
from functools import lru_cache

import msgpack
import numpy as np

from flight_app import kernels
from flight_app.base.errors import InputError
from flight_app.base.limits import check_geometry
from flight_app.base.metadata import Metadata, read_metadata
from flight_app.base.sealed import entry, unpack_map
from flight_app.base.value_class import value_class

SAMPLE_TYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64")
_LITTLE_ENDIAN = {name: np.dtype(name).newbyteorder("<") for name in SAMPLE_TYPES}
_VERSION = 1
_NO_METADATA = Metadata()
_MAX_HEADER_BYTES = 65_536  # room for every list of the most bands, and the most control points


class ShortFrame(InputError):
    pass


class OversizedFrame(InputError):
    pass


@value_class
class Geometry:
    lines: int
    samples: int
    bands: int
    dtype: str  # little-endian, band after band within a pixel

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.lines, self.samples, self.bands

    @property
    def sample_type(self) -> np.dtype:
        return _LITTLE_ENDIAN[self.dtype]

    @property
    def line_bytes(self) -> int:
        return self.samples * self.bands * self.sample_type.itemsize


@value_class
class Frame:
    kind: str  # start, line or end
    token: int  # the sensor's name for the capture
    geometry: Geometry
    line: int = 0
    data: bytes = b""
    data_crc: int = 0  # of the samples alone; set by decoding
    metadata: Metadata = field(default_factory=Metadata)  # of a start
    metadata_faults: tuple[str, ...] = ()  # why some of it was left out; set by decoding


def encode_frame(frame: Frame) -> list[bytes]:
    header = {"version": _VERSION, "kind": frame.kind, "token": frame.token, "line": frame.line}
    packed = msgpack.packb(header | asdict(frame.geometry) | frame.metadata.as_map())
    return [packed, frame.data, zlib.crc32(packed, zlib.crc32(frame.data)).to_bytes(4)]


@lru_cache(8)
def _geometry(lines: int, samples: int, bands: int, dtype: str) -> Geometry:
    """Every line of a capture states the same."""
    if dtype not in SAMPLE_TYPES:
        raise InputError(f"a frame with samples of type {dtype!r} is not known")
    try:
        check_geometry(lines, samples, bands, _LITTLE_ENDIAN[dtype].itemsize)
    except InputError as error:
        raise OversizedFrame(f"a frame states {error}") from error
    return Geometry(lines, samples, bands, dtype)


def decode_frame(parts: Sequence[bytes]) -> Frame:
    if len(parts) != 3 or len(parts[0]) > _MAX_HEADER_BYTES:
        raise InputError("a frame is three parts: a short header, samples and a CRC")
    packed, data, checksum = parts
    header = unpack_map(packed, "frame header")
    if (version := entry(header, "version", int)) != _VERSION:
        raise InputError(f"frame version {version} is not known to this release")
    if (kind := entry(header, "kind", str)) not in ("start", "line", "end"):
        raise InputError(f"a frame of kind {kind!r} is not known")
    sizes = entry(header, "lines", int), entry(header, "samples", int), entry(header, "bands", int)
    geometry = _geometry(*sizes, entry(header, "dtype", str))
    line = entry(header, "line", int) if kind == "line" else 0
    if len(data) != (expected := geometry.line_bytes if kind == "line" else 0):
        problem = ShortFrame if len(data) < expected else OversizedFrame
        raise problem(f"line {line} has {len(data):,} bytes, not {expected:,}")
    data_crc = kernels.crc32(data)
    if zlib.crc32(packed, data_crc).to_bytes(4) != checksum:
        raise InputError(f"line {line} fails its CRC")
    if not 0 <= line < geometry.lines:
        raise InputError(f"line {line} is outside a capture of {geometry.lines} lines")
    metadata, faults = read_metadata(header, geometry.bands, sizes[:2]) if kind == "start" else (_NO_METADATA, [])
    return Frame(kind, entry(header, "token", int), geometry, line, data, data_crc, metadata, tuple(faults))

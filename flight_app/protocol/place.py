"""A capture's place as a product. 9 × 9 control points take about 700 bytes."""

import zlib
from itertools import product

import msgpack
import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.metadata import Metadata
from flight_app.base.places import ControlPoints, Grid, read_control_points, read_grid
from flight_app.base.sealed import entry, unpack_map
from flight_app.base.value_class import value_class
from flight_app.protocol.products import pack, unpack

_STEPS = np.array([1e4, 1e4, 1e7, 1e7])  # to a pixel, and to a degree: a centimetre
_MOST_BYTES = 16_384  # unpacked


@value_class
class Place:
    control_points: ControlPoints | None = None
    grid: Grid | None = None

    @classmethod
    def of(cls, metadata: Metadata) -> "Place | None":
        return cls(metadata.control_points, metadata.grid) if metadata.control_points or metadata.grid else None

    def roughly(self, shape: tuple[int, ...]) -> "Place":
        """Enough for a footprint: the points that are nearest to its corners, and to the middles between them."""
        if self.grid or not self.control_points:
            return Place(grid=self.grid)
        shares = np.array(self.control_points)[:, :2] / shape[:2]
        nearest = {int(np.square(shares - aim).sum(axis=1).argmin()) for aim in product((0, 0.5, 1), repeat=2)}
        return Place(tuple(self.control_points[number] for number in sorted(nearest)))

    def encode(self) -> bytes:
        content: dict[str, object] = {"grid": self.grid.as_map()} if self.grid else {}
        if self.control_points:
            points = np.array(self.control_points)
            points[:, 3] = (points[:, 3] + 180) % 360 - 180
            content["points"] = (points * _STEPS).round().T.astype(">i4").tobytes()
        return pack(deflated=zlib.compress(msgpack.packb(content), 9))

    @classmethod
    def decode(cls, data: bytes) -> "Place":
        try:
            packed = zlib.decompressobj().decompress(entry(unpack(data, "place"), "deflated", bytes), _MOST_BYTES)
            content, points = unpack_map(packed, "place"), None
            if "points" in content:
                columns = np.frombuffer(entry(content, "points", bytes), ">i4").reshape(4, -1)
                points = read_control_points(columns.T / _STEPS)[0]
            return cls(points, read_grid(content["grid"]) if "grid" in content or not points else None)
        except (zlib.error, ValueError, KeyError, InputError) as error:
            raise InputError(f"the place is malformed: {error}") from error

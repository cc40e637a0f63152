"""The latitude and longitude of every pixel, which HYPSO's lab keeps beside a capture as bare float32."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.places import ControlPoints, read_control_points
from flight_app.base.value_class import value_class
from flight_app.inputs.cube import Cube
from flight_app.inputs.raw import read_slab

WORK_FOLDER = "processing-temp"
_ENDINGS = "_indirectgeoref.dat", ".dat"  # corrected by control points; from the attitude alone
_POINTS_A_SIDE = 9  # between them, the worst of 38 real captures is 0.23 km off
_TYPE = np.dtype("<f4")


@value_class
class Positions:
    latitudes: Path
    longitudes: Path
    shape: tuple[int, int]

    def __str__(self) -> str:
        return f"{self.latitudes.name} and {self.longitudes.name}"

    def read(self, start: int, stop: int) -> np.ndarray:
        """(2, lines, samples): the latitudes, and the longitudes."""
        files = self.latitudes, self.longitudes
        return np.array([read_slab(path, 0, self.shape, _TYPE, 0, start, stop) for path in files], float)

    def control_points(self) -> ControlPoints:
        """A lattice from corner to corner, for which only its own lines are read. Raises InputError."""
        lines, samples = (np.unique(np.linspace(0, size - 1, _POINTS_A_SIDE).astype(int)) for size in self.shape)
        points = np.concatenate(
            [
                np.column_stack([np.full(len(samples), line), samples, self.read(line, line + 1)[:, 0, samples].T])
                for line in lines.tolist()
            ]
        )
        # A line of sight may miss the Earth, which gives NaN; but numbers out of range are no degrees at all.
        points = points[np.isfinite(points).all(axis=1) & points[:, 2:].any(axis=1)]
        if (np.abs(points[:, 2:]) > (90, 360)).any():
            raise InputError(f"{self} hold numbers that are no latitudes and longitudes")
        points[:, 3] = (points[:, 3] + 180) % 360 - 180
        try:
            return read_control_points(points, self.shape)[0]
        except InputError as error:
            raise InputError(f"the positions in {self} {'are missing' if len(points) < 3 else error}") from error


def positions_in(folder: Path, shape: tuple[int, ...]) -> Positions | None:
    """Of a capture's folder, or None. Raises InputError if the best pair does not fit: a worse one is never taken."""
    for ending in _ENDINGS:
        for each in (folder / WORK_FOLDER, folder):
            latitudes, longitudes = each / f"latitudes{ending}", each / f"longitudes{ending}"
            if latitudes.exists() or longitudes.exists():
                return positions_from(latitudes, longitudes, shape)
    return None


def positions_from(latitudes: Path, longitudes: Path, shape: tuple[int, ...]) -> Positions:
    """Raises InputError unless both files have a number for each of the capture's pixels."""
    expected = shape[0] * shape[1] * _TYPE.itemsize
    for path in (latitudes, longitudes):
        if not path.is_file():
            raise InputError(f"{path} is missing")
        if (size := path.stat().st_size) != expected:
            raise InputError(f"{path} has {size:,} bytes, but {shape[0]} × {shape[1]} float32 take {expected:,}")
    return Positions(latitudes, longitudes, (shape[0], shape[1]))


def with_positions(cube: Cube, folder: Path) -> Cube:
    """Positions that cannot be used cost a note, and nothing else."""
    try:
        if not (positions := positions_in(folder, cube.shape)):
            return cube
        points = positions.control_points()
    except (InputError, OSError) as error:
        return cube.noting(f"the capture has no place: {error}")
    return replace(cube, capture=cube.capture | {"control_points": points}).noting(place=str(positions))

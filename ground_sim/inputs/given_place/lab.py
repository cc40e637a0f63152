"""The HYPSO lab's `latitudes.dat` and `longitudes.dat`: bare float32, lines × samples. Only a name says which."""

import re
from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.inputs.cube import Georeference
from ground_sim.inputs.places import DEGREES, from_grids

_AXIS = re.compile(r"(?<![a-z])(?:(lat)(?:itude)?|(lon)(?:gitude|g)?)s?(?![a-z])")
_LEAST_KNOWN = 0.5  # of the pixels


def _axis_of(path: Path) -> str:
    found = {latitude or longitude for latitude, longitude in _AXIS.findall(path.name.lower())}
    return found.pop() if len(found) == 1 else ""


def is_lab_file(path: Path) -> bool:
    return path.suffix.lower() == ".dat" and bool(_axis_of(path))


def _read(path: Path, shape: tuple[int, int]) -> np.ndarray:
    try:
        if (size := path.stat().st_size) != (wanted := 4 * shape[0] * shape[1]):
            raise InputError(
                f"{path} has {size:,} bytes, and float32 positions of the capture's size,"
                f" {shape[0]} lines × {shape[1]} samples, take {wanted:,}"
            )
        with np.errstate(invalid="ignore"):
            return np.fromfile(path, "<f4").reshape(shape).astype(float)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def read_pair(paths: list[Path], shape: tuple[int, int]) -> Georeference:
    """In either order. Raises InputError."""
    by_axis = {_axis_of(path): path for path in paths}
    if len(paths) != 2 or set(by_axis) != {"lat", "lon"}:
        raise InputError(
            "give both latitudes.dat and longitudes.dat, whose names say which is which, or one file of another kind;"
            f" not {', '.join(path.name for path in paths)}"
        )
    if len({"indirectgeoref" in path.name.lower() for path in paths}) > 1:
        raise InputError(f"{paths[0].name} and {paths[1].name} are no pair: only one of them is corrected")
    latitude, longitude = _read(by_axis["lat"], shape), _read(by_axis["lon"], shape)
    for axis, values, most in (("lat", latitude, 90), ("lon", longitude, 360)):
        if np.mean(np.abs(values) <= most) < _LEAST_KNOWN:
            raise InputError(f"most values of {by_axis[axis]} are not degrees from −{most} to {most}")
    if not (placement := from_grids(longitude, latitude, DEGREES)):
        raise InputError(f"the positions in {paths[0]} and {paths[1].name} lie on a line, or are not known")
    return placement

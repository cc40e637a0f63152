"""Opens any cube, truth or mask. A format is known by its content, not by its file's name."""

from pathlib import Path

import numpy as np

from flight_app.errors import InputError
from flight_app.inputs.cube import Cube
from flight_app.limits import MAX_CLASS, check_geometry
from ground_sim.inputs.arrays import Wanted, describe_shape
from ground_sim.inputs.formats import Geometry, open_any

__all__ = ["Cube", "Geometry", "open_cube", "open_mask", "open_truth"]


def open_cube(path: Path, variable: str | None = None, geometry: Geometry | None = None) -> Cube:
    cube = open_any(path, Wanted(variable=variable), geometry)
    # A raster format has no other way to hold a map than as one band.
    one_band_of_bytes = (
        cube.shape[2] == 1 and cube.stored_type == np.uint8 and cube.format.startswith(("ENVI", "GeoTIFF"))
    )
    if cube.is_label_map or one_band_of_bytes:
        raise InputError(f"{path} is a label map (a classification), not a cube: give it as --truth")
    try:
        check_geometry(*cube.shape, cube.dtype.itemsize)
    except InputError as error:
        raise InputError(f"{path} has {error}") from error
    return cube


def _open_map(path: Path, wanted: Wanted) -> tuple[np.ndarray, Cube]:
    """No data, and NaN, become 0."""
    cube = open_any(path, wanted, None)
    if wanted.map_shape and cube.shape != (*wanted.map_shape, 1):
        found = cube.shape[:2] if cube.shape[2] == 1 else cube.shape
        raise InputError(f"{path} is {describe_shape(found)}, and the scene is {describe_shape(wanted.map_shape)}")
    stored = cube.read_stored(0, cube.shape[0])
    return np.where(cube.ignored(stored) | np.isnan(stored), 0, stored)[..., 0], cube


def open_mask(path: Path, shape: tuple[int, int], variable: str | None = None) -> np.ndarray:
    return _open_map(path, Wanted(shape, variable, "--mask-variable", True))[0] != 0


def open_truth(
    path: Path, shape: tuple[int, int] | None, variable: str | None = None
) -> tuple[np.ndarray, dict[int, str]]:
    """Classes (lines, samples) uint8, 0 where there is no truth, and their names if the file has any."""
    values, cube = _open_map(path, Wanted(shape, variable, "--truth-variable", True))
    wrong = np.argwhere((values < 0) | (values > MAX_CLASS) | (values != np.round(values)))
    if len(wrong):
        line, sample = wrong[0]
        raise InputError(
            f"{path} has {values[line, sample]} at line {line}, sample {sample}:"
            f" classes are whole numbers from 1 to {MAX_CLASS}, and 0 is none"
        )
    if not values.any():
        raise InputError(f"{path} gives no pixel a class")
    return values.astype(np.uint8), cube.class_names

"""Opens any cube, truth or mask. A format is known by its content, not by its file's name."""

from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import check_geometry
from flight_app.inputs.cube import Cube
from ground_sim.inputs.formats import Geometry, open_any
from ground_sim.inputs.maps import open_mask, open_truth
from ground_sim.inputs.wanted import Wanted

__all__ = ["Cube", "Geometry", "open_cube", "open_mask", "open_truth"]

_ONE_BAND = "has only one band: to stack several, give their folder, or a VRT from `gdalbuildvrt -separate`"


def open_cube(
    path: Path, variable: str | None = None, geometry: Geometry | None = None, axes: str | None = None
) -> Cube:
    cube = open_any(path, Wanted(variable, axes=axes), geometry)
    # A raster format has no other way to hold a map than as one band.
    is_one_band = cube.shape[2] == 1 and not cube.format.startswith(("NumPy", "MATLAB", "NetCDF", "HDF5", "headerless"))
    if cube.is_label_map or (is_one_band and cube.stored_type == np.uint8):
        raise InputError(
            f"{path} is a label map (a classification), not a cube: give it as --truth"
            + ("" if cube.is_label_map else f". Or it {_ONE_BAND}")
        )
    check_geometry(*cube.shape, cube.dtype.itemsize, of=str(path))
    return cube.noting(f"{path.name} {_ONE_BAND}" if is_one_band else "")

"""A HYPSO capture's folder as the lab keeps it on the ground: the L1A, the positions, and the lab's own map."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.inputs.cube import Cube, from_array
from flight_app.inputs.hypso import CONFIG, config_for, raw_cubes_in, shape_in
from flight_app.inputs.hypso_positions import WORK_FOLDER, positions_in, with_positions
from flight_app.inputs.raw import open_raw
from ground_sim.inputs.places import DEGREES, from_grids, has_gdal
from ground_sim.inputs.wanted import Wanted

_CLASSES = "Sea", "Land", "Cloud"  # from 0


def _l1a_files(folder: Path) -> list[Path]:
    return sorted(each for each in folder.iterdir() if each.name.lower().endswith("l1a.nc"))


def l1a_in(path: Path) -> Path | None:
    """Of a folder that has no raw cube, and no ENVI one."""
    if not path.is_dir() or raw_cubes_in(path) or len(list(path.glob("*.[hH][dD][rR]"))) == 1:
        return None
    if len(found := _l1a_files(path)) > 1:
        raise InputError(f"{path} holds several captures: give {' or '.join(each.name for each in found[:4])}")
    return found[0] if found else None


def with_place(cube: Cube, path: Path) -> Cube:
    """A raw capture or an L1A gets the position of every pixel. Any other cube comes back as it is."""
    if cube.georeference:
        return cube
    if cube.format == "HYPSO raw" and (config := config_for(path)):
        folder = config.parent
    elif path.name.lower().endswith("l1a.nc"):
        folder = path.parent
        placed = with_positions(cube, folder)
        if "control_points" in placed.capture and len(_l1a_files(folder)) > 1:
            return cube.noting(f"{path.name} has no place: the positions beside it may be another L1A's in that folder")
        cube = placed
    else:
        return cube
    if "control_points" not in cube.capture or not has_gdal() or not (positions := positions_in(folder, cube.shape)):
        return cube
    latitudes, longitudes = positions.read(0, cube.shape[0])
    return replace(cube, georeference=from_grids(longitudes, latitudes, DEGREES))


def is_lab_map(path: Path) -> bool:
    """By its name, since it has no header. The lab's other `.labels` files may number their classes otherwise."""
    return path.name.lower().endswith("sea-land-cloud.labels")


def open_lab_map(path: Path, wanted: Wanted) -> Cube:
    """A byte a pixel. As a truth its classes count from 1, whichever of them it has."""
    own_size = shape_in(config)[:2] if (config := _config_of_map(path)) else None
    if not (size := own_size or wanted.map_shape):
        raise InputError(f"{path} does not say its size: it needs its cube, or a {CONFIG} in its capture's folder")
    values = open_raw(path, "", (*size, 1), np.dtype(np.uint8), "lsb").read_stored(0, size[0])
    if values.max() >= len(_CLASSES):
        raise InputError(f"{path} holds the value {values.max()}, and the lab's map has only 0 sea, 1 land and 2 cloud")
    first = int(wanted.has_classes)
    cube = from_array(values + np.uint8(first), "HYPSO labels")
    return replace(cube, class_names=dict(enumerate(_CLASSES, first)), is_label_map=True)


def _config_of_map(path: Path) -> Path | None:
    """It tells a map of another mode from one of the scene, though both have as many pixels."""
    folder = path.absolute().parent
    config = (folder.parent if folder.name == WORK_FOLDER else folder) / CONFIG
    return config if config.is_file() else None

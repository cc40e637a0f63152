"""The files that give a capture its place after the fact."""

import re
from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.places import read_control_points
from flight_app.base.value_class import value_class
from flight_app.inputs.cube import Georeference
from flight_app.inputs.kinds import first_bytes, kind_of
from flight_app.inputs.labels import errors_in
from flight_app.inputs.text import decode_unicode
from flight_app.protocol.place import Place
from ground_sim.inputs.carried import placement_from
from ground_sim.inputs.formats import open_any
from ground_sim.inputs.given_place import fit, lab, tables
from ground_sim.inputs.places import DEGREES, Locator, describe_system, is_on_earth, lattice
from ground_sim.inputs.wanted import Wanted

_KEPT_A_SIDE = 16  # of a place for every pixel: the most control points that a capture has
_CHECKED_A_SIDE = 61
_ROUGHEST = 0.1  # of a swath's shorter side, by which its typical pixel may lie from a quadratic
_NOT_TABLES = ".hdr", ".img", ".bip", ".bil", ".bsq", ".raw", ".vrt", ".xml"


@value_class
class Given:
    placement: Georeference
    account: list[str]  # how well it fits, for the user


def read_given(paths: list[Path], shape: tuple[int, int], crs: str | None = None) -> Given:
    """`crs` is for a `.points` file that names none. Raises InputError."""
    for path in paths:
        if not path.exists():
            raise InputError(f"cannot read {path}: there is no such file")
    is_table = len(paths) == 1 and not lab.is_lab_file(paths[0]) and _is_table(paths[0])
    if crs and not is_table:
        raise InputError("--crs is only for a .points file")
    if is_table:
        points, rows, notes = tables.read_points(paths[0], shape, crs)
        with errors_in(paths[0]):
            return Given(_placed_by(points, shape), [*notes, *fit.account(points, rows, shape)])
    if len(paths) > 1 or lab.is_lab_file(paths[0]):
        placement = lab.read_pair(paths, shape)
    else:
        placement = _of_cube(paths[0], shape)
    if placement.transform:
        return Given(placement, [f"a regular grid in {describe_system(placement.crs)}, which is kept exactly"])
    with errors_in(paths[0]):
        return _from_swath(placement, shape) if placement.read_grids else _from_own_points(placement, shape)


def _is_table(path: Path) -> bool:
    if not path.is_file() or path.suffix.lower() in _NOT_TABLES:
        return False
    try:
        start = first_bytes(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if kind := kind_of(start):
        if re.search("workbook|Parquet", kind) or path.suffix.lower() in (".xlsx", ".ods"):
            raise InputError(f"{path} is {kind}: save the control points as CSV")
        return False
    text = decode_unicode(start) or start.decode("latin-1")
    return len(re.findall(r"[\0-\x08\x0e-\x1f]", text)) <= 1 + len(text) // 100


def _of_cube(path: Path, shape: tuple[int, int]) -> Georeference:
    cube = open_any(path, Wanted(None))
    if cube.shape[:2] != shape:
        raise InputError(
            f"{path} has {cube.shape[0]} lines × {cube.shape[1]} samples, and the capture {shape[0]} × {shape[1]}"
        )
    if not cube.georeference:
        raise InputError(f"{path} has no place of its own")
    if not is_on_earth(cube.georeference):
        raise InputError(f"{path} does not say which coordinate system of the Earth its place is in")
    return cube.georeference


def _placed_by(points: np.ndarray, shape: tuple[int, int]) -> Georeference:
    """As if they had come down with the capture."""
    try:
        checked, _ = read_control_points(points)
    except InputError as error:
        raise InputError(f"its control points {error}") from error
    if fit.are_on_a_line(points, shape):
        raise InputError("its control points lie on a line")
    placement = placement_from(Place(checked))
    assert placement
    return placement


def _in_degrees(placement: Georeference, shape: tuple[int, int], a_side: int) -> np.ndarray:
    line, sample = lattice(shape, a_side)
    longitude, latitude = Locator(placement, shape).to_ground(line + 0.5, sample + 0.5, DEGREES)
    points = np.column_stack([line, sample, latitude, (longitude + 180) % 360 - 180])
    return points[np.isfinite(points).all(axis=1)]


def _from_swath(placement: Georeference, shape: tuple[int, int]) -> Given:
    true = _in_degrees(placement, shape, _CHECKED_A_SIDE)
    is_flat = fit.are_on_a_line(true, shape) and np.median(fit.misses(true, 2)) < fit.pixel_sizes(true).max()
    if not is_flat and np.median(fit.misses(true, 2)) > _ROUGHEST * (fit.pixel_sizes(true) * shape).min():
        raise InputError(
            f"read as {shape[0]} lines × {shape[1]} samples, its positions are no swath: are they of another capture?"
        )
    kept = _placed_by(points := _in_degrees(placement, shape, _KEPT_A_SIDE), shape)
    longitude, latitude = Locator(kept, shape).to_ground(true[:, 0] + 0.5, true[:, 1] + 0.5, DEGREES)
    misses = fit.distances(true[:, 2:], np.column_stack([latitude, longitude]))
    return Given(kept, [f"{len(points)} control points are kept; the pixels lie {fit.spread(misses)}"])


def _from_own_points(placement: Georeference, shape: tuple[int, int]) -> Given:
    points = tables.on_the_earth(np.array(placement.control_points), placement.crs)
    if not np.isfinite(points).all():
        raise InputError("some of its control points are not on the Earth")
    return Given(placement, fit.account(points, [f"point {n + 1}" for n in range(len(points))], shape))

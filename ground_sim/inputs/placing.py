"""A scene's place, in the terms of the formats that we write."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from flight_app.base.places import ENVI_KEYS
from flight_app.inputs.cube import Georeference
from flight_app.inputs.envi_header import Header
from ground_sim.inputs.gdal import open_dataset, placement_of_envi_fields
from ground_sim.inputs.places import (
    DEGREES,
    Locator,
    has_gdal,
    is_geographic,
    is_on_earth,
    lattice,
    reprojected,
    unwrapped,
)
from ground_sim.inputs.sphere import Plane
from ground_sim.inputs.surfaces import polynomial_through

TOLERANCE = 0.1  # pixels
_POLAR_LATITUDE, _POLAR_SPAN = 70, 10  # degrees; beyond both, meridians converge too fast for a fit in degrees
_ARCTIC, _ANTARCTIC = "EPSG:3995", "EPSG:3031"  # polar stereographic


def as_wkt(crs: str) -> str:
    from rasterio.crs import CRS

    return CRS.from_user_input(crs).to_wkt()


def for_gdal(placement: Georeference) -> Georeference:
    """GDAL fits control points in their own system. Near a pole, that must not be degrees."""
    if placement.transform or not placement.control_points or not is_geographic(placement.crs):
        return placement
    points = np.array(placement.control_points)
    plane, (x, y) = Plane(points[:, 2:]), points[:, 2:].T
    if not plane.holds_all or np.abs(y).max() < _POLAR_LATITUDE or np.ptp(x) < _POLAR_SPAN:
        return placement
    crs = _ARCTIC if plane.latitude > 0 else _ANTARCTIC
    points[:, 2], points[:, 3] = reprojected((x, y), placement.crs, crs)
    if not np.isfinite(points).all():  # it is on another planet
        return placement
    return Georeference(crs=crs, control_points=tuple(map(tuple, points.tolist())))


def creation_options(shape: tuple[int, ...], placement: Georeference) -> dict[str, Any]:
    from rasterio import Affine
    from rasterio.control import GroundControlPoint
    from rasterio.crs import CRS

    placement = for_gdal(placement)
    options = {"height": shape[0], "width": shape[1], "count": 1, "dtype": "uint8", "crs": placement.crs or CRS()}
    if placement.control_points:
        return options | {"gcps": [GroundControlPoint(*point) for point in placement.control_points]}
    return options | {"transform": Affine(*placement.transform)}


def misplacement(written: Georeference, true: Georeference, shape: tuple[int, ...]) -> float:
    """The most, in pixels, by which they differ over the scene."""
    centres = np.array(lattice(shape[:2], 17)) + 0.5
    found = Locator(written, shape).to_pixels(*Locator(true, shape).to_ground(*centres), true.crs)
    return float(np.nan_to_num(np.abs(found - centres), nan=np.inf).max())


def _error_of_polynomial(placement: Georeference, shape: tuple[int, ...]) -> float:
    """The most, in pixels, by which gdalwarp's default errs over the scene."""
    written = for_gdal(placement)
    points, centres = np.array(written.control_points), np.column_stack(lattice(shape[:2], 17)) + 0.5
    x, y = polynomial_through(points[:, :2], points[:, 2:], shape[:2])(centres).T
    found = np.column_stack(Locator(placement, shape).to_pixels(x, y, written.crs))
    return float(np.nan_to_num(np.abs(found - centres), nan=np.inf).max())


def note_on_control_points(placement: Georeference, shape: tuple[int, ...]) -> str:
    """A swath bends, and the rasters hold only some of its pixels' places."""
    if not placement.read_grids or (error := _error_of_polynomial(placement, shape)) <= TOLERANCE:
        return ""
    return (
        "the rasters cannot hold a place for every pixel, and have control points:"
        f" gdalwarp's polynomial through them errs by up to {error:.1f} pixels, and `gdalwarp -tps` follows them"
    )


def for_envi(placement: Georeference, shape: tuple[int, ...]) -> tuple[dict[str, str], Georeference | None]:
    """The header's fields, and any control points, whose system the header cannot hold."""
    if not has_gdal():
        return placement.envi, None
    if placement.transform:
        fields = placement.envi or _as_map_info(placement)
        # ENVI turns only square pixels rightly, and knows neither shear nor every system.
        again = placement_of_envi_fields(fields)
        if again and (again.crs or not placement.crs) and misplacement(again, placement, shape) <= TOLERANCE / 2:
            return fields, None
        line, sample = np.multiply(lattice((3, 3), 3), np.reshape(shape[:2], (2, 1)) / 2)
        points = np.column_stack([line, sample, *Locator(placement, shape).to_ground(line, sample)])
        placement = Georeference(crs=placement.crs, control_points=tuple(map(tuple, points.tolist())))
    if not is_on_earth(placement):
        return {}, placement
    line, sample, x, y = np.array(placement.control_points).T
    longitude, latitude = reprojected((x, y), placement.crs, DEGREES)
    rows = np.column_stack([sample + 1, line + 1, latitude, unwrapped(longitude)]).tolist()
    return {"geo points": ",\n ".join(", ".join(map(str, row)) for row in rows)}, for_gdal(placement)


def _as_map_info(placement: Georeference) -> dict[str, str]:
    """GDAL knows ENVI's names for projections, so it writes a one-pixel file for us to read them from."""
    with tempfile.TemporaryDirectory() as folder:
        open_dataset(Path(folder, "place.img"), "w", driver="ENVI", **creation_options((1, 1), placement)).close()
        return {key: value for key, value in Header(Path(folder, "place.hdr")).fields.items() if key in ENVI_KEYS}

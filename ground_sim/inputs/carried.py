"""Between a file's placing and the place that a capture carries through the payload."""

from dataclasses import replace
from typing import Any

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.places import MAX_CONTROL_POINTS, Grid
from flight_app.classifier.sensor.sampling import thinned
from flight_app.inputs.cube import Georeference
from flight_app.protocol.place import Place
from ground_sim.inputs.gdal import placement_of_envi_fields
from ground_sim.inputs.places import DEGREES, centre_of, has_gdal, is_on_earth, reprojected, with_control_points


def as_carried(placement: Georeference | None, shape: tuple[int, ...]) -> dict[str, Any]:
    """The keys of a start frame. Without GDAL there are none, and what the reader found stands."""
    if not placement or not has_gdal():
        return {}
    keys: dict[str, Any] = {"place": centre_of(placement, shape), "grid": None, "control_points": None}
    if placement.transform:
        keys["grid"] = Grid(placement.transform, placement.crs).as_map()
    elif placement.control_points and is_on_earth(placement):
        line, sample, x, y = thinned(np.array(placement.control_points), MAX_CONTROL_POINTS).T
        longitude, latitude = reprojected((x, y), placement.crs, DEGREES)
        keys["control_points"] = np.column_stack([line - 0.5, sample - 0.5, latitude, (longitude + 180) % 360 - 180])
    return keys


def placement_from(place: Place, shape: tuple[int, ...] | None = None) -> Georeference | None:
    """A grid is exact, so it comes before points. Raises InputError if GDAL does not know its system."""
    if grid := place.grid:
        if not grid.transform:
            fields = dict(grid.envi)
            found = placement_of_envi_fields(fields, shape) if has_gdal() else None
            return replace(found or Georeference(), envi=fields) if found or not has_gdal() else None
        placement = Georeference(transform=grid.transform, crs=grid.crs)
        try:
            is_on_earth(placement)
        except ValueError as error:
            raise InputError(f"its coordinate system is not known: {error}") from error
        return placement
    line, sample, latitude, longitude = np.array(place.control_points).T
    return with_control_points(np.column_stack([line + 0.5, sample + 0.5, longitude, latitude]), DEGREES)

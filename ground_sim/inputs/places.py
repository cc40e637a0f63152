"""Where on Earth a scene is."""

import importlib.util
import math

from flight_app.inputs.cube import Georeference


def centre_of(placement: Georeference | None, shape: tuple[int, ...]) -> tuple[float, float] | None:
    """Latitude and longitude of the middle of the scene, or of the control point nearest to it."""
    if not placement or not placement.crs:
        return None
    line, sample = shape[0] / 2, shape[1] / 2
    if placement.control_points:
        *_, x, y = min(placement.control_points, key=lambda point: math.dist(point[:2], (line, sample)))
    else:
        a, b, c, d, e, f = placement.transform
        x, y = a * sample + b * line + c, d * sample + e * line + f
    if placement.crs != "EPSG:4326":
        if not importlib.util.find_spec("rasterio"):
            return None
        from rasterio.crs import CRS
        from rasterio.warp import transform

        crs = CRS.from_user_input(placement.crs)
        if not crs.is_projected and not crs.is_geographic:
            return None
        try:
            (x,), (y,) = transform(crs, "EPSG:4326", [x], [y])
        except Exception:  # GDAL's own errors have no public class; the scene is simply not on this Earth
            return None
    return round(y, 6), round((x + 180) % 360 - 180, 6)

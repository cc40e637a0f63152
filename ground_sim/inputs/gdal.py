"""Opening a raster with GDAL, and reading its place. rasterio is slow to load, so that waits until it is used."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from flight_app.inputs.cube import Georeference
from ground_sim.inputs.envi_writing import header
from ground_sim.inputs.places import DEGREES, lattice, with_control_points
from ground_sim.inputs.side_files import by_geolocation_arrays, system_beside


def open_dataset(path: Path | str, mode: str = "r", **options: Any) -> Any:
    """A path is made absolute, so that GDAL cannot take it for an address."""
    import rasterio

    with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
        return rasterio.open(path.absolute() if isinstance(path, Path) else path, mode, **options)


def placement_of(dataset: Any) -> Georeference | None:
    points, crs = dataset.gcps
    if not dataset.transform.is_identity and not dataset.transform.is_degenerate:
        system = dataset.crs.to_wkt() if dataset.crs else system_beside(Path(dataset.name))
        return Georeference(transform=tuple(dataset.transform)[:6], crs=system)
    if len(points) >= 3:
        table, crs = np.array([(p.row, p.col, p.x, p.y) for p in points]), crs or dataset.crs
        # ENVI's geo points are latitudes and longitudes, and GDAL gives them no system.
        in_degrees = dataset.driver == "ENVI" and (np.abs(table[:, 2:]) <= (360, 90)).all()
        is_given = crs and (crs.is_geographic or not in_degrees)
        return with_control_points(table, crs.to_wkt() if is_given else DEGREES if in_degrees else "")
    return _by_rpcs(dataset.rpcs, dataset.shape) if dataset.rpcs else by_geolocation_arrays(dataset, open_dataset)


def _by_rpcs(rpcs: Any, shape: tuple[int, ...] | None) -> Georeference | None:
    """At their mean height. Without a shape, over the picture that they were made for."""
    from rasterio._err import CPLE_BaseError
    from rasterio.transform import RPCTransformer

    ends = np.array([rpcs.line_off + abs(rpcs.line_scale), rpcs.samp_off + abs(rpcs.samp_scale)])
    line, sample = lattice(shape[:2] if shape else tuple(np.nan_to_num(ends).clip(1, 1e6) + 1), 9)
    try:
        with warnings.catch_warnings(action="ignore"), RPCTransformer(rpcs) as model:
            x, y = model.xy(line, sample, np.full(len(line), rpcs.height_off))
    except CPLE_BaseError:
        return None
    points = np.column_stack([line + 0.5, sample + 0.5, x, y])
    points = points[np.isfinite(points).all(axis=1) & (np.abs(points[:, 3]) <= 90)]
    return with_control_points(points, DEGREES) if len(points) >= 3 else None


def placement_of_envi_fields(fields: dict[str, str], shape: tuple[int, ...] | None = None) -> Georeference | None:
    braced: dict[str, object] = {key: f"{{{value}}}" for key, value in fields.items()}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "place.hdr").write_bytes(header((2, 2, 1), np.dtype("uint8"), "place", braced))
        Path(folder, "place.img").write_bytes(bytes(4))
        with open_dataset(Path(folder, "place.img"), driver="ENVI") as dataset:
            if dataset.rpcs and dataset.transform.is_identity and not dataset.gcps[0]:
                return _by_rpcs(dataset.rpcs, shape)
            return placement_of(dataset)

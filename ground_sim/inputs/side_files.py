"""What files beside a raster say of its place, where GDAL does not read them by itself."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_LINES, MAX_SAMPLES
from flight_app.inputs.cube import Georeference
from flight_app.inputs.envi_header import as_text
from flight_app.inputs.text import read_small
from ground_sim.inputs.places import DEGREES, from_grids, is_geographic, unwrapped
from ground_sim.inputs.sphere import Plane

_MAX_PRJ_BYTES = 2**16
_PLAIN_DRIVERS = "GTiff", "ENVI", "EHdr", "HFA"  # these hold their own values, and name no further source


def system_beside(path: Path) -> str:
    """A world file's system is in a .prj. Nothing, if there is none that can be read."""
    for beside in (path.with_suffix(".prj"), path.with_suffix(".PRJ"), path.with_name(f"{path.name}.prj")):
        if beside.is_file():
            with suppress(InputError, OSError, ValueError):
                return _as_system(as_text(read_small(beside, _MAX_PRJ_BYTES)))
    return ""


def _as_system(wkt: str) -> str:
    import rasterio

    with rasterio.Env():  # or GDAL prints the error too
        try:
            return rasterio.crs.CRS.from_wkt(wkt.strip()).to_wkt()
        except ValueError:
            # GDAL keeps the error, and rasterio would blame its next call. Opening a file clears it.
            with suppress(OSError):
                rasterio.open("")
            raise


def by_geolocation_arrays(dataset: Any, open_dataset: Callable[..., Any]) -> Georeference | None:
    """GDAL's GEOLOCATION metadata names the rasters of x and y, which may have only every so many pixels."""
    if not (tags := dataset.tags(ns="GEOLOCATION")):
        return None
    with suppress(KeyError, IndexError, OSError, ValueError):
        x, y = (_array(Path(dataset.name).parent, tags, axis, open_dataset) for axis in "XY")
        if len(x) == len(y) == 1:  # one list for each axis
            x, y = np.meshgrid(x[0], y[0])
        if tags.get("SWAP_XY", "").upper() in ("YES", "TRUE", "ON", "1"):
            x, y = y, x
        crs = _as_system(tags["SRS"]) if tags.get("SRS") else DEGREES
        shift = 0.5 * (tags.get("GEOREFERENCING_CONVENTION", "").upper() == "PIXEL_CENTER")
        at = [
            (np.arange(size) + 0.5 - float(tags.get(f"{axis}_OFFSET", 0))) / float(tags.get(f"{axis}_STEP", 1)) - shift
            for axis, size in zip(("LINE", "PIXEL"), dataset.shape, strict=True)
        ]
        # Arrays that end well before the raster does are another raster's.
        if all(size > 1 and each[0] >= -2 and each[-1] <= size + 1 for each, size in zip(at, x.shape, strict=True)):
            return from_grids(*_resampled(np.dstack([x, y]), at, is_geographic(crs)), crs)
    return None


def _array(folder: Path, tags: dict[str, str], axis: str, open_dataset: Callable[..., Any]) -> np.ndarray:
    """Only from a file in the raster's folder or below it: GDAL would also fetch an address."""
    name = Path(tags[f"{axis}_DATASET"])
    paths = (folder / each for each in (name, name.name) if not Path(each).is_absolute())
    for path in (path for path in paths if ".." not in path.relative_to(folder).parts and path.is_file()):
        for driver in _PLAIN_DRIVERS:
            with suppress(OSError), open_dataset(path, driver=driver) as source:
                if source.height * source.width <= MAX_LINES * MAX_SAMPLES:
                    return source.read(int(tags.get(f"{axis}_BAND", 1)), masked=True).astype(float).filled(np.nan)
    raise FileNotFoundError(name)


def _resampled(places: np.ndarray, at: list[np.ndarray], in_degrees: bool) -> tuple[np.ndarray, np.ndarray]:
    """Linearly, and on past the edges. `places` is (rows, columns, 2)."""
    plane = None
    if in_degrees:
        places[~(np.abs(places) <= (360, 90)).all(axis=2)] = np.nan
        plane = Plane(places[np.isfinite(places).all(axis=2)])
        if plane.holds_all:
            places = plane.from_degrees(places.reshape(-1, 2)).reshape(places.shape)
        else:
            plane, places[..., 0] = None, unwrapped(places[..., 0])
    for each in at:
        before = np.floor(each).clip(0, len(places) - 2).astype(int)
        share = (each - before)[:, None, None]
        places = (places[before] * (1 - share) + places[before + 1] * share).swapaxes(0, 1)
    if plane:
        places = plane.to_degrees(places.reshape(-1, 2)).reshape(places.shape)
    return places[..., 0], places[..., 1]

"""Where a tree says that its image lies."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

import numpy as np

from flight_app.inputs.cube import Georeference
from ground_sim.inputs.axes import role_of
from ground_sim.inputs.containers.tree import Tree, Variable, as_numbers, as_words, attribute, first_number
from ground_sim.inputs.gdal import open_dataset, placement_of_envi_fields
from ground_sim.inputs.places import DEGREES, from_grids, reprojected

_LATITUDES = r"(nav_)?lat(itudes?)?(_(vnir|swir|direct|indirect))?"
_MAP_LIKE = 1e4  # a coordinate this large, with no unit or system, is still a map's
_REGULAR = 0.02  # pixels

Found = tuple[Georeference, str]  # and what in the file says so


def coordinate_grids(tree: Tree, image: Variable) -> Iterator[tuple[Variable, Variable]]:
    """Longitudes and latitudes of every pixel. HYPSO's direct ones, from its attitude alone, come last."""
    for latitude in sorted(tree.near(image, _LATITUDES), key=lambda each: each.own_name.endswith("_direct")):
        partner = latitude.own_name.replace("latitude", "longitude").replace("lat", "long?")
        longitude = next(tree.near(latitude, partner), None)
        if longitude and len(latitude.shape) == 2 and longitude.shape == latitude.shape:
            yield longitude, latitude


def find_place(tree: Tree, image: Variable, order: str, shape: tuple[int, int]) -> Found | None:
    """Of the image as it is stored. A map grid comes before latitudes, unless its system is not given."""
    on_a_map = (
        _by_coordinates(tree, image, order, shape)
        or _by_geotransform(tree, image)
        or _by_map_info(tree, image)
        or _by_hdf_eos_grid(tree, image, shape)
        or _by_prisma_corners(tree, image, shape)
    )
    if on_a_map and on_a_map[0].crs:
        return on_a_map
    return _by_latitudes(tree, image, order, shape) or on_a_map


def _values(variable: Variable) -> np.ndarray:
    stored = variable.whole()
    values = stored * np.float64(variable.number("scale_factor") or 1) + (variable.number("add_offset") or 0)
    return np.where(stored == variable.number("_FillValue", "missing_value"), np.nan, values)


def _by_latitudes(tree: Tree, image: Variable, order: str, shape: tuple[int, int]) -> Found | None:
    settled = dict(zip(image.find_dimensions(), order, strict=False))
    for longitude, latitude in coordinate_grids(tree, image):
        roles = "".join((name and settled.get(name)) or role_of(name) or "?" for name in latitude.find_dimensions())
        is_turned = (roles if roles in ("ls", "sl") else order.replace("b", "")) == "sl"
        is_turned = is_turned if shape[0] == shape[1] else latitude.shape != shape
        if latitude.shape == (shape[::-1] if is_turned else shape):
            x, y = (_values(each).T if is_turned else _values(each) for each in (longitude, latitude))
            if placement := from_grids(x, y, DEGREES):
                return placement, f"{latitude.name} and {longitude.name}"
    return None


def _coordinate(tree: Tree, image: Variable, dimension: str, role: str, size: int) -> Variable | None:
    usual = {"l": "y|lat|latitude|northing", "s": "x|lon|longitude|easting"}[role]
    lists = (each for each in tree.near(image, f"{re.escape(dimension.lower())}|{usual}") if each.length == size > 1)
    for each in sorted(lists, key=lambda each: each.own_name != dimension.lower()):
        values = _values(each).ravel()
        steps = np.diff(np.unwrap(values, period=360) if _is_in_degrees(each) and role == "s" else values)
        if (steps > 0).all() or (steps < 0).all():
            return each
    return None


def _is_in_degrees(coordinate: Variable) -> bool:
    return coordinate.own_name.startswith(("lat", "lon")) or coordinate.text("units").startswith("degree")


def _by_coordinates(tree: Tree, image: Variable, order: str, shape: tuple[int, int]) -> Found | None:
    names = dict(zip(order, image.find_dimensions(), strict=False))
    down, across = (
        _coordinate(tree, image, names.get(role, ""), role, size) for role, size in zip("ls", shape, strict=True)
    )
    if not down or not across:
        return None
    y, x = (_values(each).ravel() * (1000 if each.text("units") == "km" else 1) for each in (down, across))
    mapping = _mapping(tree, image)
    if down.text("standard_name") == "grid_latitude" or down.own_name == "rlat" or _pole(mapping):
        return _by_latitudes(tree, image, order, shape) or _by_rotated_pole(mapping, x, y)
    crs = _crs(tree, image)
    if _is_in_degrees(down) and _is_in_degrees(across) and np.abs(y).max() <= 90:
        x, crs = np.unwrap(x, period=360) - (360 if x.min() > 180 else 0), crs or DEGREES
    is_projected = "projection" in down.text("standard_name") or max(np.abs(y).min(), np.abs(x).min()) > _MAP_LIKE
    if not crs and not is_projected:
        return None
    source = f"the coordinates {down.name} and {across.name}"
    (width, left), (height, top) = (np.polyfit(np.arange(len(each)) + 0.5, each, 1) for each in (x, y))
    for values, step, edge, stored in ((x, width, left, across), (y, height, top, down)):
        rounding = np.abs(values).max() * 2.0**-23 if stored.find_type().itemsize <= 4 else 0
        if np.abs(edge + step * (np.arange(len(values)) + 0.5) - values).max() > _REGULAR * abs(step) + rounding:
            placement = from_grids(np.broadcast_to(x, shape), np.broadcast_to(y[:, None], shape), crs)
            return (placement, source) if placement else None
    transform = tuple(float(f"{each:.13g}") for each in (width, 0, left, 0, height, top))
    return Georeference(transform=transform, crs=crs), source


def _pole(mapping: Variable | None) -> tuple[float, float, float] | None:
    """CF's rotated pole: its latitude and longitude, and the true pole's longitude on the grid."""
    if not mapping:
        return None
    latitude, longitude = (mapping.number(f"grid_north_pole_{each}") for each in ("latitude", "longitude"))
    if latitude is None or longitude is None:
        return None
    return float(latitude), float(longitude), float(mapping.number("north_pole_grid_longitude") or 0)


def _by_rotated_pole(mapping: Variable | None, x: np.ndarray, y: np.ndarray) -> Found | None:
    """Its degrees are not the Earth's, and neither GeoTIFF nor ENVI can name such a system."""
    if not mapping or not (pole := _pole(mapping)):
        return None
    rotated = f"+proj=ob_tran +o_proj=longlat +o_lat_p={pole[0]} +o_lon_p={pole[2]} +lon_0={pole[1] + 180} +datum=WGS84"
    across, down = np.meshgrid(x, y)
    placement = from_grids(*reprojected((across, down), rotated, DEGREES), DEGREES)
    return (placement, f"the rotated pole of {mapping.name}") if placement else None


def _mapping(tree: Tree, image: Variable) -> Variable | None:
    named = re.split(r"[:\s]", image.text("grid_mapping"))[0].rpartition("/")[2].lower()
    return next(tree.near(image, re.escape(named) if named else "crs|spatial_ref"), None)


def _crs(tree: Tree, image: Variable) -> str:
    mapping = _mapping(tree, image)
    names = "crs_wkt", "spatial_ref", "esri_pe_string", "epsg_code", "epsg", "proj4", "proj4text", "crs"
    given = (mapping.text(*names) if mapping else "") or as_words(tree.inherited(image, "epsg_code", "crs_wkt", "crs"))
    given = (
        given
        or tree.text("epsg code")
        or as_words(next((each.whole() for each in tree.near(image, "epsg code")), None))
    )
    if given or not mapping:
        return _checked(f"EPSG:{given}" if given.isdigit() else given)
    name = image.text("first_band") or image.name
    with suppress(OSError), open_dataset(f'NETCDF:"{tree.path.absolute()}":{name}') as dataset:
        return dataset.crs.to_wkt() if dataset.crs else ""  # GDAL knows CF's parameters of a projection
    return ""


@cache
def _checked(crs: str) -> str:
    """Nothing, if it is not a system. GDAL would also take it for a file or an address to fetch."""
    if not re.match(r"(?i)epsg:\d+$|\+proj=|[A-Z_]+\[", crs):
        return ""
    from rasterio.crs import CRS, CRSError

    try:
        return CRS.from_user_input(crs).to_wkt()
    except CRSError:
        return ""


def _by_geotransform(tree: Tree, image: Variable) -> Found | None:
    mapping = _mapping(tree, image)
    if not mapping or len(given := as_numbers(attribute(mapping.attributes, "GeoTransform"))) != 6:
        return None
    return Georeference(transform=tuple(given[[1, 2, 0, 4, 5, 3]].tolist()), crs=_crs(tree, image)), "GeoTransform"


def _by_map_info(tree: Tree, image: Variable) -> Found | None:
    """NEON's, in ENVI's words."""
    if not (map_info := tree.text("map_info")):
        return None
    placement = placement_of_envi_fields({"map info": map_info.strip("{}")})
    if not placement or not placement.transform:
        return None
    return Georeference(transform=placement.transform, crs=_crs(tree, image) or placement.crs), "Map_Info"


def _by_hdf_eos_grid(tree: Tree, image: Variable, shape: tuple[int, int]) -> Found | None:
    if not (grid := re.match(r"HDFEOS/GRIDS/([^/]+)/", image.name)):
        return None
    own = tree.text("structmetadata.0").partition(f'GridName="{grid[1]}"')[2].partition("GridName=")[0]
    entries = dict(reversed(re.findall(r"(\w+)\s*=\s*\(?([^)\n]*)", own)))
    corners = np.r_[as_numbers(entries.get("UpperLeftPointMtrs")), as_numbers(entries.get("LowerRightMtrs"))]
    if len(corners) != 4:
        return None
    crs, zone = _crs(tree, image), int(first_number(entries.get("ZoneCode")) or 0)
    if "GEO" in entries.get("Projection", ""):  # its corners are written DDDMMMSSS
        size, crs = np.abs(corners), DEGREES
        if size.max() > 360:
            corners = np.sign(corners) * (size // 1e6 + size // 1e3 % 1e3 / 60 + size % 1e3 / 3600)
    elif not crs and "UTM" in entries.get("Projection", "") and zone:
        crs = _checked(f"EPSG:{(32600 if zone > 0 else 32700) + abs(zone)}")
    left, top, right, bottom = corners.tolist()
    transform = (right - left) / shape[1], 0, left, 0, (bottom - top) / shape[0], top
    return Georeference(transform=transform, crs=crs), "the HDF-EOS grid's corners"


def _by_prisma_corners(tree: Tree, image: Variable, shape: tuple[int, int]) -> Found | None:
    """They are the centres of the corner pixels, rounded to float32."""
    names = [f"Product_{corner}corner_{axis}" for corner in ("UL", "LR") for axis in ("easting", "northing")]
    corners = np.concatenate([as_numbers(tree.inherited(image, name)) for name in names]).astype(float)
    if len(corners) != 4 or min(shape) < 2 or not (crs := _crs(tree, image)):
        return None
    left, top, right, bottom = corners.tolist()
    width, height = (right - left) / (shape[1] - 1), (bottom - top) / (shape[0] - 1)
    return Georeference(
        transform=(width, 0, left - width / 2, 0, height, top - height / 2), crs=crs
    ), "the product's corners"

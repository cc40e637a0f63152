"""Where a capture lies: control points, or a regular grid. The payload only checks and carries them."""

import re
from numbers import Real
from typing import Any

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_LINES, MAX_SAMPLES
from flight_app.base.value_class import value_class

MAX_CONTROL_POINTS = 256
MAX_GRID_BYTES = 6000  # of text; a system's WKT is seldom over 2,000
ENVI_KEYS = "map info", "projection info", "coordinate system string", "geo points", "rpc info"
_SYSTEM = re.compile(r"\Z|[A-Z]{4}:\d+\Z|[A-Z_]+\[")
_MARGIN = 0.1  # of the capture's size, by which a point may lie outside it
_LEAST_WIDTH = 0.25  # pixels; points that spread less across their longest axis lie on a line
_LEAST_SPREAD = 1e-9  # radians, or 6 mm

# Rows of line, sample, latitude and longitude, in WGS 84. Line and sample count from 0, and mean a pixel's centre.
ControlPoints = tuple[tuple[float, ...], ...]


@value_class
class Grid:
    """A transform and its system; or, since the board has no GDAL to read them with, an ENVI header's own fields."""

    transform: tuple[float, ...] = ()  # a to f, from the corner: x = a·sample + b·line + c, y = d·sample + e·line + f
    crs: str = ""  # WKT, or EPSG:N
    envi: tuple[tuple[str, str], ...] = ()

    def as_map(self) -> dict[str, Any]:
        return {"transform": list(self.transform), "crs": self.crs} if self.transform else {"envi": dict(self.envi)}


def read_grid(content: Any) -> Grid:
    """Raises InputError."""
    if not isinstance(content, dict) or not ("transform" in content or "envi" in content):
        raise InputError("must be a map with a transform and its crs")
    if "transform" in content:
        transform, crs = content["transform"], content.get("crs", "")
        if not _are_numbers(transform, 6) or transform[0] * transform[4] == transform[1] * transform[3]:
            raise InputError("needs a transform of six numbers, that gives a pixel an area")
        # GDAL would take other text for the name of a file, or for an address.
        if not isinstance(crs, str) or not _SYSTEM.match(crs):
            raise InputError("needs a crs that is WKT, or a code such as EPSG:32632")
        grid, texts = Grid(tuple(map(float, transform)), crs), [crs]
    else:
        fields = content["envi"]
        if not isinstance(fields, dict) or not fields or not all(map(_is_envi_field, fields.items())):
            raise InputError(f"may have only these fields of an ENVI header: {', '.join(ENVI_KEYS)}")
        grid, texts = Grid(envi=tuple(fields.items())), list(fields.values())
    if sum(len(text.encode(errors="replace")) for text in texts) > MAX_GRID_BYTES:
        raise InputError(f"is longer than {MAX_GRID_BYTES:,} bytes")
    return grid


def _is_envi_field(field: tuple[Any, Any]) -> bool:
    return field[0] in ENVI_KEYS and isinstance(field[1], str) and not {"{", "}"} & set(field[1])


def _are_numbers(row: Any, count: int) -> bool:
    if not isinstance(row, list | tuple) or len(row) != count:
        return False
    return all(isinstance(each, Real) and not isinstance(each, bool) and abs(float(each)) < 1e15 for each in row)


def read_control_points(content: Any, shape: tuple[int, ...] | None = None) -> tuple[ControlPoints, str]:
    """Those that make sense, and what is wrong with the others. Raises InputError if the rest cannot give a place."""
    rows = content.tolist() if hasattr(content, "tolist") else content
    if not isinstance(rows, list | tuple) or not 3 <= len(rows) <= MAX_CONTROL_POINTS:
        raise InputError(f"must be 3 to {MAX_CONTROL_POINTS} rows of line, sample, latitude and longitude")
    kept: dict[tuple[float, ...], tuple[float, ...]] = {}
    faults = []
    for number, given in enumerate(rows):
        row = given.tolist() if hasattr(given, "tolist") else given
        if not (fault := _fault_of(row, shape or (MAX_LINES, MAX_SAMPLES))):
            point = tuple(map(float, row))
            fault = "" if kept.setdefault(point[:2], point) == point else "gives a pixel a second place"
        faults += [f"row {number} {fault}"] * bool(fault)
    points = np.array(list(kept.values())).reshape(-1, 4)
    if len(points) < 3:
        raise InputError(f"are fewer than three that make sense: {faults[0] if faults else 'they repeat'}")
    if _width(points[:, :2]) < _LEAST_WIDTH or _width(_directions(points)) < _LEAST_SPREAD:
        raise InputError("lie on a line")
    return tuple(kept.values()), f"lose {len(faults)} of {len(rows)}: {faults[0]}" if faults else ""


def _fault_of(row: Any, shape: tuple[int, ...]) -> str:
    if not _are_numbers(row, 4):
        return "is not four finite numbers"
    if not all(-1 - _MARGIN * size <= at <= (1 + _MARGIN) * size for at, size in zip(row, shape[:2], strict=False)):
        return "lies outside the capture"
    return "" if abs(row[2]) <= 90 and -180 <= row[3] <= 360 else "has no such latitude and longitude"


def _width(points: np.ndarray) -> float:
    """Their deviation along their second axis."""
    return float(np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[1] / np.sqrt(len(points)))


def _directions(points: np.ndarray) -> np.ndarray:
    """(n, 3) from the Earth's centre, which have no jump at 180° or at a pole."""
    latitude, longitude = np.radians(points[:, 2:]).T
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


def middle_of(control_points: ControlPoints, shape: tuple[int, ...]) -> tuple[float, float]:
    """Its latitude and longitude, roughly: by a plane through the points."""
    points = np.array(control_points)
    offsets = np.column_stack([np.ones(len(points)), points[:, :2] - (np.array(shape[:2]) - 1) / 2])
    x, y, z = np.linalg.lstsq(offsets, _directions(points), rcond=None)[0][0]
    return round(float(np.degrees(np.arctan2(z, np.hypot(x, y)))), 6), round(float(np.degrees(np.arctan2(y, x))), 6)

"""What a camera or a file may say of a capture. All of it is optional."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import pairwise
from numbers import Real
from typing import Any

from flight_app.errors import InputError
from flight_app.limits import MAX_NAME_LENGTH

_YEAR_3000 = 32_503_680_000
_LOWEST_SUN = 85.0  # degrees; past this the cosine says little of the light


@dataclass(frozen=True)
class Metadata:
    name: str | None = None
    time: float | None = None  # UTC seconds since 1970
    place: tuple[float, ...] | None = None  # latitude and longitude
    exposure: float | None = None  # ms
    sun_zenith: float | None = None  # degrees
    wavelengths: tuple[float, ...] | None = None  # nm, in the order of the bands
    saturation: float | None = None  # counts

    def as_map(self) -> dict[str, Any]:
        known = {key: value for key, value in vars(self).items() if value is not None}
        return {key: list(value) if isinstance(value, tuple) else value for key, value in known.items()}

    def brightness_beside(self, other: "Metadata") -> float:
        """How many times as bright this capture should be as the other, by what both say."""
        ratio = 1.0
        if self.exposure and other.exposure:
            ratio *= self.exposure / other.exposure
        if self.sun_zenith is not None and other.sun_zenith is not None:
            ours, theirs = (math.radians(min(each.sun_zenith or 0, _LOWEST_SUN)) for each in (self, other))
            ratio *= math.cos(ours) / math.cos(theirs)
        return ratio


KEYS = tuple(field.name for field in fields(Metadata))


def read_metadata(content: Mapping[Any, Any], bands: int) -> tuple[Metadata, list[str]]:
    """The values that make sense, and why each of the others does not. Other keys are passed over."""
    values, faults = {}, []
    for key in KEYS:
        if content.get(key) is not None:
            try:
                values[key] = _checked(key, content[key], bands)
            except InputError as error:
                faults.append(f"{key} {error}")
    return Metadata(**values), faults


def require_metadata(content: Mapping[Any, Any], bands: int) -> Metadata:
    """The same, but any fault or unknown key raises InputError."""
    metadata, faults = read_metadata(content, bands)
    faults += [f"{key!r} is not one of {', '.join(KEYS)}" for key in content if key not in KEYS]
    if faults:
        raise InputError(f"the capture's {faults[0]}")
    return metadata


def describe_place(place: tuple[float, ...]) -> str:
    latitude, longitude = place[0], (place[1] + 180) % 360 - 180
    return f"{abs(latitude):.2f}{'S' if latitude < 0 else 'N'} {abs(longitude):.2f}{'W' if longitude < 0 else 'E'}"


def band_direction(ours: tuple[float, ...], theirs: tuple[float, ...]) -> int | None:
    """1 if two lists of wavelengths are of the same bands, −1 if one is the other reversed, else None."""
    steps = sorted(abs(b - a) for a, b in pairwise(ours))
    tolerance = steps[len(steps) // 2] / 2 if steps else math.inf  # half a band
    for direction in (1, -1):
        if all(abs(a - b) <= tolerance for a, b in zip(ours, theirs[::direction], strict=True)):
            return direction
    return None


def _checked(key: str, value: Any, bands: int) -> Any:
    if key == "name":
        if not isinstance(value, str) or not value.isprintable() or len(value) > MAX_NAME_LENGTH:
            raise InputError(f"must be printable text of at most {MAX_NAME_LENGTH} characters")
        return value
    if key == "place":
        latitude, longitude = _list(value, 2, "latitude and longitude")
        return _number(latitude, -90, 90), _number(longitude, -180, 360)
    if key == "wavelengths":
        return tuple(_number(each, 30, 1e6) for each in _list(value, bands, f"{bands} numbers in nm, one a band"))
    least, most = {"time": (0, _YEAR_3000), "exposure": (1e-6, 1e7), "sun_zenith": (0, 180)}.get(key, (1e-30, 1e30))
    return _number(value, least, most)


def _list(value: Any, length: int, what: str) -> list[Any]:
    items = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(items, list | tuple) or len(items) != length:
        raise InputError(f"must be a list of {what}")
    return list(items)


def _number(value: Any, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"holds {str(value)[:30]!r}, which is not a number from {least:g} to {most:g}")
    return float(value)

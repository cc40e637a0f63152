"""What a camera or a file may say of a capture. All of it is optional."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from numbers import Real
from typing import Any

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_NAME_LENGTH
from flight_app.base.places import ControlPoints, Grid, middle_of, read_control_points, read_grid
from flight_app.base.value_class import value_class

_YEAR_3000 = 32_503_680_000
_MAX_BAND_NAMES_BYTES = 4096  # so that a start frame holds them
_LOWEST_SUN = 85.0  # degrees; past this the cosine says little of the light


@value_class
class Metadata:
    name: str | None = None
    time: float | None = None  # UTC seconds since 1970
    place: tuple[float, ...] | None = None  # latitude and longitude
    exposure: float | None = None  # ms
    sun_zenith: float | None = None  # degrees
    wavelengths: tuple[float, ...] | None = None  # nm, in the order of the bands
    saturation: float | None = None  # counts
    band_names: tuple[str, ...] | None = None  # for bands that have no wavelengths
    control_points: ControlPoints | None = None
    grid: Grid | None = None
    # The payload uses none of the rest, and only passes it on to extracts.
    fwhm: tuple[float, ...] | None = None  # nm, one a band
    bad_bands: tuple[int, ...] | None = None  # from 0
    gains: tuple[float, ...] | None = None  # one a band, or one for all
    offsets: tuple[float, ...] | None = None  # the same
    reflectance_scale: float | None = None  # a value is (count × gain + offset) / this
    no_data: float | None = None  # counts

    def as_map(self) -> dict[str, Any]:
        known = {key: value for key, value in vars(self).items() if value is not None}
        known |= {"grid": self.grid.as_map()} if self.grid else {}
        return {key: list(value) if isinstance(value, tuple) else value for key, value in known.items()}

    @property
    def for_the_ground(self) -> "Metadata":
        """The names of bands only serve to match them on board, and a place is a product of its own."""
        return replace(self.for_a_model, band_names=None, place=self.place)

    @property
    def for_a_model(self) -> "Metadata":
        """Without the place, and what is only for extracts."""
        return replace(self.without_scaling, place=None, control_points=None, grid=None, fwhm=None, bad_bands=None)

    @property
    def without_scaling(self) -> "Metadata":
        """For values that are no longer the stored counts."""
        return replace(self, gains=None, offsets=None, reflectance_scale=None, no_data=None)

    def of_bands(self, bands: range) -> "Metadata":
        def chosen(values: Any) -> Any:
            return values[bands.start : bands.stop] if values and len(values) > 1 else values

        lists = {key: chosen(getattr(self, key)) for key in ("wavelengths", "band_names", "fwhm", "gains", "offsets")}
        bad_bands = tuple(band - bands.start for band in self.bad_bands or () if band in bands)
        return replace(self, bad_bands=bad_bands or None, **lists)

    def brightness_beside(self, other: "Metadata") -> float | None:
        """How many times as bright this capture should be as the other, by what both say; None if that is nothing."""
        ratios = []
        if self.exposure and other.exposure:
            ratios.append(self.exposure / other.exposure)
        if self.sun_zenith is not None and other.sun_zenith is not None:
            ours, theirs = (math.radians(min(each.sun_zenith or 0, _LOWEST_SUN)) for each in (self, other))
            ratios.append(math.cos(ours) / math.cos(theirs))
        return math.prod(ratios) if ratios else None


KEYS = tuple(field.name for field in fields(Metadata))


def read_metadata(
    content: Mapping[Any, Any], bands: int, size: tuple[int, ...] | None = None
) -> tuple[Metadata, list[str]]:
    """The values that make sense, and why each of the others does not. Other keys are passed over.

    `size` is the capture's lines and samples, for control points that have not been checked before.
    """
    values: dict[str, Any] = {}
    faults = []
    for key in KEYS:
        if content.get(key) is not None:
            try:
                if key == "control_points":
                    values[key], fault = read_control_points(content[key], size)
                    faults += [f"{key} {fault}"] * bool(fault)
                else:
                    values[key] = _checked(key, content[key], bands)
            except InputError as error:
                faults.append(f"{key} {error}")
    if size and "control_points" in values:
        values.setdefault("place", middle_of(values["control_points"], size))
    return Metadata(**values), faults


def require_metadata(content: Mapping[Any, Any], shape: tuple[int, int, int]) -> Metadata:
    """The same, but any fault or unknown key raises InputError."""
    metadata, faults = read_metadata(content, shape[2], shape[:2])
    faults += [f"{key!r} is not one of {', '.join(KEYS)}" for key in content if key not in KEYS]
    if faults:
        raise InputError(f"the capture's {faults[0]}")
    return metadata


def describe_place(place: tuple[float, ...]) -> str:
    latitude, longitude = place[0], (place[1] + 180) % 360 - 180
    return f"{abs(latitude):.2f}{'S' if latitude < 0 else 'N'} {abs(longitude):.2f}{'W' if longitude < 0 else 'E'}"


def _checked(key: str, value: Any, bands: int) -> Any:
    if key == "name":
        return _text(value)
    if key == "grid":
        return read_grid(value)
    if key == "band_names":
        names = tuple(map(_text, _list(value, bands, f"{bands} names, one a band")))
        if sum(len(name.encode()) for name in names) > _MAX_BAND_NAMES_BYTES:
            raise InputError(f"are longer than {_MAX_BAND_NAMES_BYTES:,} bytes together")
        return names
    if key == "place":
        latitude, longitude = _list(value, 2, "latitude and longitude")
        return _number(latitude, -90, 90), _number(longitude, -180, 360)
    if key == "wavelengths":
        return tuple(_number(each, 30, 1e6) for each in _list(value, bands, f"{bands} numbers in nm, one a band"))
    if key == "fwhm":
        return tuple(_number(each, 0, 1e6) for each in _list(value, bands, f"{bands} numbers in nm, one a band"))
    if key == "bad_bands":
        return _band_numbers(value, bands)
    if key in ("gains", "offsets"):
        return _factors(value, bands)
    if key == "no_data":
        return _number(value, -(2**31), 2**32)
    least, most = {"time": (0, _YEAR_3000), "exposure": (1e-6, 1e7), "sun_zenith": (0, 180)}.get(key, (1e-30, 1e30))
    return _number(value, least, most)


def _band_numbers(value: Any, bands: int) -> tuple[int, ...] | None:
    items = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(items, list | tuple) or not all(type(each) is int and 0 <= each < bands for each in items):
        raise InputError(f"must be a list of bands, from 0 to {bands - 1}")
    return tuple(sorted(set(items))) or None


def _factors(value: Any, bands: int) -> tuple[float, ...]:
    items = value.tolist() if hasattr(value, "tolist") else value
    items = items if isinstance(items, list | tuple) else [items]
    if len(items) not in (1, bands):
        raise InputError(f"must be one number, or a list of {bands}, one a band")
    return tuple(_number(each, -1e30, 1e30) for each in items)


def _text(value: Any) -> str:
    if not isinstance(value, str) or not value.isprintable() or len(value) > MAX_NAME_LENGTH:
        raise InputError(f"must be printable text of at most {MAX_NAME_LENGTH} characters")
    return str(value)


def _list(value: Any, length: int, what: str) -> list[Any]:
    items = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(items, list | tuple) or len(items) != length:
        raise InputError(f"must be a list of {what}")
    return list(items)


def _number(value: Any, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"holds {str(value)[:30]!r}, which is not a number from {least:g} to {most:g}")
    return float(value)

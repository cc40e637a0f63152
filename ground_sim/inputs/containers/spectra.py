"""What a tree says of an image's bands and values: CF's conventions, and those of the missions that have their own."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from flight_app.base.limits import MAX_BANDS
from flight_app.inputs.cube import Cube, Gains, gains_of, in_nanometres
from ground_sim.inputs.axes import role_of
from ground_sim.inputs.containers.tree import Tree, Variable, as_numbers, attribute, first_number

# A mission with several spectrometers has a cube for each, with one of these in its name.
SPECTROMETER = re.compile(r"(?<![a-z])(vnir|swir|blue|red)(?![a-z])", re.IGNORECASE)
_LISTS = "wavelengths", "wavelength", "radiation_wavelength"
_LIST_NAMES = r"(\w+_)?(wavelengths?|wl|wvl|wave|waves|lambda|band_?cent(er|re)s?|spec_coeffs|bands?)(_(3d|nm|um))?"
_LENGTH_UNIT = re.compile(r"$|n|micro|[uµμ]?m$|1$|unknown", re.IGNORECASE)
_REFLECTANCE = re.compile(r"^rho[st](?![a-z])|reflectance", re.IGNORECASE)
# PACE's valid_max is 1.3, which cloud and glint pass under a low sun. Flags such as 99 or 9999 lie above this.
_BRIGHTEST = 20.0
_GOOD_NAMES = "good_wavelengths", "good_bands", "bbl"
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}


def spectrometer_of(variable: Variable) -> str:
    return found[0].lower() if (found := SPECTROMETER.search(variable.own_name)) else ""


def wavelength_lists(tree: Tree, image: Variable) -> Iterator[tuple[float, ...]]:
    """In nm, of any length, the likeliest first. A band that is switched off has 0."""
    part = spectrometer_of(image)
    own = [(attribute(image.attributes, *_LISTS), image.text("wavelength_units", "wavelength_unit"))]
    if part:
        own.append((tree.inherited(image, f"List_Cw_{part}"), "nm"))
    named = [name.lower() for name in image.find_dimensions() if role_of(name) not in ("l", "s")]
    lists = [
        each
        for each in tree.near(image, "|".join([_LIST_NAMES, *map(re.escape, named)]))
        if 1 < (each.length or 0) <= MAX_BANDS and not re.search("good|bad", each.own_name)
    ]
    lists = [each for each in lists if spectrometer_of(each) in ("", part) and _LENGTH_UNIT.match(each.text("units"))]
    lists.sort(
        key=lambda each: (spectrometer_of(each) != part, each.own_name not in named, each.own_name == "spec_coeffs")
    )
    given = [*own, *((each.whole(), each.text("units")) for each in lists), (tree.inherited(image, *_LISTS), "")]
    for values, unit in given:
        numbers = as_numbers(values).astype(str).astype(float)  # so that 400.1 in float32 stays 400.1
        numbers[~np.isfinite(numbers) | (numbers < 0) | (numbers > 1e30)] = 0
        if unit == "m":
            numbers, unit = numbers * 1e9, "nm"
        are_band_numbers = len(numbers) and numbers.min() < 100 and (numbers == numbers.round()).all()
        if numbers.any() and (not are_band_numbers or numbers[numbers > 0].min() >= 100):
            yield in_nanometres(numbers.tolist(), unit.lower(), len(numbers))


def bad_bands(tree: Tree, image: Variable, wavelengths: tuple[float, ...], bands: int) -> tuple[int, ...]:
    flags = [tree.inherited(image, *_GOOD_NAMES), tree.inherited(image, f"List_Cw_{spectrometer_of(image)}_Flags")]
    flags += [each.whole() for each in tree.near(image, "|".join(_GOOD_NAMES)) if each.length == bands]
    is_bad = next((as_numbers(good) == 0 for good in flags if len(as_numbers(good)) == bands), np.zeros(bands, bool))
    for window in (1, 2):  # NEON's, of water vapour
        if wavelengths and len(ends := as_numbers(tree.inherited(image, f"Band_Window_{window}_Nanometers"))) == 2:
            is_bad |= (np.array(wavelengths) >= ends[0]) & (np.array(wavelengths) <= ends[1])
    return () if is_bad.all() else tuple(np.flatnonzero(is_bad).tolist())


def gains(tree: Tree, image: Variable, bands: int) -> tuple[Gains | None, str]:
    """And the attributes that give them."""
    part = spectrometer_of(image).capitalize()
    low, high, divisor, bias = (
        first_number(tree.inherited(image, name))
        for name in (f"L2Scale{part}Min", f"L2Scale{part}Max", f"ScaleFactor_{part}", f"Offset_{part}")
    )
    if low is not None and high is not None:  # PRISMA's level 2, then its level 1
        source = f"L2Scale{part}Min and Max"
        return gains_of((high - low) / 65535, low, bands, f"{tree.path}: {source}"), source
    if divisor:
        return gains_of(1 / divisor, -(bias or 0), bands, f"{tree.path}: ScaleFactor_{part}"), f"ScaleFactor_{part}"
    if "Scale_Factor" in image.attributes and (factor := image.number("Scale_Factor") or 0) > 1:  # NEON's
        return gains_of(1 / factor, 0, bands, f"{tree.path}: Scale_Factor"), "Scale_Factor, which divides"
    names = ("scale_factor", "ScaleFactor"), ("add_offset", "Offset")
    gain, offset = (as_numbers(attribute(image.attributes, *each)) for each in names)
    source = "scale_factor and add_offset"
    is_packing = "scale_factor" in image.attributes or "add_offset" in image.attributes
    return gains_of(
        gain if len(gain) else 1, offset if len(offset) else 0, bands, f"{tree.path}: {source}", is_packing
    ), source


def with_no_data(cube: Cube, tree: Tree, image: Variable) -> Cube:
    names = "_FillValue", "missing_value", "Data_Ignore_Value", "MissingValue", "nodata", "no_data"
    given = {name: numbers for name in names if len(numbers := as_numbers(attribute(image.attributes, name)))}
    values, reason = [_as_stored(each, cube) for numbers in given.values() for each in numbers], " and ".join(given)
    if not values and tree.inherited(image, f"List_Cw_{spectrometer_of(image)}") is not None:
        values, reason = [0], "PRISMA's zeros outside the swath"
    default = _DEFAULT_FILLS.get(cube.stored_type.str[1:]) if tree.has_default_fill else None
    if "_FillValue" not in given and default is not None and _occurs(default, cube):
        values, reason = [*values, default], " and ".join([*given, "NetCDF's default fill"])
    low, high = _valid_range(image, cube)
    is_invalid: Callable[[np.ndarray], np.ndarray] | None = None
    if values[1:] or low > -np.inf or high < np.inf:

        def is_invalid(stored: np.ndarray) -> np.ndarray:
            return np.isin(stored, values[1:]) | (stored < low) | (stored > high)

        reason = " and ".join(filter(None, (reason, "the valid range" if high - low < np.inf else "")))
    mask = next((each for each in tree.near(image, "nodata_pixels") if each.shape == cube.shape[:2]), None)
    if mask:  # Tanager's
        cube = replace(cube, read_hidden=lambda start, stop: mask.read(0, start, stop) != 0)
        reason = " and ".join(filter(None, (reason, mask.own_name)))
    return replace(cube, ignore_value=values[0] if values else None, is_invalid=is_invalid).noting(no_data=reason)


def _as_stored(value: np.generic, cube: Cube) -> float:
    """Classic NetCDF has no unsigned types, so it writes 255 as −1."""
    is_wrapped = (
        cube.stored_type.kind == "u" and value.dtype.kind == "i" and value.itemsize == cube.stored_type.itemsize
    )
    return (value.astype(cube.stored_type) if is_wrapped else value).item()


def _valid_range(image: Variable, cube: Cube) -> tuple[float, float]:
    """Only in the type of the samples, as CF asks: in another, it is often meant for the unpacked values."""
    both = as_numbers(attribute(image.attributes, "valid_range"))
    ends = (
        (both[:1], both[1:])
        if len(both) == 2
        else (as_numbers(attribute(image.attributes, n)) for n in ("valid_min", "valid_max"))
    )
    low, high = (end[0].item() if len(end) and end.dtype.name == cube.stored_type.name else None for end in ends)
    is_reflectance = _REFLECTANCE.search(f"{image.own_name} {image.text('long_name', 'standard_name')}")
    if high is not None and cube.stored_type.kind == "f" and is_reflectance and 1 <= high < _BRIGHTEST:
        high = _BRIGHTEST
    return -np.inf if low is None else low, np.inf if high is None else high


def _occurs(value: float, cube: Cube) -> bool:
    return any((cube.read_stored(start, stop) == value).any() for start, stop in cube.chunks())

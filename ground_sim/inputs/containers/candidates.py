"""The arrays of a tree that could be the image."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ground_sim.inputs.containers.grids import coordinate_grids
from ground_sim.inputs.containers.spectra import SPECTROMETER, spectrometer_of
from ground_sim.inputs.containers.tree import Tree, Variable
from ground_sim.inputs.wanted import Wanted

_ANCILLARY = re.compile(
    r"(^|/)(metadata|ancillary\w*|geolocation fields|geometry|location|navigation_data|sensor_band_parameters)/"
    r"|_HRC/"
    r"|(?<![a-z])(unc|uncertainty|err|error|std|qual|quality|flags?|mask|bnds|bounds)(?![a-z])",
    re.IGNORECASE,
)
_COORDINATES = r"(nav_)?(lat|lon)(g?itudes?)?(_\w+)?|xc|yc"
_BY_BAND = {"scale_factor": 1.0, "add_offset": 0.0}


def find_image(tree: Tree, wanted: Wanted) -> list[Variable]:
    """One variable, or one for each spectrometer."""
    variables = _series(tree) | {name: _squeezed(each) for name, each in tree.variables.items() if each.shape}
    fitting = {name: each for name, each in variables.items() if _fits(each, wanted)}
    preferences: tuple[Callable[[Variable], bool], ...] = (
        lambda each: not _ANCILLARY.search(each.name) or wanted.is_map,
        lambda each: each.name.startswith("products/"),  # HYPSO's
        lambda each: wanted.is_map or any(_has_sides(each, grid.shape) for _, grid in coordinate_grids(tree, each)),
        lambda each: min(each.shape) > 1 or wanted.is_map,
        lambda each: each.shape[:2] == wanted.map_shape,
    )
    for is_preferred in preferences:
        fitting = {name: each for name, each in fitting.items() if is_preferred(each)} or fitting
    parts = list(fitting.values())
    is_one_scene = len({SPECTROMETER.sub("", each.name) for each in parts}) == 1 and all(map(spectrometer_of, parts))
    if is_one_scene and not wanted.variable and not wanted.is_map:
        return parts
    shapes = ({name: each.shape for name, each in some.items()} for some in (variables, fitting))
    return [variables[wanted.choose(tree.path, *shapes)]]


def _has_sides(variable: Variable, sides: tuple[int, ...]) -> bool:
    """A table of coefficients may have three axes too, but not those of the latitudes."""
    return Counter(sides) <= Counter(variable.shape)


def _fits(variable: Variable, wanted: Wanted) -> bool:
    if not wanted.is_map:
        return len(variable.shape) == 3
    has_two_sides = sum(size > 1 for size in variable.shape) == 2
    is_of_the_scene = wanted.map_shape is not None and variable.shape in (wanted.map_shape, (*wanted.map_shape, 1))
    return (has_two_sides or is_of_the_scene) and not re.fullmatch(_COORDINATES, variable.own_name)


def _squeezed(variable: Variable) -> Variable:
    """Without axes of one entry, such as a time, for as long as it has more than three."""
    dropped = [axis for axis, size in enumerate(variable.shape) if size == 1][: max(len(variable.shape) - 3, 0)]
    if not dropped:
        return variable
    kept = [axis for axis in range(len(variable.shape)) if axis not in dropped]
    return replace(
        variable,
        shape=tuple(variable.shape[axis] for axis in kept),
        read=lambda axis, start, stop: variable.read(kept[axis], start, stop).squeeze(tuple(dropped)),
        find_dimensions=lambda: tuple(name for axis, name in enumerate(variable.find_dimensions()) if axis in kept),
        quick_axes=(),
    )


def _series(tree: Tree) -> dict[str, Variable]:
    """Variables such as products/Lt_389, products/Lt_392, … as products/Lt, and GDAL's Band1, Band2, … as Band."""
    series: dict[str, list[tuple[float, int, Variable]]] = defaultdict(list)
    for name, variable in tree.variables.items():
        if len(variable.shape) == 2 and (match := re.fullmatch(r"(.*?[^\d_])_?(\d+)", name)):
            band = variable.number("band")
            series[match[1]].append((int(match[2]) if band is None else band, int(match[2]), variable))
    return {
        name: _stacked(name, [(number, each) for _, number, each in sorted(bands, key=lambda band: band[0])])
        for name, bands in series.items()
        if len(bands) > 1 and len({each.shape for *_, each in bands}) == 1 and name not in tree.variables
    }


def _stacked(name: str, numbered: list[tuple[int, Variable]]) -> Variable:
    numbers, bands = zip(*numbered, strict=True)
    first = bands[0]
    attributes = {key: first.attributes[key] for key in first.attributes if not key.lower().startswith(("wave", "dim"))}
    for key, usual in _BY_BAND.items():
        if any(key in band.attributes for band in bands):
            attributes[key] = np.array([band.number(key) or usual for band in bands])
    in_names = numbers if min(numbers) >= 100 else [math.nan] * len(bands)
    attributes["wavelengths"] = [
        band.number("wavelength", "radiation_wavelength") or number
        for band, number in zip(bands, in_names, strict=True)
    ]
    attributes["wavelength_units"] = first.text("wavelength_units")
    attributes["first_band"] = first.name
    fill = first.number("_FillValue")

    def read(axis: int, start: int, stop: int) -> np.ndarray:
        if axis == 2:
            return np.stack([band.whole() for band in bands[start:stop]], axis=2)
        slabs = [band.read(axis, start, stop) for band in bands]
        if fill is not None:  # each band may have its own
            slabs = [
                np.where(slab == band.number("_FillValue"), fill, slab) for slab, band in zip(slabs, bands, strict=True)
            ]
        return np.stack(slabs, axis=2).astype(find_type())

    def find_type() -> np.dtype:
        return np.result_type(*(band.find_type() for band in bands))

    return Variable(
        name,
        (*first.shape, len(bands)),
        read,
        find_type,
        attributes,
        lambda: (*(first.find_dimensions() or ("", "")), "band"),
    )

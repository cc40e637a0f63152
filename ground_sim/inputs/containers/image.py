"""A tree's image as a cube, by all that the file says of it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import check_geometry
from flight_app.inputs.cube import Cube
from flight_app.inputs.values import as_time
from ground_sim.inputs import axes
from ground_sim.inputs.class_names import tidied
from ground_sim.inputs.containers import grids, spectra
from ground_sim.inputs.containers.candidates import find_image
from ground_sim.inputs.containers.tree import Tree, Variable, as_numbers, as_words, attribute, first_number
from ground_sim.inputs.joining import joined, north_up
from ground_sim.inputs.staging import staged
from ground_sim.inputs.wanted import Wanted, describe_shape

_TIMES = "time_coverage_start", "date_aquired", "timestamp_acquired", "Product_StartTime"


def open_image(tree: Tree, wanted: Wanted) -> Cube:
    images = [_with_a_band_axis(tree, each, wanted) for each in find_image(tree, wanted)]
    parts = [_part(tree, each, wanted) for each in images]
    cube, image = parts[0], images[0]
    if len(parts) > 1 or 0 in cube.wavelengths or spectra.spectrometer_of(image):
        cube = joined(tree.path, parts, [each.name for each in images])
    if image.name:
        cube = replace(cube, format=f"{tree.format}, variable {' and '.join(each.name for each in images)}")
    cube = replace(cube, capture=_capture(tree, image, cube.shape[:2]))
    if place := grids.find_place(tree, image, parts[0].axes, cube.shape[:2]):
        cube = north_up(replace(cube, georeference=place[0]).noting(place=place[1]))
    return cube


def _with_a_band_axis(tree: Tree, image: Variable, wanted: Wanted) -> Variable:
    if len(image.shape) == 3:
        return image
    if len(image.shape) != 2 or not wanted.is_map:
        kind = (
            "a label map, one band or a table of spectra"
            if len(image.shape) == 2
            else f"an array of {len(image.shape)} axes"
        )
        expected = "a map of lines × samples" if wanted.is_map else "a cube of lines × samples × bands"
        raise InputError(f"{tree.path} is {kind} ({describe_shape(image.shape)}), not {expected}")
    return replace(
        image,
        shape=(*image.shape, 1),
        read=lambda axis, start, stop: image.read(axis, start, stop)[..., None],
        find_dimensions=lambda: (*(image.find_dimensions() or ("", "")), "band"),
    )


def _evidence(tree: Tree, image: Variable, wanted: Wanted, lengths: set[int]) -> Iterator[axes.Evidence]:
    """The most telling first."""

    def size(order: str, role: str) -> int:
        return image.shape[order.index(role)]

    if wanted.axes:
        yield "--axes", lambda order: order == wanted.axes
    if tree.inherited(image, "List_Cw_Vnir") is not None and not wanted.is_map:
        # Its specification names the first axis easting, and its public readers take that axis for the lines.
        yield "PRISMA's layout", lambda order: order == "lbs" and size(order, "b") in lengths
    if names := image.find_dimensions():
        roles = [axes.role_of(name) for name in names]
        roles = [role if roles.count(role) == 1 else None for role in roles]
        yield (
            f"its dimensions {', '.join(filter(None, names))}",
            lambda order: all(role in (None, axis) for role, axis in zip(roles, order, strict=True)),
        )
    if wanted.is_map:
        yield "its one band", lambda order: size(order, "b") == 1
    shapes = {latitude.shape for _, latitude in grids.coordinate_grids(tree, image)}
    yield "the shape of its latitudes", lambda order: (size(order, "l"), size(order, "s")) in shapes
    yield "the number of its wavelengths", lambda order: size(order, "b") in lengths


def _part(tree: Tree, image: Variable, wanted: Wanted) -> Cube:
    lists = [] if wanted.is_map else list(spectra.wavelength_lists(tree, image))
    order, reason = axes.settle(_evidence(tree, image, wanted, set(map(len, lists))))
    to_lsb = [order.index(role) for role in "lsb"]
    lines, samples, bands = (image.shape[axis] for axis in to_lsb)
    if not min(image.shape):
        raise InputError(f"{tree.path} is empty: its shape is {describe_shape(image.shape)}")
    try:
        check_geometry(lines, samples, bands)
    except InputError as error:
        hint = "" if reason or wanted.is_map else "; if its axes are not line, sample and band, give --axes"
        raise InputError(f"{tree.path} has {error}{hint}") from error
    wanted.require_numbers(tree.path, dtype := image.find_type())
    cube = Cube(
        tree.format,
        (lines, samples, bands),
        dtype,
        lambda start, stop: image.read(to_lsb[0], start, stop).transpose(to_lsb),
        wavelengths=next((each for each in lists if len(each) == bands), ()),
        class_names=_class_names(image) if wanted.has_classes else {},
        axes=order,
    )
    if to_lsb[0] not in image.quick_axes:
        cube = staged(cube)
    gains, source_of_gains = spectra.gains(tree, image, bands)
    cube = replace(cube, gains=gains, bad_bands=spectra.bad_bands(tree, image, cube.wavelengths, bands))
    doubt = "" if reason or wanted.is_map else axes.doubt_of(cube)
    cube = cube.noting(doubt, axes=reason or "assumed: the file does not say", scaling=source_of_gains)
    return spectra.with_no_data(cube, tree, image)


def _class_names(image: Variable) -> dict[int, str]:
    """As the CF conventions give them, with _ for a space."""
    values, names = as_numbers(attribute(image.attributes, "flag_values")), image.text("flag_meanings").split()
    if len(values) != len(names) or not np.isfinite(values).all():
        return {}
    return tidied({int(value): name.replace("_", " ") for value, name in zip(values, names, strict=True)})


def _capture(tree: Tree, image: Variable, shape: tuple[int, int]) -> dict[str, Any]:
    zeniths = (each for each in tree.near(image, r"(solar|sun)_zenith(_angle|_direct)?") if each.shape == shape)
    middles = (
        each.read(0, shape[0] // 2, shape[0] // 2 + 1)[0, shape[1] // 2] * (each.number("scale_factor") or 1.0)
        for each in zeniths
    )
    return {
        "time": next(filter(None, (as_time(as_words(tree.inherited(image, name))) for name in _TIMES)), None),
        "exposure": first_number(attribute(tree.groups.get("metadata/capture_config", {}), "exposure")),
        "sun_zenith": next((float(each) for each in middles if np.isfinite(each)), None)
        or first_number(tree.inherited(image, "Sun_zenith_angle")),
    }

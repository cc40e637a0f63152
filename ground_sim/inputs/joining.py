"""Cubes from cubes: several joined along their bands, or one turned north up."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.inputs.cube import Cube, gains_of
from ground_sim.inputs.wanted import describe_shape


def joined(path: Path, parts: Sequence[Cube], names: Sequence[str]) -> Cube:
    """By rising wavelength, if all have theirs. A band at 0 nm is switched off, and is left out."""
    first = parts[0]
    for part, name in zip(parts, names, strict=True):
        if part.shape[:2] != first.shape[:2]:
            sizes = (describe_shape(each.shape[:2]) for each in (first, part))
            raise InputError(
                f"{path}: {names[0]} is {next(sizes)} and {name} is {next(sizes)}, so they cannot be joined"
            )
    ends = np.cumsum([part.shape[2] for part in parts])
    wavelengths, order = np.concatenate([part.wavelengths for part in parts]), np.arange(ends[-1])
    if len(wavelengths) == len(order):
        order = np.argsort(wavelengths, kind="stable")[np.count_nonzero(wavelengths == 0) :]
    dtype = np.result_type(*(part.stored_type for part in parts))

    def read(start: int, stop: int) -> np.ndarray:
        return np.concatenate([part.read_stored(start, stop) for part in parts], axis=2, dtype=dtype)[..., order]

    def is_invalid(stored: np.ndarray) -> np.ndarray:
        missing = np.zeros(stored.shape, bool)
        for number, part in enumerate(parts):
            own = np.flatnonzero(np.searchsorted(ends, order, "right") == number)
            missing[..., own] = replace(part, read_hidden=None, bad_bands=()).missing(stored[..., own], 0)
        return missing

    def read_hidden(start: int, stop: int) -> np.ndarray:
        return np.all([part.read_hidden(start, stop) for part in parts if part.read_hidden], axis=0)

    gain = np.concatenate([part.gains.gain if part.gains else np.ones(part.shape[2]) for part in parts])
    offset = np.concatenate([part.gains.offset if part.gains else np.zeros(part.shape[2]) for part in parts])
    bad = [end - part.shape[2] + band for part, end in zip(parts, ends, strict=True) for band in part.bad_bands]
    names = [name for part in parts for name in part.band_names]
    share_no_data = len({str(part.ignore_value) for part in parts}) == 1 and not any(part.is_invalid for part in parts)
    return replace(
        first,
        shape=(*first.shape[:2], len(order)),
        stored_type=dtype,
        read_stored=read,
        wavelengths=tuple(wavelengths[order].tolist()) if len(wavelengths) == ends[-1] else (),
        band_names=tuple(names[band] for band in order) if len(names) == ends[-1] else (),
        bad_bands=tuple(np.flatnonzero(np.isin(order, bad)).tolist()),
        gains=gains_of(gain[order], offset[order], len(order), str(path), bool(first.gains and first.gains.is_packing)),
        ignore_value=first.ignore_value if share_no_data else None,
        is_invalid=None if share_no_data else is_invalid,
        read_hidden=read_hidden if any(part.read_hidden for part in parts) else None,
    )


def north_up(cube: Cube) -> Cube:
    """A map grid whose rows run from south to north is turned, as GDAL shows it."""
    placement, lines = cube.georeference, cube.shape[0]
    if not placement or not placement.transform:
        return cube
    a, b, c, d, e, f = placement.transform
    if b or d or e < 0:
        return cube
    hidden = cube.read_hidden
    return replace(
        cube,
        read_stored=lambda start, stop: cube.read_stored(lines - stop, lines - start)[::-1],
        read_hidden=hidden and (lambda start, stop: hidden(lines - stop, lines - start)[::-1]),
        georeference=replace(placement, transform=(a, 0, c, 0, -e, f + e * lines)),
    ).noting(
        "the file's rows run from south to north, and are turned: line 0 is the northernmost,"
        " also in a label file and in a truth or mask that has no place of its own"
    )

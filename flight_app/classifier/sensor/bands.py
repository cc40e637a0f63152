"""Which band of a capture is which of a model's: by wavelength, or else by name, or else by position."""

import re

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.metadata import Metadata
from flight_app.base.names import name_key

ABSENT = -1
_NAMES_SHOWN = 6


def match_bands(model: Metadata, used: np.ndarray, capture: Metadata, bands: int) -> tuple[np.ndarray, str]:
    """For each of the model's bands, the capture's or ABSENT; and a note, if that is a guess.

    `used` marks the bands that the model needs. Raises InputError if the capture's are another camera's.
    """
    if model.wavelengths and capture.wavelengths:
        order = _by_wavelength(np.array(model.wavelengths), np.array(capture.wavelengths))
        if _is_same_camera(order, used, bands):
            return order, ""
        raise InputError(f"the model is for other bands: {wavelength_ranges(model.wavelengths, capture.wavelengths)}")
    ours, theirs, difference = _telling_names(model), _telling_names(capture), ""
    if ours and theirs:
        order = np.array([theirs.index(name) if name in theirs else ABSENT for name in ours])
        if _is_same_camera(order, used, bands):
            return order, ""
        difference = f"the model's bands are named {_listed(model)}, and the capture's {_listed(capture)}"
    if bands != len(used):
        remedy = difference or "to match them, both need wavelengths, or names for their bands"
        raise InputError(f"the model is for {len(used)} bands, and the capture has {bands}; {remedy}")
    return np.arange(bands), difference and f"{difference}, so they are taken in the order in which they are stored"


def _is_same_camera(order: np.ndarray, used: np.ndarray, bands: int) -> bool:
    """It has every band that is needed; or it has most of them, and none that the model does not know."""
    is_found = order != ABSENT
    return bool(is_found[used].all() or (is_found[used].mean() > 0.5 and np.count_nonzero(is_found) == bands))


def _by_wavelength(model: np.ndarray, capture: np.ndarray) -> np.ndarray:
    """Two bands are the same if each is the other's nearest, and they are within half a usual step."""
    tolerance = np.median(np.diff(np.sort(model))) / 2 if len(model) > 1 else np.inf
    if len(model) == len(capture):  # where two spectrometers overlap, the nearest may be the other's
        for order in (np.arange(len(model)), np.arange(len(model))[::-1]):
            if np.abs(model - capture[order]).max() <= tolerance and not _is_only_shuffled(model, capture, order):
                return order
    apart = np.abs(np.subtract.outer(model, capture))
    order = apart.argmin(axis=1)
    is_mutual = apart.argmin(axis=0)[order] == np.arange(len(model))
    return np.where(is_mutual & (apart.min(axis=1) <= tolerance), order, ABSENT)


def _is_only_shuffled(model: np.ndarray, capture: np.ndarray, order: np.ndarray) -> bool:
    """Whether they are the very same wavelengths, but not in that order."""
    return np.array_equal(np.sort(model), np.sort(capture)) and not np.array_equal(model, capture[order])


def _telling_names(metadata: Metadata) -> list[str]:
    """None, if they repeat, or only count the bands as `Band 1`, `Band 2` do."""
    names = [name_key(name) for name in metadata.band_names or ()]
    only_count = all(re.fullmatch(rf"(band|layer|channel)?[ _]?0*{n}", name) for n, name in enumerate(names, 1))
    return [] if only_count or len(set(names)) < len(names) else names


def _listed(metadata: Metadata) -> str:
    names = metadata.band_names or ()
    return ", ".join(names[:_NAMES_SHOWN]) + (" and more" if len(names) > _NAMES_SHOWN else "")


def wavelength_ranges(theirs: tuple[float, ...], ours: tuple[float, ...]) -> str:
    gap = np.abs(np.subtract.outer(theirs, ours)).min(axis=1).max()
    return (
        f"its wavelengths run from {theirs[0]:g} to {theirs[-1]:g} nm, the capture's from {ours[0]:g} to"
        f" {ours[-1]:g}, and they differ by up to {gap:.3g} nm"
    )

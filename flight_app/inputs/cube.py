"""A cube on disk, read a few lines at a time."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flight_app.base.errors import InputError
from flight_app.base.metadata import Metadata, read_metadata
from flight_app.base.value_class import value_class
from flight_app.classifier.common.streams import spans
from flight_app.classifier.sensor.screening import NO_DATA

_CHUNK_BYTES = 2**23
_LENGTH = re.compile(r"(\d+\.?\d*)\s*(nm|nanomet|um|µm|μm|micromet|micron)", re.IGNORECASE)
_SHORTEST_NM, _LONGEST_NM = 200, 15_000
_FAR_BEYOND_DATA = 1e30


@value_class
class Georeference:
    """A transform or control points. Where GDAL is not installed, there are only an ENVI header's own fields."""

    envi: dict[str, str] = field(default_factory=dict)
    transform: tuple[float, ...] = ()  # a, b, c, d, e, f: x = a·sample + b·line + c, y = d·sample + e·line + f
    control_points: tuple[tuple[float, float, float, float], ...] = ()  # line, sample, x, y
    crs: str = ""
    # x and y (lines, samples) of every pixel's centre, of which the control points are a few
    read_grids: Callable[[], tuple[np.ndarray, np.ndarray]] | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class Gains:
    """A value is stored × gain + offset. Both are (bands,)."""

    gain: np.ndarray
    offset: np.ndarray
    is_packing: bool = False  # they only save room, so the stored numbers are not the camera's counts
    reflectance_scale: float = 1  # an ENVI header's, by which both have been divided

    def as_given(self) -> dict[str, Any]:
        """The keys of a start frame. Rounding undoes what the division did to the last digit."""
        keys: dict[str, Any] = {"reflectance_scale": self.reflectance_scale} if self.reflectance_scale != 1 else {}
        for key, values, usual in ("gains", self.gain, 1), ("offsets", self.offset, 0):
            given = values.tolist()
            if self.reflectance_scale != 1:
                given = [float(f"{each * self.reflectance_scale:.15g}") for each in given]
            if set(given) != {usual}:
                keys[key] = given if len(set(given)) > 1 else given[:1]
        return keys


def gains_of(gain: ArrayLike, offset: ArrayLike, bands: int, source: str, is_packing: bool = False) -> Gains | None:
    """Each is one number, or one a band. None if they change nothing."""
    both = [np.ravel(each).astype(float) for each in (gain, offset)]
    if any(len(each) not in (1, bands) or not np.isfinite(each).all() for each in both) or not both[0].any():
        raise InputError(f"{source} must give one finite gain and offset, or one for each of the {bands} bands")
    if (both[0] == 1).all() and not both[1].any():
        return None
    return Gains(np.broadcast_to(both[0], bands), np.broadcast_to(both[1], bands), is_packing)


def in_nanometres(values: Sequence[Any], unit: str, bands: int) -> tuple[float, ...]:
    """Nothing, unless there is a length for every band. Without a unit, small numbers are micrometres."""
    try:
        numbers = np.array(values, float)
    except ValueError:
        return ()
    if numbers.shape != (bands,) or not np.isfinite(numbers).all() or unit in ("index", "wavenumber", "ghz", "mhz"):
        return ()
    in_microns = unit.startswith(("micro", "um", "µm", "μm")) or (not unit.startswith("n") and numbers.max() < 30)
    return tuple((numbers * (1000 if in_microns else 1)).round(6).tolist())


def widths_in_nanometres(widths: Sequence[Any], centres: Sequence[float], unit: str, bands: int) -> tuple[float, ...]:
    """They have the unit of the centres, which is not theirs to show: 5 may well be nanometres."""
    if not centres:
        return in_nanometres(widths, unit or "nm", bands)
    if not (in_nm := in_nanometres(centres, unit, bands)):
        return ()
    return in_nanometres(widths, "um" if max(in_nm) > 2 * max(centres) else "nm", bands)


def wavelengths_in_names(names: Sequence[str], unit: str, bands: int) -> tuple[float, ...]:
    """From names such as "376.44 Nanometers" or "Band 3 (0.55 um)"; or from bare numbers that are lengths."""
    if matches := [match for name in names if (match := _LENGTH.search(name))]:
        return in_nanometres([match[1] for match in matches], matches[0][2].lower(), bands)
    found = in_nanometres(names, unit, bands)
    is_light = found and min(found) > _SHORTEST_NM and max(found) < _LONGEST_NM
    return found if is_light and not all(name.isdigit() and int(name) < _SHORTEST_NM for name in names) else ()


def _has_the_value(stored: np.ndarray, value: float) -> np.ndarray:
    """A header may have rounded it, as in -3.40282e+38 for the lowest float32. No real sample lies near that."""
    if np.isnan(value):
        return np.isnan(stored)
    with np.errstate(over="ignore", invalid="ignore"):
        if abs(value) > _FAR_BEYOND_DATA and np.isfinite(value):
            return np.sign(value) * stored.astype(float) > _FAR_BEYOND_DATA
        if abs(value) > 1e7 and float(f"{value:.6g}") == value and np.isfinite(value):
            return np.abs(stored.astype(float) - value) <= 5e-6 * abs(value)
        return stored == (stored.dtype.type(value) if stored.dtype.kind == "f" else value)


@value_class
class Cube:
    format: str
    shape: tuple[int, int, int]  # lines, samples, bands
    stored_type: np.dtype
    read_stored: Callable[[int, int], np.ndarray]  # lines from start to stop, as the file has them
    wavelengths: tuple[float, ...] = ()  # nm
    band_names: tuple[str, ...] = ()
    bad_bands: tuple[int, ...] = ()
    ignore_value: float | None = None
    georeference: Georeference | None = None
    class_names: dict[int, str] = field(default_factory=dict)
    is_label_map: bool = False
    notes: tuple[str, ...] = ()  # what had to be assumed
    capture: dict[str, Any] = field(default_factory=dict)  # other keys of a start frame that the file knows
    whole_lines: int | None = None  # of a file that is cut short
    gains: Gains | None = None
    is_invalid: Callable[[np.ndarray], np.ndarray] | None = None  # marks stored samples, besides the ignore value
    read_hidden: Callable[[int, int], np.ndarray] | None = None  # the pixels (n, samples) that a mask says have no data
    axes: str = "lsb"  # line, sample and band as stored, slowest first
    reasons: dict[str, str] = field(default_factory=dict)  # what says so, by: axes, scaling, no_data, place
    fwhm: tuple[float, ...] = ()  # nm

    @property
    def metadata(self) -> Metadata:
        """What makes no sense is left out."""
        bands = {"wavelengths": self.wavelengths} if self.wavelengths else {"band_names": self.band_names or None}
        return read_metadata(self.capture | bands, self.shape[2], self.shape[:2])[0]

    @property
    def stored_metadata(self) -> Metadata:
        """With all that an extract of the stored values should keep."""
        bands = {key: getattr(self, key) or None for key in ("wavelengths", "band_names", "fwhm", "bad_bands")}
        scaling = (self.gains.as_given() if self.gains else {}) | {"no_data": self.ignore_value}
        return read_metadata(self.capture | bands | scaling, self.shape[2], self.shape[:2])[0]

    @property
    def dtype(self) -> np.dtype:
        """Of the lines that slicing gives."""
        stored = self.stored_type
        if stored.kind == "f" or self.gains or self._declares_gaps:
            return np.dtype(np.float32 if stored.itemsize <= (4 if stored.kind == "f" else 2) else np.float64)
        return stored.newbyteorder("=")

    @property
    def _declares_gaps(self) -> bool:
        return self.ignore_value is not None or bool(self.is_invalid or self.read_hidden)

    def __getitem__(self, lines: slice) -> np.ndarray:
        """Lines for the classifier. Bad bands are zero, a missing sample is NaN, and a missing pixel NO_DATA."""
        start, stop, _ = lines.indices(self.shape[0])
        stored = self.read_stored(start, stop)
        if not (self.gains or self._declares_gaps or self.bad_bands):
            return np.ascontiguousarray(stored, self.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            block = np.array(
                stored * self.gains.gain + self.gains.offset if self.gains else stored, self.dtype, order="C"
            )
        absent, bad = stored[..., 0] == NO_DATA, list(self.bad_bands)
        if self._declares_gaps:
            block[missing := self.missing(stored, start)] = np.nan
            missing[..., bad] = True
            absent |= missing.all(axis=2)
        block[..., bad] = 0
        if absent.any():
            block[absent] = NO_DATA
        return block

    def missing(self, stored: np.ndarray, first_line: int) -> np.ndarray:
        """Which samples the file declares to be no data. A zero is real data unless its whole pixel is zero."""
        missing, value = np.zeros(stored.shape, bool), self.ignore_value
        if value is not None:
            missing = _has_the_value(stored, value)
            if value == 0:
                missing &= np.delete(missing, self.bad_bands, axis=2).all(axis=2, keepdims=True)
        if self.is_invalid:
            missing |= self.is_invalid(stored)
        if self.read_hidden:
            missing |= self.read_hidden(first_line, first_line + len(stored))[..., None]
        return missing

    def with_lines(self, read: Callable[[int, int], np.ndarray], dtype: np.dtype) -> "Cube":
        """The same scene with other values, which `read` gives as slicing would."""
        undeclared: dict[str, Any] = dict.fromkeys(("ignore_value", "gains", "is_invalid", "read_hidden"))
        return replace(self, stored_type=dtype, read_stored=read, **undeclared)

    def noting(self, *notes: str, **reasons: str) -> "Cube":
        return replace(self, notes=(*self.notes, *filter(None, notes)), reasons=self.reasons | reasons)

    def chunks(self) -> Iterator[tuple[int, int]]:
        lines, samples, bands = self.shape
        return spans(lines, max(1, _CHUNK_BYTES // (samples * bands * self.stored_type.itemsize)))


def from_array(array: np.ndarray, format: str = "array") -> Cube:
    """A map of (lines, samples) becomes a cube of one band."""
    whole = array[..., None] if array.ndim == 2 else array
    lines, samples, bands = whole.shape
    return Cube(format, (lines, samples, bands), whole.dtype, lambda start, stop: whole[start:stop])

"""Undoes a camera's gain, offset and smile, which differ for each column and band."""

import io
import math
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flight_app import kernels
from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_CALIBRATION_BYTES

MAX_ELEMENTS = 2**21  # samples × bands; HYPSO has 82,080
MAX_SMILE = 8  # bands
DEAD_SHARE = 0.1  # a band that is dead in more of the columns is dropped; mending it would draw stripes
_ARRAYS = "gain", "offset", "wavelengths"


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each array is float32 (samples, bands). Radiance is (count − offset) × gain; a gain of 0 is a dead element."""

    gain: np.ndarray
    offset: np.ndarray
    wavelengths: np.ndarray | None = None  # nm

    @property
    def band_centres(self) -> tuple[float, ...] | None:
        """Those of the middle column, to which all the others are resampled."""
        if self.wavelengths is None:
            return None
        return tuple(round(centre, 3) for centre in self.wavelengths[len(self.gain) // 2].tolist())

    @cached_property
    def dead_columns(self) -> np.ndarray:
        return np.count_nonzero(self.gain, axis=1) == 0

    @cached_property
    def checksum(self) -> str:
        """The same in either order of the bands."""
        tables = np.stack([table for name in _ARRAYS if (table := getattr(self, name)) is not None]).astype("<f4")
        return f"{min(zlib.crc32(each.tobytes()) for each in (tables, tables[..., ::-1])):08x}"

    def require_shape(self, samples: int, bands: int) -> None:
        if self.gain.shape != (samples, bands):
            raise InputError(
                f"the calibration is for {len(self.gain)} samples × {self.gain.shape[1]} bands,"
                f" and the capture has {samples} × {bands}"
            )

    def with_bands_reversed(self) -> "Calibration":
        return self._reversed

    def of_bands(self, order: np.ndarray, centres: tuple[float, ...] | None) -> "Calibration":
        """For those bands, in that order. A negative one is absent, and lies at its place among the `centres`."""
        if np.array_equal(order, np.arange(self.gain.shape[1])[::-1]):
            return self._reversed
        is_present, wavelengths = order >= 0, None
        if self.wavelengths is not None:
            wavelengths = self.wavelengths[:, order]
            if centres:
                smile = (self.wavelengths - self.wavelengths[len(self.gain) // 2]).mean(axis=1, keepdims=True)
                wavelengths = np.where(is_present, wavelengths, np.array(centres) + smile)
        return make_calibration(self.gain[:, order] * is_present, self.offset[:, order], wavelengths)

    def without_bands(self, lost: np.ndarray) -> "Calibration":
        return Calibration(self.gain * ~lost, self.offset, self.wavelengths)

    @cached_property
    def _reversed(self) -> "Calibration":
        wavelengths = None if self.wavelengths is None else self.wavelengths[:, ::-1].copy()
        return Calibration(self.gain[:, ::-1].copy(), self.offset[:, ::-1].copy(), wavelengths)

    def radiance(self, counts: np.ndarray) -> np.ndarray:
        """Lines (n, samples, bands) as float32. A dropped band is zero."""
        lines = counts.reshape(len(counts), -1)
        if counts.dtype == np.uint16:
            radiance, missing = kernels.radiance(lines, self.offset.ravel(), self.gain.ravel()), None
        else:
            with np.errstate(all="ignore"):
                radiance = (lines.astype(np.float32) - self.offset.ravel()) * self.gain.ravel()
            missing = ~np.isfinite(radiance)
            radiance[missing] = 0  # or resampling would spread them
            missing &= self.gain.ravel() != 0
        kernels.mend(radiance, *self._mending)
        radiance = self._resample(radiance)
        if missing is not None:
            radiance[missing] = np.nan
        return radiance.reshape(counts.shape)

    @cached_property
    def _live_bands(self) -> np.ndarray:
        return (self.gain[~self.dead_columns] == 0).mean(axis=0) <= DEAD_SHARE

    @cached_property
    def _mending(self) -> tuple[np.ndarray, np.ndarray]:
        """Each dead element of a line, the live ones on either side in its column, and the upper one's share."""
        bands = self.gain.shape[1]
        below, above = bands_around(live := self.gain != 0)
        # A dropped band is mended only where resampling reads it: beside a live one.
        needed = np.convolve(self._live_bands, np.ones(3), "full")[1:-1] > 0
        column, dead = np.nonzero(~live & needed & ~self.dead_columns[:, None])
        low, high = below[column, dead], above[column, dead]
        share = np.where(high > low, (dead - low) / np.maximum(high - low, 1), 0).astype(np.float32)
        return (column[:, None] * bands + np.column_stack([dead, low, high])).astype(np.int32), share

    @cached_property
    def _resample(self) -> kernels.Blend:
        return kernels.Blend(self._resampling())

    def _resampling(self) -> np.ndarray:
        """Weights (taps, samples × bands) on an element and those around it: a parabola through the nearest three."""
        samples, bands = self.gain.shape
        if self.wavelengths is None or bands < 3:
            return np.tile(self._live_bands, (1, samples)).astype(np.float32)
        place = _places(self.wavelengths)
        band = np.arange(bands)
        nearest = np.rint(place).clip(0, bands - 1).astype(np.int16)
        step = (place - nearest).clip(-0.5, 0.5)
        before, after = step * (step - 1) / 2, step * (step + 1) / 2
        # At either end there is a neighbour on one side only, so the parabola becomes a line.
        first, last = nearest == 0, nearest == bands - 1
        before, after = (
            np.where(first, 0, np.where(last, -step, before)),
            np.where(last, 0, np.where(first, step, after)),
        )
        reach = int(np.abs(nearest - band).max()) + 1
        weights = np.zeros((2 * reach + 1, samples, bands), np.float32)
        for shift, weight in ((-1, before), (0, 1 - before - after), (1, after)):
            np.put_along_axis(weights, (nearest - band + shift + reach)[None], (weight * self._live_bands)[None], 0)
        return weights.reshape(len(weights), -1)


def bands_around(is_known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of (n, bands), the nearest known band below and above. Past the last known one, both are that."""
    bands = is_known.shape[1]
    band = np.arange(bands, dtype=np.int16)
    below = np.maximum.accumulate(np.where(is_known, band, -1), axis=1)
    above = np.minimum.accumulate(np.where(is_known, band, bands)[:, ::-1], axis=1)[:, ::-1]
    return np.where(below < 0, above, below), np.where(above == bands, below, above)


def _places(wavelengths: np.ndarray) -> np.ndarray:
    """Where, in bands, each column sees each of the middle column's wavelengths."""
    rising = wavelengths if wavelengths[0, 0] < wavelengths[0, -1] else -wavelengths
    wanted, band = rising[len(rising) // 2], np.arange(-1, rising.shape[1] + 1)
    extended = np.column_stack([2 * rising[:, 0] - rising[:, 1], rising, 2 * rising[:, -1] - rising[:, -2]])
    return np.array([np.interp(wanted, column, band) for column in extended], np.float32)


def make_calibration(
    gain: np.ndarray, offset: np.ndarray | None = None, wavelengths: np.ndarray | None = None
) -> Calibration:
    """From arrays of samples × bands, which are checked. Raises InputError."""
    if gain.ndim != 2 or not 0 < gain.size <= MAX_ELEMENTS:
        raise InputError(f"gain must be samples × bands, of at most {MAX_ELEMENTS:,} elements, not {gain.shape}")

    def checked(name: str, table: np.ndarray) -> np.ndarray:
        if table.shape != gain.shape or table.dtype.kind not in "uif":
            raise InputError(f"{name} must be numbers in the shape of gain, {gain.shape}, not {table.shape}")
        with np.errstate(over="ignore"):
            table = np.ascontiguousarray(table, np.float32)
        if not np.isfinite(table).all():
            raise InputError(f"{name} holds a value that is not finite; a dead element has a gain of 0")
        return table

    calibration = Calibration(
        checked("gain", gain),
        checked("offset", np.zeros(gain.shape) if offset is None else offset),
        None if wavelengths is None else checked("wavelengths", wavelengths),
    )
    if calibration.gain.min() < 0 or not calibration.gain.any():
        raise InputError("gain must be positive, or 0 for a dead element")
    if calibration.wavelengths is not None and gain.shape[1] > 1:
        _check_wavelengths(calibration.wavelengths)
    return calibration


def _check_wavelengths(wavelengths: np.ndarray) -> None:
    steps = np.diff(wavelengths, axis=1)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError("wavelengths must rise, or fall, from band to band in every column")
    if wavelengths.min() < 30:
        raise InputError(f"wavelengths are in nm, and {wavelengths.min():g} cannot be")
    if (
        np.abs(wavelengths - wavelengths[len(wavelengths) // 2]).max()
        > MAX_SMILE * np.abs(steps[len(steps) // 2]).mean()
    ):
        raise InputError(f"wavelengths differ between columns by more than the limit of {MAX_SMILE} bands")


def load_calibration(data: bytes) -> Calibration:
    """From the bytes of an .npz file. Sizes are checked before anything is unpacked. Raises InputError."""
    if len(data) > MAX_CALIBRATION_BYTES:
        raise InputError(f"a calibration of {len(data):,} bytes is past the limit of {MAX_CALIBRATION_BYTES:,}")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [name.removesuffix(".npy") for name in archive.namelist()]
            if "gain" not in names or set(names) - set(_ARRAYS):
                raise InputError(
                    "a calibration holds gain, and may hold offset and wavelengths;"
                    f" this holds {', '.join(names)[:200]}. `anchorline calibration` makes one from HYPSO's tables"
                )
            return make_calibration(**{name: _array(archive, name) for name in names})
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        ValueError,
        EOFError,
        KeyError,
        RuntimeError,
        SyntaxError,
        OSError,
    ) as error:
        raise InputError(f"a calibration is a whole .npz file, and this is not: {error}") from error


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(f"{name}.npy") as member:
        is_short = np.lib.format.read_magic(member) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_short else np.lib.format.read_array_header_2_0
        shape, column_major, dtype = read_header(member)
        if dtype.kind not in "uif" or not 0 <= math.prod(shape) <= MAX_ELEMENTS:
            raise InputError(f"{name} must hold at most {MAX_ELEMENTS:,} real numbers, not {shape} of {dtype}")
        values = np.frombuffer(member.read(math.prod(shape) * dtype.itemsize + 1), dtype)
    return values.reshape(shape, order="F" if column_major else "C")


def dump_calibration(calibration: Calibration) -> bytes:
    tables = {name: table for name in _ARRAYS if (table := getattr(calibration, name)) is not None}
    np.savez_compressed(buffer := io.BytesIO(), **tables)
    return buffer.getvalue()

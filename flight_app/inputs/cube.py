"""A cube on disk, read a few lines at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flight_app.classifier.streams import spans
from flight_app.metadata import Metadata, read_metadata

_CHUNK_BYTES = 2**23


@dataclass(frozen=True)
class Georeference:
    """One of: an ENVI header's own fields, a transform, or control points."""

    envi: dict[str, str] = field(default_factory=dict)
    transform: tuple[float, ...] = ()  # a, b, c, d, e, f: x = a·sample + b·line + c, y = d·sample + e·line + f
    control_points: tuple[tuple[float, float, float, float], ...] = ()  # line, sample, x, y
    crs: str = ""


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


@dataclass(frozen=True)
class Cube:
    format: str
    shape: tuple[int, int, int]  # lines, samples, bands
    stored_type: np.dtype
    read_stored: Callable[[int, int], np.ndarray]  # lines from start to stop, as the file has them
    wavelengths: tuple[float, ...] = ()  # nm
    bad_bands: tuple[int, ...] = ()
    ignore_value: float | None = None
    georeference: Georeference | None = None
    class_names: dict[int, str] = field(default_factory=dict)
    is_label_map: bool = False
    notes: tuple[str, ...] = ()  # what had to be assumed
    capture: dict[str, Any] = field(default_factory=dict)  # other keys of a start frame that the file knows
    whole_lines: int | None = None  # of a file that is cut short

    @property
    def metadata(self) -> Metadata:
        """What makes no sense is left out."""
        return read_metadata(self.capture | {"wavelengths": self.wavelengths or None}, self.shape[2])[0]

    @property
    def dtype(self) -> np.dtype:
        """Of the lines that slicing gives."""
        stored = self.stored_type
        if stored.kind == "f":
            return np.dtype(np.float32 if stored.itemsize <= 4 else np.float64)
        return stored.newbyteorder("=") if self.ignore_value is None else np.result_type(stored, np.float32)

    def __getitem__(self, lines: slice) -> np.ndarray:
        """Lines for the classifier: bad bands are zero, and missing data is NaN."""
        stored = self.read_stored(*lines.indices(self.shape[0])[:2])
        if self.ignore_value is None and not self.bad_bands:
            return np.ascontiguousarray(stored, self.dtype)
        block = np.array(stored, self.dtype, order="C")
        if self.ignore_value is not None:
            block[self.ignored(stored)] = np.nan
        block[..., list(self.bad_bands)] = 0
        return block

    def ignored(self, stored: np.ndarray) -> np.ndarray:
        """Which samples are no data. A zero is real data unless its whole pixel is zero."""
        if self.ignore_value is None:
            return np.zeros(stored.shape, bool)
        with np.errstate(over="ignore"):
            missing = stored == (
                stored.dtype.type(self.ignore_value) if stored.dtype.kind == "f" else self.ignore_value
            )
        return missing if self.ignore_value else missing & missing.all(axis=2, keepdims=True)

    def chunks(self) -> Iterator[tuple[int, int]]:
        lines, samples, bands = self.shape
        return spans(lines, max(1, _CHUNK_BYTES // (samples * bands * self.stored_type.itemsize)))


def from_array(array: np.ndarray, format: str = "array") -> Cube:
    """A map of (lines, samples) becomes a cube of one band."""
    whole = array[..., None] if array.ndim == 2 else array
    lines, samples, bands = whole.shape
    return Cube(format, (lines, samples, bands), whole.dtype, lambda start, stop: whole[start:stop])

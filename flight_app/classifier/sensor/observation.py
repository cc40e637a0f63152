"""A capture as the classifier sees it: its lines, and what is known of them and of the camera."""

from dataclasses import field, replace

import numpy as np

from flight_app import kernels
from flight_app.base.errors import InputError
from flight_app.base.metadata import Metadata
from flight_app.base.value_class import value_class
from flight_app.classifier.common.streams import Source
from flight_app.classifier.sensor.bands import ABSENT, match_bands, wavelength_ranges
from flight_app.classifier.sensor.calibration import Calibration


@value_class
class Observation:
    source: Source
    metadata: Metadata = field(default_factory=Metadata)
    calibration: Calibration | None = None
    sent: "Observation | None" = None  # as the camera gave it, if its bands have been rearranged
    sent_bands: np.ndarray | None = None  # (bands,) which of those each band is, or ABSENT
    note: str = ""  # of how its bands were matched to a model's

    @property
    def as_sent(self) -> "Observation":
        return self.sent or self

    @property
    def calibration_checksum(self) -> str:
        """Empty if there is no calibration."""
        return calibration.checksum if (calibration := self.as_sent.calibration) else ""

    def in_bands_of(self, model: Metadata, used: np.ndarray) -> "Observation":
        """With a model's bands, in its order; one that is absent is zero. Raises InputError if they are others."""
        order, note = match_bands(model, used, self.metadata, self.source.shape[2])
        if np.array_equal(order, np.arange(self.source.shape[2])):
            return replace(self, note=note)
        metadata = replace(self.metadata, wavelengths=model.wavelengths, band_names=model.band_names)
        calibration = self.calibration and self.calibration.of_bands(order, model.wavelengths)
        return Observation(_Rearranged(self.source, order), metadata, calibration, self, order, note)


def observe(source: Source, metadata: Metadata, calibration: Calibration | None) -> Observation:
    """Turns the calibration's bands round if the wavelengths say so. Raises InputError if it is another camera's."""
    if calibration is None:
        return Observation(source, metadata)
    calibration.require_shape(*source.shape[1:])
    if (centres := calibration.band_centres) and (own := metadata.wavelengths):
        if (centres[0] < centres[-1]) != (own[0] < own[-1]):
            calibration = calibration.with_bands_reversed()
            centres = centres[::-1]
        # A camera's own list is often nominal, so only a gross difference shows a wrong table.
        if np.abs(np.subtract(centres, own)).max() > 0.1 * np.ptp(centres):
            raise InputError(f"the calibration is for other bands: {wavelength_ranges(centres, own)}")
    return Observation(source, replace(metadata, wavelengths=centres or metadata.wavelengths), calibration)


class _Rearranged:
    def __init__(self, source: Source, order: np.ndarray) -> None:
        self._source, self._order, self.arrived = source, order, source.arrived
        self.shape = (*source.shape[:2], len(order))
        self._is_reversed = np.array_equal(order, np.arange(source.shape[2])[::-1])

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        lines, arrived = self._source.read(start, stop)
        if self._is_reversed:  # as HYPSO stores them, so worth a kernel
            return kernels.with_bands_reversed(lines), arrived
        picked = lines.take(self._order, axis=2)
        picked[..., self._order == ABSENT] = 0
        if lines.dtype.kind == "f":
            picked[np.isneginf(lines[..., 0])] = -np.inf  # a pixel of no data stays one
        return picked, arrived

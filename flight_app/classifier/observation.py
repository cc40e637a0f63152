"""A capture as the classifier sees it: its lines, and what is known of them and of the camera."""

from dataclasses import dataclass, field, replace

import numpy as np

from flight_app import kernels
from flight_app.classifier.calibration import Calibration
from flight_app.classifier.streams import Source
from flight_app.errors import InputError
from flight_app.metadata import Metadata, band_direction


@dataclass(frozen=True)
class Observation:
    source: Source
    metadata: Metadata = field(default_factory=Metadata)
    calibration: Calibration | None = None
    turned: bool = False  # whether its bands are the camera's, reversed

    @property
    def as_sent(self) -> Metadata:
        """The metadata, with the wavelengths in the camera's order."""
        wavelengths = self.metadata.wavelengths
        return replace(self.metadata, wavelengths=wavelengths[::-1]) if self.turned and wavelengths else self.metadata

    def in_order_of(self, wavelengths: tuple[float, ...] | None) -> "Observation":
        """With its bands in the order of a model's `wavelengths`. Raises InputError if they are other bands."""
        own = self.metadata.wavelengths
        if not own or not runs_the_other_way(wavelengths, own):
            return self
        calibration = self.calibration and self.calibration.with_bands_reversed()
        return Observation(
            _BandsReversed(self.source), replace(self.metadata, wavelengths=own[::-1]), calibration, True
        )


def runs_the_other_way(model: tuple[float, ...] | None, capture: tuple[float, ...] | None) -> bool:
    """Whether a capture's wavelengths are a model's, reversed. Raises InputError if they are of other bands."""
    if not model or not capture:
        return False
    if (direction := band_direction(model, capture)) is None:
        raise InputError(f"the model is for other bands: {_difference(model, capture)}")
    return direction == -1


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
            raise InputError(f"the calibration is for other bands: {_difference(centres, own)}")
    return Observation(source, replace(metadata, wavelengths=centres or metadata.wavelengths), calibration)


def _difference(theirs: tuple[float, ...], ours: tuple[float, ...]) -> str:
    gaps = np.abs(np.sort(theirs) - np.sort(ours))
    return (
        f"its wavelengths run from {theirs[0]:g} to {theirs[-1]:g} nm, the capture's from {ours[0]:g} to"
        f" {ours[-1]:g}, and they differ by up to {gaps.max():.3g} nm"
    )


class _BandsReversed:
    def __init__(self, source: Source) -> None:
        self._source, self.shape, self.arrived = source, source.shape, source.arrived

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        lines, arrived = self._source.read(start, stop)
        return kernels.with_bands_reversed(lines), arrived

"""A camera's gain, offset and smile, laid over a cube. The same tables, as a calibration, undo them."""

from dataclasses import replace

import numpy as np

from flight_app.classifier.sensor.calibration import Calibration, make_calibration
from ground_sim.inputs import Cube
from ground_sim.simulation.light import as_samples, mean_spectrum

_TYPICAL_COUNT = 16_000  # of the brightest band, where the tables' own units would not fit 16 bits


def through_instrument(cube: Cube, tables: Calibration) -> Cube:
    """The cube is taken as radiance at the middle column's wavelengths, and becomes 16-bit counts."""
    samples, bands = cube.shape[1:]
    tables.require_shape(samples, bands)
    place = np.tile(np.arange(bands, dtype=float), (samples, 1))
    if tables.wavelengths is not None and bands > 1:
        rising = tables.wavelengths * np.sign(tables.wavelengths[0, -1] - tables.wavelengths[0, 0])
        place = np.interp(rising, rising[samples // 2], np.arange(bands))
    below = place.astype(int).clip(0, max(bands - 2, 0))
    above, share, column = (below + 1).clip(0, bands - 1), place - below, np.arange(samples)[:, None]
    response = np.divide(1, tables.gain, where=tables.gain > 0, out=np.zeros(tables.gain.shape))
    brightest = (mean_spectrum(cube) * response).max()
    if not _TYPICAL_COUNT / 100 < brightest < 2 * _TYPICAL_COUNT:
        response *= _TYPICAL_COUNT / (brightest or 1)

    def read(start: int, stop: int) -> np.ndarray:
        block = np.nan_to_num(cube[start:stop].astype(float), posinf=0, neginf=0)
        seen = block[:, column, below] * (1 - share) + block[:, column, above] * share
        return as_samples(seen * response + tables.offset, np.dtype(np.uint16))

    return replace(cube.with_lines(read, np.dtype(np.uint16)), wavelengths=())


def resized(tables: Calibration, samples: int, bands: int) -> Calibration:
    """The same camera with other numbers of columns and bands, and with a typical gain of one."""
    column, band = (
        np.linspace(0, had - 1, size) for had, size in zip(tables.gain.shape, (samples, bands), strict=True)
    )
    nearest = np.ix_(np.rint(column).astype(int), np.rint(band).astype(int))
    gain, wavelengths = tables.gain[nearest], None
    if tables.wavelengths is not None:
        wavelengths = np.array(
            [np.interp(band, np.arange(len(row)), row) for row in tables.wavelengths[nearest[0][:, 0]]]
        )
    return make_calibration(gain / np.median(gain[gain > 0]), tables.offset[nearest], wavelengths)

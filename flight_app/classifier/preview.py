"""What an analyst needs in order to label anchors: a small picture, the anchors' spectra, and chips around them."""

import numpy as np

from flight_app.classifier.observation import Observation
from flight_app.classifier.screening import Fault, Screen

PICTURE_SIDE = 200
SPECTRUM_POINTS = 60
MAX_SPECTRA = 1024
CHIP_SIDE, MAX_CHIPS = 25, 256
# Shares of the way through the live bands: red, green and blue for a camera of 400 to 800 nm.
RGB = (0.6, 0.37, 0.15)
SATURATION = 0.5  # stretching each band by itself exaggerates colour

Chip = tuple[
    tuple[int, ...], tuple[int, ...], np.ndarray
]  # line and sample of its pixel, and of its corner; its picture


def _colour_bands(observation: Observation, screen: Screen) -> np.ndarray:
    live, wavelengths = (
        np.flatnonzero(screen.gain) if screen.gain.any() else np.zeros(1, int),
        observation.metadata.wavelengths,
    )
    if wavelengths and wavelengths[0] > wavelengths[-1]:
        live = live[::-1]
    return live[(np.array(RGB) * len(live)).astype(int)]


def _colours(screen: Screen, line: tuple[np.ndarray, np.ndarray], columns: slice, bands: np.ndarray) -> np.ndarray:
    """(n, 3): infinite where a pixel is saturated, and NaN where it is bad in another way."""
    spectra, _, fault = screen.apply(*line, columns)
    colours = np.where(fault[:, None] < Fault.DEAD, spectra[:, bands], np.float32("nan"))
    colours[fault == Fault.SATURATED] = np.inf
    return colours


def _stretched(picture: np.ndarray, tail: float) -> np.ndarray:
    """To uint8, with `tail` percent black and as many white."""
    saturated, seen = np.isinf(picture[..., 0]), picture[np.isfinite(picture[..., 0])]
    if len(seen):
        low, high = np.percentile(seen[:: -(-len(seen) // 4096)], (tail, 100 - tail), axis=0)
        picture = np.clip((picture - low) / np.maximum(high - low, 1e-9), 0, 1) ** 0.8
        picture = SATURATION * picture + (1 - SATURATION) * picture.mean(axis=2, keepdims=True)
    picture[saturated] = 1
    return (255 * np.nan_to_num(picture)).astype(np.uint8)


def quick_look(observation: Observation, screen: Screen) -> tuple[int, np.ndarray]:
    """The step between its pixels, and a stretched picture (rows, columns, 3) uint8.

    Saturated pixels are white, and other bad ones black.
    """
    source, bands = observation.source, _colour_bands(observation, screen)
    lines, samples, _ = source.shape
    step = -(-max(lines, samples) // PICTURE_SIDE)
    rows = [_colours(screen, source.read(n, n + 1), slice(None, None, step), bands) for n in range(0, lines, step)]
    return step, _stretched(np.stack(rows), 1)


def chips(observation: Observation, screen: Screen, pixels: np.ndarray) -> list[Chip]:
    """A picture at full resolution around each pixel (m, 2), stretched by itself. No line is read twice."""
    source, bands = observation.source, _colour_bands(observation, screen)
    pixels = pixels[:MAX_CHIPS, :2]
    height, width = np.minimum(source.shape[:2], CHIP_SIDE).tolist()
    corners = np.clip(pixels - CHIP_SIDE // 2, 0, np.subtract(source.shape[:2], (height, width)))
    pictures = np.empty((len(pixels), height, width, 3), np.float32)
    for line in np.unique(corners[:, :1] + np.arange(height)).tolist():
        read = source.read(line, line + 1)
        for chip in np.flatnonzero((corners[:, 0] <= line) & (line < corners[:, 0] + height)).tolist():
            top, left = corners[chip].tolist()
            pictures[chip, line - top] = _colours(screen, read, slice(left, left + width), bands)
    places = zip(pixels.tolist(), corners.tolist(), pictures, strict=True)
    return [(tuple(pixel), tuple(corner), _stretched(picture, 0)) for pixel, corner, picture in places]


def anchor_spectra(
    observation: Observation, screen: Screen, pixels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pixels (m, 2) that are shown, some live bands (b,), and the counts or radiances there (m, b)."""
    source, live = observation.source, np.flatnonzero(screen.gain)
    bands, pixels = live[:: -(-len(live) // SPECTRUM_POINTS)], pixels[:MAX_SPECTRA, :2]
    values = []
    for line, sample in pixels.tolist():
        counts = source.read(line, line + 1)[0]
        values.append((screen.calibration.radiance(counts) if screen.calibration else counts)[0, sample, bands])
    as_sent = source.shape[2] - 1 - bands if observation.turned else bands
    return pixels, as_sent, np.array(values, np.float64).reshape(len(pixels), len(bands))

"""What an analyst needs in order to label anchors: a small picture, the anchors' spectra, and chips around them."""

import numpy as np

from flight_app.base.arithmetic import ceil_div
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.sampling import thinned
from flight_app.classifier.sensor.screening import Fault, Screen

PICTURE_SIDE = 200
SPECTRUM_POINTS = 60
MAX_SPECTRA = 1024
CHIP_SIDE, MAX_CHIPS = 25, 256
# Shares of the way through the live bands: red, green and blue for a camera of 400 to 800 nm.
RGB = (0.6, 0.37, 0.15)
SATURATION = 0.5  # stretching each band by itself exaggerates colour
_GAMMA = (255.5 * np.linspace(0, 1, 512) ** 0.8).astype(np.float32)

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


def _scaled(colours: np.ndarray, fault: np.ndarray, screen: Screen, bands: np.ndarray) -> np.ndarray:
    """Infinite where a pixel is saturated, and NaN where it is bad in another way."""
    with np.errstate(all="ignore"):
        colours = ((colours - screen.centre[bands]) * screen.gain[bands]).astype(np.float32)
        is_finite = np.isfinite(colours[..., 0] + colours[..., 1] + colours[..., 2])
    colours[(fault >= Fault.DEAD) | ~is_finite] = np.nan
    colours[fault == Fault.SATURATED] = np.inf
    return colours


def _stretched(picture: np.ndarray, tail: float) -> np.ndarray:
    """To uint8, with `tail` percent black and as many white."""
    pixels = picture.reshape(-1, 3)
    saturated, seen = np.isinf(picture[..., 0]), np.flatnonzero(np.isfinite(pixels[:, 0]))
    planes = np.zeros((3, *saturated.shape), np.float32)
    if len(seen):
        some = pixels[seen[:: ceil_div(len(seen), 4096)]]
        low, high = np.percentile(some, (tail, 100 - tail), axis=0) if tail else (some.min(axis=0), some.max(axis=0))
        low, high = low.tolist(), high.tolist()
        for colour in range(3):
            level = (picture[..., colour] - low[colour]) * ((len(_GAMMA) - 1) / max(high[colour] - low[colour], 1e-9))
            planes[colour] = _GAMMA.take(np.fmin(np.fmax(level, 0), len(_GAMMA) - 1).astype(np.intp))
        planes = SATURATION * planes + (1 - SATURATION) / 3 * (planes[0] + planes[1] + planes[2])
    planes[:, saturated] = 255
    return np.ascontiguousarray(planes.astype(np.uint8).transpose(1, 2, 0))


class QuickLook:
    """Takes its pixels from lines that are screened for the map, in any order, so that none is read for its sake."""

    def __init__(self, observation: Observation, screen: Screen) -> None:
        lines, self._samples, _ = observation.source.shape
        self._bands, self._step = _colour_bands(observation, screen), ceil_div(max(lines, self._samples), PICTURE_SIDE)
        self._screen = screen
        shape = ceil_div(lines, self._step), ceil_div(self._samples, self._step)
        self._colours, self._fault = np.zeros((*shape, 3)), np.full(shape, Fault.LOST, np.uint8)

    def take(self, first_line: int, values: np.ndarray, fault: np.ndarray) -> None:
        """Of whole lines, as `Screen.values_and_faults` gives them."""
        for line in range(-first_line % self._step, len(fault) // self._samples, self._step):
            pixels, row = slice(line * self._samples, (line + 1) * self._samples, self._step), first_line + line
            self._colours[row // self._step], self._fault[row // self._step] = (
                values[pixels, self._bands],
                fault[pixels],
            )

    def picture(self) -> tuple[int, np.ndarray]:
        """The step between its pixels, and the picture (rows, columns, 3) uint8.

        Saturated pixels are white, and other bad ones black.
        """
        return self._step, _stretched(_scaled(self._colours, self._fault, self._screen, self._bands), 1)


def chips(observation: Observation, screen: Screen, pixels: np.ndarray, side: int = CHIP_SIDE) -> list[Chip]:
    """A picture at full resolution around each pixel (m, 2), stretched by itself. No line is read twice."""
    source, bands = observation.source, _colour_bands(observation, screen)
    pixels = pixels[:MAX_CHIPS, :2]
    height, width = np.minimum(source.shape[:2], side).tolist()
    corners = np.clip(pixels - side // 2, 0, np.subtract(source.shape[:2], (height, width)))
    colours, faults = np.empty((len(pixels), height, width, 3)), np.empty((len(pixels), height, width), np.uint8)
    for line in np.unique(corners[:, :1] + np.arange(height)).tolist():
        read = source.read(line, line + 1)
        for chip in np.flatnonzero((corners[:, 0] <= line) & (line < corners[:, 0] + height)).tolist():
            top, left = corners[chip].tolist()
            values, faults[chip, line - top] = screen.values_and_faults(*read, slice(left, left + width))
            colours[chip, line - top] = values[:, bands]
    places = zip(pixels.tolist(), corners.tolist(), _scaled(colours, faults, screen, bands), strict=True)
    return [(tuple(pixel), tuple(corner), _stretched(picture, 0)) for pixel, corner, picture in places]


def shown_bands(observation: Observation, screen: Screen, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Some of the live bands, and their numbers as the camera sent them."""
    live, sent = np.flatnonzero(screen.gain), observation.sent_bands
    live = thinned(live if sent is None else live[sent[live] >= 0], most)
    return live, live if sent is None else sent[live]


def anchor_spectra(
    observation: Observation, screen: Screen, pixels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pixels (m, 2) that are shown, some live bands (b,), and the counts or radiances there (m, b)."""
    source, pixels = observation.source, pixels[:MAX_SPECTRA, :2]
    bands, as_sent = shown_bands(observation, screen, SPECTRUM_POINTS)
    values = []
    for line, sample in pixels.tolist():
        counts = source.read(line, line + 1)[0]
        values.append((screen.calibration.radiance(counts) if screen.calibration else counts)[0, sample, bands])
    return pixels, as_sent, np.array(values, np.float64).reshape(len(pixels), len(bands))

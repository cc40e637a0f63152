"""What an analyst needs in order to label anchors: a small picture, and the anchors' spectra."""

import numpy as np

from flight_app.classifier.screening import Fault, Screen
from flight_app.classifier.streams import Source

PICTURE_SIDE = 200
SPECTRUM_POINTS = 60
MAX_SPECTRA = 1024
# Shares of the way through the live bands: red, green and blue for a camera of 400 to 800 nm.
RGB = (0.6, 0.37, 0.15)
SATURATION = 0.5  # stretching each band by itself exaggerates colour


def quick_look(source: Source, screen: Screen) -> tuple[int, np.ndarray]:
    """The step between its pixels, and a stretched picture (rows, columns, 3) uint8; bad pixels are black."""
    lines, samples, _ = source.shape
    step = -(-max(lines, samples) // PICTURE_SIDE)
    live = np.flatnonzero(screen.gain)
    bands = live[(np.array(RGB) * len(live)).astype(int)]
    rows = []
    for line in range(0, lines, step):
        raw, arrived = source.read(line, line + 1)
        spectra, _, fault = screen.apply(raw[:, ::step], arrived)
        rows.append(np.where(fault[:, None] < Fault.DEAD, spectra[:, bands], np.nan))
    picture = np.stack(rows)
    seen = picture[~np.isnan(picture[..., 0])]
    if len(seen):
        low, high = np.percentile(seen[:: -(-len(seen) // 4096)], (1, 99), axis=0)
        picture = np.clip((picture - low) / np.maximum(high - low, 1e-9), 0, 1) ** 0.8
        picture = SATURATION * picture + (1 - SATURATION) * picture.mean(axis=2, keepdims=True)
    return step, (255 * np.nan_to_num(picture)).astype(np.uint8)


def anchor_spectra(source: Source, screen: Screen, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pixels (m, 2) that are shown, some live bands (b,), and the raw values there (m, b)."""
    live = np.flatnonzero(screen.gain)
    bands, pixels = live[:: -(-len(live) // SPECTRUM_POINTS)], pixels[:MAX_SPECTRA, :2]
    values = [source.read(line, line + 1)[0][0, sample, bands] for line, sample in pixels.tolist()]
    return pixels, bands, np.array(values, np.float64).reshape(len(pixels), len(bands))

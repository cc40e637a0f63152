"""What an analyst needs in order to label anchors: a small picture, and the anchors' spectra."""

import numpy as np

from flight_app.classifier.observation import Observation
from flight_app.classifier.screening import Fault, Screen

PICTURE_SIDE = 200
SPECTRUM_POINTS = 60
MAX_SPECTRA = 1024
# Shares of the way through the live bands: red, green and blue for a camera of 400 to 800 nm.
RGB = (0.6, 0.37, 0.15)
SATURATION = 0.5  # stretching each band by itself exaggerates colour


def quick_look(observation: Observation, screen: Screen) -> tuple[int, np.ndarray]:
    """The step between its pixels, and a stretched picture (rows, columns, 3) uint8.

    Saturated pixels are white, and other bad ones black.
    """
    source, wavelengths = observation.source, observation.metadata.wavelengths
    lines, samples, _ = source.shape
    step = -(-max(lines, samples) // PICTURE_SIDE)
    live = np.flatnonzero(screen.gain) if screen.gain.any() else np.zeros(1, int)
    if wavelengths and wavelengths[0] > wavelengths[-1]:
        live = live[::-1]
    bands = live[(np.array(RGB) * len(live)).astype(int)]
    rows, saturated = [], []
    for line in range(0, lines, step):
        raw, arrived = source.read(line, line + 1)
        spectra, _, fault = screen.apply(raw, arrived, step)
        rows.append(np.where(fault[:, None] < Fault.DEAD, spectra[:, bands], np.nan))
        saturated.append(fault == Fault.SATURATED)
    picture = np.stack(rows)
    seen = picture[~np.isnan(picture[..., 0])]
    if len(seen):
        low, high = np.percentile(seen[:: -(-len(seen) // 4096)], (1, 99), axis=0)
        picture = np.clip((picture - low) / np.maximum(high - low, 1e-9), 0, 1) ** 0.8
        picture = SATURATION * picture + (1 - SATURATION) * picture.mean(axis=2, keepdims=True)
    picture[np.stack(saturated)] = 1
    return step, (255 * np.nan_to_num(picture)).astype(np.uint8)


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

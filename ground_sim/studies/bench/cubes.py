"""Synthetic captures of HYPSO's size: Indian Pines mirrored to fill the frame, with fresh noise."""

from pathlib import Path

import numpy as np
from scipy.ndimage import distance_transform_edt

from flight_app.base.value_class import value_class
from flight_app.classifier.sensor.calibration import Calibration, make_calibration
from flight_app.inputs.hypso import CONFIG
from ground_sim.inputs import Cube, indian_pines, open_truth

BANDS, BINNING = 120, 9
NOISE = 12.0  # counts; about the instrument's own, and enough that no pixel repeats
ANCHORS, CLASSES = 80, 16
SIZES = {"nominal": (956, 684), "wide": (598, 1092), "sea": (956, 684), "fine": (956, 684)}
_FIELD_SHIFT = 41  # pixels, for each class of a map that cuts the fields
# It puts 4 % of the pixels on a boundary, as in the finest of 19 real HYPSO-1 maps.
_ROUGHNESS = 1.7


@value_class
class Synthetic:
    cube: Path
    truth: Path  # with a class for every pixel, so that every anchor is answered
    surveyed: Path  # the truth only where Indian Pines has one
    pixels: int


def mirrored(count: int, size: int) -> np.ndarray:
    return np.pad(np.arange(size), (0, max(count - size, 0)), "symmetric")[:count]


def _filled(classes: np.ndarray) -> np.ndarray:
    """Unlabelled ground takes the nearest class."""
    return classes[tuple(distance_transform_edt(classes == 0, return_distances=False, return_indices=True))]


def drawn_map() -> np.ndarray:
    """Sea, land and cloud, cut from two fractal surfaces."""
    random, (lines, samples) = np.random.default_rng(0), SIZES["fine"]
    frequency = np.hypot(*np.meshgrid(np.fft.rfftfreq(samples), np.fft.fftfreq(lines)))
    frequency[0, 0] = np.inf
    ground, sky = (
        np.fft.irfft2(np.fft.rfft2(random.standard_normal((lines, samples))) / frequency**_ROUGHNESS) for _ in range(2)
    )
    return np.where(sky > np.quantile(sky, 2 / 3), 3, 1 + (ground > np.median(ground))).astype(np.uint8)


def read_map(path: Path) -> np.ndarray:
    return open_truth(path, None).classes


def make(folder: Path, name: str, length: float = 1.0, cut_by: np.ndarray | None = None) -> Synthetic:
    """`sea` is one spectrum throughout, the worst case for a search of neighbours.

    In `fine`, each class of the map `cut_by` shows other fields, so the map's boundaries are added to theirs.
    """
    lines, samples = max(round(SIZES[name][0] * length), 1), SIZES[name][1]
    scene, truth = (np.load(path) for path in indian_pines.paths())
    scene = scene[..., np.linspace(0, scene.shape[2] - 1, BANDS).astype(int)].astype(np.float32)
    if name == "sea":
        scene[:] = scene.min(axis=(0, 1))
    shift = np.zeros((1, 1), int)
    if name == "fine":
        classes = drawn_map() if cut_by is None else _filled(cut_by)
        shift = _FIELD_SHIFT * classes[mirrored(lines, len(classes))][:, mirrored(samples, classes.shape[1])].astype(
            int
        )
    line, sample = np.indices((lines, samples)) + shift
    down, across = mirrored(line.max() + 1, len(scene))[line], mirrored(sample.max() + 1, scene.shape[1])[sample]
    cube, filled, surveyed = (folder / f"synthetic-{name}-{lines}{part}.npy" for part in ("", "-truth", "-surveyed"))
    made = Synthetic(cube, filled, surveyed, lines * samples)
    np.save(made.surveyed, truth[down, across].astype(np.uint8))
    np.save(made.truth, _filled(truth)[down, across].astype(np.uint8))
    random = np.random.default_rng(0)
    with made.cube.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<u2", "fortran_order": False, "shape": (lines, samples, BANDS)}
        )
        for pixels in zip(down, across, strict=True):
            noisy = scene[pixels] + NOISE * random.standard_normal((samples, BANDS), np.float32)
            file.write(noisy.round().clip(0, 65535).astype("<u2").tobytes())
    return made


def as_hypso_folder(cube: Cube, folder: Path) -> Path:
    """As the satellite stores a capture, with its bands from red to blue."""
    (folder / "hsi0").mkdir(parents=True)
    lines, samples, bands = cube.shape
    (folder / CONFIG).write_text(
        f"frame_count = {lines}\nrow_count = {samples}\ncolumn_count = {bands * BINNING}\nbin_factor = {BINNING}\n"
    )
    with (folder / "hsi0" / "binned_cube.bip").open("wb") as file:
        for start, stop in cube.chunks():
            file.write(cube[start:stop][..., ::-1].astype("<u2").tobytes())
    return folder


def drawn_calibration(samples: int) -> Calibration:
    """With as much smile as HYPSO-1's, 0.4 of a band at the edges, and its four dead bands."""
    across = np.linspace(-1, 1, samples)[:, None]
    gain = (1 + 0.2 * across**2) * np.random.default_rng(0).normal(1, 0.02, (samples, BANDS))
    gain[:, :4] = 0
    wavelengths = np.linspace(388, 800, BANDS) + 1.3 * across**2
    return make_calibration(gain, np.full(gain.shape, 8.0 * BINNING), wavelengths)

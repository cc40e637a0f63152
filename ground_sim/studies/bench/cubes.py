"""Synthetic captures of HYPSO's size: Indian Pines mirrored to fill the frame, with fresh noise."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import distance_transform_edt

from ground_sim.inputs import indian_pines

BANDS = 120
NOISE = 12.0  # counts; about the instrument's own, and enough that no pixel repeats
ANCHORS, CLASSES = 80, 16
SIZES = {"nominal": (956, 684), "wide": (598, 1092), "sea": (956, 684)}


@dataclass(frozen=True)
class Synthetic:
    cube: Path
    truth: Path
    pixels: int


def _mirrored(count: int, size: int) -> np.ndarray:
    return np.pad(np.arange(size), (0, max(count - size, 0)), "symmetric")[:count]


def make(folder: Path, name: str, length: float = 1.0) -> Synthetic:
    """`sea` is one spectrum throughout, the worst case for a search of neighbours."""
    lines, samples = max(round(SIZES[name][0] * length), 1), SIZES[name][1]
    scene, truth = (np.load(path) for path in indian_pines.paths())
    scene = scene[..., np.linspace(0, scene.shape[2] - 1, BANDS).astype(int)].astype(np.float32)
    if name == "sea":
        scene[:] = scene.min(axis=(0, 1))
    # Unlabelled ground takes the nearest field's class, so that every anchor is answered.
    truth = truth[tuple(distance_transform_edt(truth == 0, return_distances=False, return_indices=True))]
    down, across = _mirrored(lines, len(scene)), _mirrored(samples, scene.shape[1])
    made = Synthetic(
        folder / f"synthetic-{name}-{lines}.npy", folder / f"synthetic-{name}-{lines}-truth.npy", lines * samples
    )
    np.save(made.truth, truth[down][:, across].astype(np.uint8))
    random = np.random.default_rng(0)
    with made.cube.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<u2", "fortran_order": False, "shape": (lines, samples, BANDS)}
        )
        for line in down:
            noisy = scene[line, across] + NOISE * random.standard_normal((samples, BANDS), np.float32)
            file.write(noisy.round().clip(0, 65535).astype("<u2").tobytes())
    return made

"""`anchorline train`, as a whole process, on dense truths."""

import time
from itertools import cycle, islice

import numpy as np

from ground_sim.inputs import open_cube
from ground_sim.simulation.light import in_new_light
from ground_sim.studies.bench.cubes import Synthetic
from ground_sim.studies.bench.flights import NEXT_LIGHT, Figures
from ground_sim.studies.bench.measure import peak_kib_of

LIGHTS = 4  # further captures repeat these, to spare the disk


def trained_model(scene: Synthetic, captures: int) -> tuple[bytes, Figures]:
    """Each capture is the scene in one of a few lights."""
    cubes, out = [scene.cube.with_name(f"light-{n}.npy") for n in range(LIGHTS)], scene.cube.with_name("trained")
    for seed, path in enumerate(cubes, NEXT_LIGHT + 1):
        if not path.exists():
            np.save(path, in_new_light(open_cube(scene.cube), seed)[:])
    words = ["train", *islice(cycle(cubes), captures), "--labels", *[scene.truth] * captures, "--out", out]
    started = time.perf_counter()
    peak = peak_kib_of(*words)
    seconds, model = time.perf_counter() - started, (out / "model.bin").read_bytes()
    return model, {"seconds": seconds, "peak memory, MiB": peak / 1024, "model bytes": len(model)}

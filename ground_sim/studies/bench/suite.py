"""Runs the chosen measurements in turn."""

import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

from ground_sim.studies.bench import cubes, measure
from ground_sim.studies.bench.measure import Figures

LONGER = 10


def run(scenes: Collection[str], parts: Collection[str], length: float) -> Iterator[tuple[str, Figures]]:
    """`peers`, `paced`, `uplink` and `scaling` use the nominal scene alone."""
    for name in scenes:
        with tempfile.TemporaryDirectory(prefix="anchorline-") as temporary:
            folder = Path(temporary)
            scene = cubes.make(folder, name, length)
            surveyed = measure.fly(scene)
            model, host = surveyed.model or b"", measure.on_host(surveyed)
            if "host" in parts:
                yield f"{name}, survey, host", host
                yield f"{name}, live, host", measure.on_host(measure.fly(scene, model))
            if "board" in parts:
                yield f"{name}, survey, emulated board", measure.on_board(scene)
                yield f"{name}, live, emulated board", measure.on_board(scene, model)
            if name != "nominal":
                continue
            if "peers" in parts:
                yield "nominal, beside the peers", measure.against_peers(scene)
            if "paced" in parts:
                yield "nominal, live, paced", measure.first_strip(scene, model)
                yield "nominal, two surveys, paced", measure.back_to_back(scene, folder)
            if "uplink" in parts:
                (link := folder / "uplink").mkdir()
                yield "nominal, its model up a radio of 9,600 bit/s", measure.uplink(model, link)
            if "scaling" in parts:
                long = measure.on_host(measure.fly(cubes.make(folder, name, LONGER * length)))
                ratios = {"times the memory": "peak memory, MiB", "times the seconds": "processing seconds"}
                yield (
                    f"nominal, {LONGER} times the lines",
                    {ratio: long[key] / host[key] for ratio, key in ratios.items()},
                )

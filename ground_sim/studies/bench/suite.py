"""Runs the chosen measurements in turn."""

import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from ground_sim.studies.bench import cubes, extracts, flights, footprint, instructions, measure, mission, training
from ground_sim.studies.bench.cubes import Synthetic
from ground_sim.studies.bench.flights import Figures, fly

LONGER, SHORTER = 10, 4
SPACES = "spectral", "mnf", "pca"

Titled = Iterator[tuple[str, Figures]]


def run(
    scenes: Collection[str], parts: Collection[str], length: float, cut_by: np.ndarray | None, maps: list[np.ndarray]
) -> Titled:
    """`host` and `board` use every scene, `codec` the `maps`, `mission` none, and the rest the nominal scene."""
    for name in scenes if set(parts) - {"codec", "mission"} else ():
        with tempfile.TemporaryDirectory(prefix="anchorline-") as temporary:
            scene = cubes.make(Path(temporary), name, length, cut_by)
            surveyed = fly(scene)
            model, host = surveyed.model or b"", measure.on_host(surveyed)
            if "host" in parts:
                yield f"{name}, survey, host", host
                yield f"{name}, live, host", measure.on_host(fly(scene, model))
            if "board" in parts:
                by_stage = name == "nominal"
                yield f"{name}, survey, emulated board", instructions.of_the_payload(scene, by_stage=by_stage)
                yield f"{name}, live, emulated board", instructions.of_the_payload(scene, model, by_stage=by_stage)
            if name == "nominal":
                if "extracts" in parts:
                    yield "extracts", extracts.of_their_size(scene, cubes.drawn_map() if cut_by is None else cut_by)
                yield from _on_the_board(scene, model, parts, length)
                yield from _on_the_host(scene, model, parts, length, host)
    if "mission" in parts:
        yield from mission.as_it_grows(length)
    if "codec" in parts:
        yield (
            f"the codec, on {'your maps' if maps else 'a drawn map'}",
            footprint.of_the_codec(maps or [cubes.drawn_map()]),
        )


def _on_the_board(scene: Synthetic, model: bytes, parts: Collection[str], length: float) -> Titled:
    folder = scene.cube.parent
    if "process" in parts:
        yield "nominal, --process with a model, emulated board", instructions.of_one_shot(scene, model)
        yield "nominal, --process with nothing, emulated board", instructions.of_one_shot(scene)
    if "models" in parts:
        for space in SPACES:
            yield f"nominal, live in {space}", instructions.of_the_payload(scene, flights.model_in(scene, space))
        yield "nominal, live with the whole solve", instructions.of_the_payload(scene, model, solve="whole")
        yield "nominal, live with a calibration", instructions.of_the_payload(scene, *flights.calibrated_model(scene))
        extended = flights.extended_model(scene, model)
        yield (
            f"nominal, live with a model of {flights.EXTENSIONS} captures",
            instructions.of_the_payload(scene, extended),
        )
        trained = training.trained_model(scene, training.LIGHTS)[0]
        yield "nominal, live with a trained model", instructions.of_the_payload(scene, trained)
    if "coder" in parts:
        yield "the CCSDS 123 coder, emulated board", extracts.of_the_coder(scene)
        yield "nominal, all of it extracted, emulated board", extracts.of_a_whole_cube(scene)
    if "bundle" in parts or "memory" in parts:
        yield "the bundle", footprint.of_the_bundle(folder / "bundle")
    if "memory" in parts:
        yield "nominal, whole board", footprint.on_the_whole_board(scene, model, folder / "bundle")
        short = cubes.make(folder, "nominal", length / SHORTER)
        yield (
            f"nominal, 1/{SHORTER} of the lines, whole board",
            footprint.on_the_whole_board(short, model, folder / "bundle"),
        )


def _on_the_host(scene: Synthetic, model: bytes, parts: Collection[str], length: float, host: Figures) -> Titled:
    folder = scene.cube.parent
    if "peers" in parts:
        yield "nominal, beside the peers", measure.against_peers(scene)
    if "paced" in parts:
        yield "nominal, live, paced", measure.first_strip(scene, model)
        yield "nominal, two surveys, paced", measure.back_to_back(scene, folder)
    if "uplink" in parts:
        (link := folder / "uplink").mkdir()
        yield "nominal, its model up a radio of 9,600 bit/s", measure.uplink(model, link)
    if "training" in parts:
        for count in (2, 20):
            yield f"training on {count} nominal captures", training.trained_model(scene, count)[1]
    if "scaling" in parts:
        long = measure.on_host(fly(cubes.make(folder, "nominal", LONGER * length)))
        ratios = {"times the memory": "peak memory, MiB", "times the seconds": "processing seconds"}
        yield f"nominal, {LONGER} times the lines", {ratio: long[key] / host[key] for ratio, key in ratios.items()}

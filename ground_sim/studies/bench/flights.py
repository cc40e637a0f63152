"""Flying a synthetic capture, and the models that it is flown with."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flight_app.classifier.common.streams import ArraySource, MemoryScratch, Workers
from flight_app.classifier.model.file import dump_model
from flight_app.classifier.model.model import fit_model
from flight_app.classifier.sensor.calibration import dump_calibration
from flight_app.classifier.sensor.observation import observe
from flight_app.classifier.settings import Settings
from flight_app.classifier.survey import Survey
from flight_app.inputs.files import read_calibration
from flight_app.protocol import dictionary as d
from ground_sim.inputs import Cube, open_cube
from ground_sim.inputs.method import Method
from ground_sim.results.outcome import Outcome
from ground_sim.simulation import direct
from ground_sim.simulation.instrument import through_instrument
from ground_sim.simulation.light import in_new_light
from ground_sim.simulation.simulate import Conditions, simulate
from ground_sim.studies.bench import cubes
from ground_sim.studies.bench.cubes import ANCHORS, CLASSES, Synthetic

Figures = dict[str, Any]

NEXT_LIGHT = 1  # the seed of the light in which a model meets its scene again
EXTENSIONS = 19
_SETTINGS = Settings(ANCHORS, CLASSES)
_FLIGHT_BUDGET = {"memory_budget": d.PARAMETERS["memory_budget"].default or 0}


def fly(
    scene: Synthetic,
    model: bytes | None = None,
    calibration: Path | None = None,
    solve: str = "fast",
    **conditions: Any,
) -> Outcome:
    """A survey with its labels, or with `model` a live capture in other light, within the flight's memory budget."""
    settings = replace(_SETTINGS, solve=solve)
    method, camera = Method(settings, truth=np.load(scene.truth)), []
    if model:
        method, camera = Method(settings, model=model), [f"--light={NEXT_LIGHT}"]
    if calibration:
        method = replace(method, calibration=read_calibration(calibration))
        camera.append(f"--instrument={calibration}")
    flown, recording = Conditions(parameters=_FLIGHT_BUDGET, **conditions), scene.cube.with_name("downlink.bin")
    return simulate(open_cube(scene.cube), [*camera, str(scene.cube)], method, flown, recording)


def next_capture(scene: Synthetic) -> Path:
    """The scene in other light, as a HYPSO folder."""
    folder = scene.cube.with_suffix(".hypso")
    return folder if folder.exists() else cubes.as_hypso_folder(in_new_light(open_cube(scene.cube), NEXT_LIGHT), folder)


def _taught(cube: Cube, truth: np.ndarray, settings: Settings = _SETTINGS, **method: Any) -> bytes:
    return direct.classify(cube, Method(settings, truth=truth, **method)).model or b""


def model_in(scene: Synthetic, space: str) -> bytes:
    """A model in that space, whichever would suit the labels best."""
    cube, truth = open_cube(scene.cube), np.load(scene.truth)
    settings = replace(_SETTINGS, features={"pca": "pca", "mnf": "pixel"}.get(space, "auto"))
    with closing(Workers()) as workers:
        survey = Survey(observe(ArraySource(cube), cube.metadata, None), MemoryScratch(), workers, settings)
        examples = survey.examples(np.column_stack([survey.proposed, truth[tuple(survey.proposed.T)]]))[0]
    chosen = next(each for each in survey.spaces.for_classes if each.name == space)
    return dump_model(fit_model(survey.basis, survey.reference, settings.uses_neighbours, chosen, examples))


def calibrated_model(scene: Synthetic) -> tuple[bytes, Path]:
    cube, path = open_cube(scene.cube), scene.cube.with_name("calibration.npz")
    path.write_bytes(dump_calibration(tables := cubes.drawn_calibration(cube.shape[1])))
    return _taught(through_instrument(cube, tables), np.load(scene.truth), calibration=tables), path


def extended_model(scene: Synthetic, model: bytes) -> bytes:
    """Each further capture is the scene's first 145 lines in a light of its own, with 80 labels."""
    cube, truth = open_cube(scene.cube), np.load(scene.truth)[:145]
    part = replace(cube, shape=(len(truth), *cube.shape[1:]))
    for seed in range(1, EXTENSIONS):
        model = _taught(in_new_light(part, NEXT_LIGHT + seed), truth, replace(_SETTINGS, seed=seed), model=model)
    return model

"""What a rehearsal flies: its captures, and the model that was taught before the day."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flight_app import classify
from flight_app.base.value_class import value_class
from flight_app.classifier.model.file import load_model
from flight_app.rules import Rule, parse_rules
from ground_sim.inputs import Cube
from ground_sim.simulation.light import in_new_light
from ground_sim.simulation.sky import draw_sky, own_sky, under_sky
from ground_sim.simulation.swaths import swath
from ground_sim.simulation.weather import cloud_depth, in_bloom, under_cloud, under_water

_EXTRACT_TERMS = "within 16 counts up to 15 kB"  # so that a day's extracts fit in its passes
_CLOUDY_SHARE = 0.4  # of the captures
_GROUND_CLASSES, _TEACHING_COVER, _LABELS_A_CLASS = 4, 0.3, 8
_CLOUD = 254
_REGION = (62, -4, 185), (68, 14, 215)  # the least and most latitude, longitude and heading: the Norwegian Sea
# What the model was not taught: how it is drawn, the share that it covers, and when in the day it comes, twice.
_SURPRISES = {"Water": (under_water, 0.5, (0.1, 0.8)), "Bloom": (in_bloom, 0.15, (0.25, 0.95))}


@value_class
class Scene:
    name: str
    cube: Cube
    truth: np.ndarray | None = None
    names: dict[int, str] | None = None


@value_class
class Take:
    cube: Cube
    is_cloudy: bool
    surprise: str  # the name of what the model was not taught, if it shows any
    names: np.ndarray  # (lines, samples): what an analyst would call each pixel; empty where they could not say


def teach(scenes: list[Scene], seed: int) -> bytes:
    """A model of cloud and ground, over the scenes that have the first one's bands.

    Where there is no ground truth, the classes of ground are clusters, and so the labels are model-labelled.
    """
    model, random = None, np.random.default_rng(seed)
    for number, scene in enumerate(each for each in scenes if each.cube.shape[2] == scenes[0].cube.shape[2]):
        truth, names = scene.truth, scene.names or {}
        if truth is None:
            truth = classify(scene.cube, classes=_GROUND_CLASSES, seed=seed).labels
            names = {n: f"Ground {_GROUND_CLASSES * number + n}" for n in range(1, _GROUND_CLASSES + 1)}
        depth = cloud_depth(scene.cube.shape, _TEACHING_COVER, seed)
        truth = np.where(depth > 0, _CLOUD, truth)
        present = np.unique(truth[truth > 0])
        pixels = np.concatenate([random.permutation(np.argwhere(truth == n))[:_LABELS_A_CLASS] for n in present])
        model = classify(
            under_cloud(scene.cube, depth),
            labels=np.column_stack([pixels, truth[tuple(pixels.T)]]),
            names={n: names.get(n, "Cloud") for n in present.tolist()},
            extend=model,
            capture=scene.cube.metadata.as_map() | {"sun_zenith": own_sky(scene.cube).sun},
            seed=seed,
        ).model
    assert model
    return model


def own_rules(scene: Scene, model: bytes) -> tuple[Rule, ...]:
    """They keep to a budget: only the summary of a cloudy capture, and a little of the commonest class of ground."""
    names, labels = load_model(model).names, classify(scene.cube, model=model).labels
    commonest = max((n for n in names if names[n] != "Cloud"), key=lambda n: np.count_nonzero(labels == n))
    extract = f"extract {names[commonest]} and unknown {_EXTRACT_TERMS}, "
    return parse_rules(
        [
            "good fit and more than 60 % Cloud: low priority, send summary only, cube may go",
            f"more than 10 % novel: high priority, keep it, extract novel {_EXTRACT_TERMS}",
            "poor fit: high priority, cube may go once delivered",  # last to go; kept, they fill the disk
            f"otherwise: {extract}cube may go once delivered",
        ]
    )


def takes(scenes: list[Scene], count: int, seed: int, real_skies: bool) -> Iterator[Take]:
    """Each in other light and weather. They say no time, so that the payload's clock must date them.

    A scene that has no place is given one.
    """
    random = np.random.default_rng([seed, 1])
    is_cloudy = random.permutation(count) < _CLOUDY_SHARE * count
    clear = [number for number in np.flatnonzero(~is_cloudy).tolist() if number % len(scenes) == 0]
    times = ((when, name) for name, (*_, both) in reversed(_SURPRISES.items()) for when in both if len(clear) > 2)
    surprises = {clear[int(when * len(clear))]: name for when, name in times}
    for number in range(count):
        scene, weather = scenes[number % len(scenes)], 1000 * (seed + 1) + number
        cover = random.uniform(0.7, 0.95) if is_cloudy[number] else max(random.uniform(-0.15, 0.4), 0)
        cube, names = scene.cube, _names_of_the_ground(scene)
        if surprise := surprises.get(number, ""):
            draw, share, _ = _SURPRISES[surprise]
            depth, cover = cloud_depth(cube.shape, share, weather + 500), 0
            cube, names[depth > 0] = draw(cube, depth), surprise
        cloud = cloud_depth(cube.shape, cover, weather)
        cube, names[cloud > 0] = under_cloud(cube, cloud), "Cloud"
        cube = under_sky(cube, draw_sky(weather)) if real_skies else in_new_light(cube, weather)
        known = {key: value for key, value in cube.capture.items() if key != "time"}
        if not cube.georeference:
            where = np.random.default_rng([seed, 2, number]).uniform(*_REGION)
            known |= {"control_points": swath(cube.shape, *where), "place": None}
        yield Take(replace(cube, capture=known | {"name": scene.name}), bool(is_cloudy[number]), surprise, names)


def _names_of_the_ground(scene: Scene) -> np.ndarray:
    names = np.array([(scene.names or {}).get(number, "") for number in range(256)], object)
    return names[np.zeros(scene.cube.shape[:2], int) if scene.truth is None else scene.truth]

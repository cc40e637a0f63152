"""Ground that a model was taught, and the same with a bloom and a ship that it was not."""

import functools

import numpy as np

from flight_app import classify
from tests.support.scenes import fields, some_labels

GROUND, TRUTH = fields(lines=130, samples=80)
BLOOM, SHIP = np.hypot(*(np.indices(TRUTH.shape) - np.array([62, 30])[:, None, None])) < 19, (7, 70)
_PLACE = np.linspace(0, 1, GROUND.shape[2])
IN_BLOOM = GROUND + (BLOOM[..., None] * 450 * np.exp(-np.square((_PLACE - 0.4) / 0.08))).astype(np.uint16)
IN_BLOOM[SHIP] += (900 * _PLACE).astype(np.uint16)


@functools.cache
def taught():
    return classify(GROUND, labels=some_labels(TRUTH, each=5), names={1: "Sea", 2: "Land"}).model

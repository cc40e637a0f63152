"""A capture whose sea depends on its labels, and what of it has come down."""

import functools
import json

import numpy as np
import spectral

from flight_app import classify
from tests.support.scenes import fields, some_labels

COAST, FIELDS = fields(lines=100, samples=80, classes=5)
NAMES = {1: "Sea", 2: "Land"}


def labels_with(*sea):
    """Those fields are called sea, and the others land."""
    rows = some_labels(FIELDS)
    rows[:, 2] = np.where(np.isin(rows[:, 2], sea), 1, 2)
    return rows


@functools.cache
def model_of(*sea):
    return classify(COAST, labels=labels_with(*sea), names=NAMES).model


def extracts_in(mission, capture=1):
    found = {path.parent: json.loads(path.read_bytes()) for path in mission.glob("*/extract.json")}
    return {folder: each for folder, each in sorted(found.items()) if each["capture"] == capture}


def times_down(mission, capture=1, cube=COAST):
    """For each pixel, the whole extracts that have it. Checks that they are exact."""
    times = np.zeros(cube.shape[:2], int)
    for folder in (folder for folder, each in extracts_in(mission, capture).items() if each["state"] == "whole"):
        image = spectral.open_image(str(folder / "extract.hdr"))
        counts = image.open_memmap()
        is_sent = counts[..., 0] != int(image.metadata["data ignore value"])
        assert np.array_equal(counts[is_sent], cube[is_sent])
        times += is_sent
    return times


def room_for(count):
    return {"capture_quota": count * COAST.nbytes // 1024 + 1}

"""The public scenes by name, and the protocol by which they are scored."""

from functools import cache

import numpy as np

from flight_app import classify
from ground_sim.inputs import indian_pines
from tests.support.scenes import analyst

OLDER = ("indian_pines", "jasper", "pavia_pixels", "botswana_pixels")
NEWER = ("cloud_sentinel2", "cloud_landsat7", "enmap_potsdam", "slovenia_2")


@cache
def scene(data, name):
    """A cube and its truth, which may be None."""
    if archives := list(data.glob(f"**/{name}.npz")):
        with np.load(archives[0]) as arrays:
            return arrays["cube"], arrays.get("truth")
    paths = (data / "scenes" / f"{name}{ending}.npy" for ending in ("", "_truth"))
    cube, truth = map(np.load, indian_pines.paths() if name == "indian_pines" else paths)
    return np.ascontiguousarray(cube), truth.astype(np.uint8)


def teach(cube, truth, seed, each=5, anchors=None, **options):
    anchors = anchors or each * len(np.unique(truth[truth > 0]))
    return classify(cube, labels=analyst(truth), anchors=anchors, anchor_mask=truth, seed=seed, **options)


def accuracy(labels, truth):
    return np.mean(labels[truth > 0] == truth[truth > 0])


def show(name, figure):
    print(f"\n{name}: {figure:.4f}", end=" ")
    return figure

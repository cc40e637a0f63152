"""The first anchors: pixels typical of the scene, of its small things, and of its saturated regions."""

import numpy as np

from flight_app.classifier.anchors.candidates import Candidates, Pixels
from flight_app.classifier.anchors.small_objects import Oddness
from flight_app.classifier.common import grouping
from flight_app.classifier.features.basis import SPECTRUM
from flight_app.classifier.features.spaces import Space, Spaces

CLIPPED_ANCHORS = 3  # saturated regions show little, however wide they are
SMALL_SHARE = 0.45  # of the anchors, at most, go to small things
KEPT_FOR_SCENE = 30  # and never any of the first so many
FIELDS_COVERED = 0.17  # of the variance, left within the groups


def as_fields(space: Space | None, rows: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray | None:
    """The rows in `count` groups of like context; None if the scene is too fine-grained for so few."""
    if space is None:
        return None
    x = space.embed(rows)
    group = grouping.divide(x, count, random)
    return group if grouping.unexplained(x, group) < FIELDS_COVERED else None


def propose(
    candidates: Candidates, spaces: Spaces, oddness: Oddness | None, count: int, randoms: list[np.random.Generator]
) -> np.ndarray:
    """Pixel numbers (≤ count,), rising. `randoms` are two generators."""
    ordinary = candidates.fair.joined(candidates.odd)
    for_clipped = min(max(round(candidates.clipped_share * count), int(count > 1)), CLIPPED_ANCHORS)
    chosen = _typical_clipped(candidates.clipped, max(for_clipped, count - len(ordinary)), randoms[0])
    if oddness:
        for_small = int(oddness.prominence * min(SMALL_SHARE * count, count - KEPT_FOR_SCENE))
        chosen = np.r_[chosen, _small_things(ordinary, oddness, for_small, randoms[0])]
    if count > len(chosen):
        chosen = np.union1d(chosen, _typical(candidates.fair, ordinary, spaces, count - len(chosen), randoms))
    # A scene may have fewer distinct spectra than anchors.
    others = np.setdiff1d(ordinary.numbers, chosen)
    return np.sort(np.r_[chosen, others[np.argsort(randoms[0].random(len(others)))[: count - len(chosen)]]])


def _typical(fair: Pixels, all_: Pixels, spaces: Spaces, count: int, randoms: list[np.random.Generator]) -> np.ndarray:
    space, group = spaces.for_fields, as_fields(spaces.for_fields, fair.rows, count, randoms[1])
    if space is None or group is None:
        space = spaces.for_anchors
        group = grouping.divide(space.embed(fair.rows), count, randoms[0])
    typical = np.searchsorted(all_.numbers, fair.numbers[grouping.typical_members(space.embed(fair.rows), group)])
    return all_.numbers[grouping.cover_strays(all_.rows[:, SPECTRUM], space.embed(all_.rows), typical)]


def _small_things(pixels: Pixels, oddness: Oddness, count: int, random: np.random.Generator) -> np.ndarray:
    odd = np.flatnonzero(oddness(pixels.rows) > oddness.threshold)
    if count <= 0 or not len(odd):
        return pixels.numbers[:0]
    x = oddness.embed(pixels.rows[odd])
    return pixels.numbers[odd[grouping.typical_members(x, grouping.divide(x, count, random))]]


def _typical_clipped(clipped: Pixels, count: int, random: np.random.Generator) -> np.ndarray:
    if not count or not len(clipped):
        return clipped.numbers[:0]
    x = clipped.rows[:, SPECTRUM]
    typical = grouping.typical_members(x, grouping.kmeans(x, count, random))
    return clipped.numbers[grouping.top_up(typical, len(x), count, random)]

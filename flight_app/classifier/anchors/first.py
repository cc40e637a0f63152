"""The first anchors. As in the paper, each is the real pixel nearest a centre of k-means.

A few are set aside for what k-means would pass over: saturated regions, small objects, stray spectra and
small materials.
"""

import numpy as np

from flight_app import kernels
from flight_app.base.arithmetic import ceil_div
from flight_app.classifier.anchors.candidates import Candidates, Pixels
from flight_app.classifier.anchors.small_objects import ObjectFinder
from flight_app.classifier.common import grouping
from flight_app.classifier.features.basis import SPECTRUM
from flight_app.classifier.features.spaces import Spaces

CLIPPED_ANCHORS = 3  # saturated regions show little, however wide they are
OBJECT_SHARE = 0.45  # of the anchors, at most, go to small objects
KEPT_FOR_SCENE = 30  # and never any of the first so many
ANCHORS_A_STRAY = 8  # at least; a small material counts as a stray
STRAY_GAP = 12.0  # times the usual distance to an anchor
# A small material gets an anchor if that closes as much of the gaps in direction as so many anchors leave. Without any,
# a class of 1 to 6 % has none a quarter of the time; at 4 it seldom has none, and at 1 Indian Pines loses 0.004.
MATERIAL_WORTH = 3.0
WORST_SERVED, MATERIALS = 0.1, 8  # it is sought among that share of the pixels, in so many groups
COMPRESSION = 0.12, 0.3  # power and offset; with twice the power, dark water gets too few anchors
LEFT_IN_FIELDS = 0.17  # of the variance, within the groups; a scene that leaves more is not a few large fields


def as_fields(spaces: Spaces, rows: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray | None:
    """The rows in `count` groups of like context; None if the scene is too fine-grained for so few."""
    if spaces.fields is None:
        return None
    x = spaces.fields.embed(rows)
    group = grouping.divide(x, count, random)
    return group if grouping.unexplained(x, group) < LEFT_IN_FIELDS else None


def propose(
    candidates: Candidates, spaces: Spaces, objects: ObjectFinder | None, count: int, random: np.random.Generator
) -> np.ndarray:
    """Pixel numbers (≤ count,), rising."""
    ordinary = candidates.fair.joined(candidates.outliers)
    for_clipped = min(max(round(candidates.clipped_share * count), int(count > 1)), CLIPPED_ANCHORS)
    chosen = _of_clipped(candidates.clipped, max(for_clipped, count - len(ordinary)), random)
    if objects:
        for_objects = int(objects.prominence * min(OBJECT_SHARE * count, count - KEPT_FOR_SCENE))
        chosen = np.r_[chosen, _of_objects(ordinary, objects, for_objects, random)]
    if count > len(chosen):
        chosen = np.union1d(chosen, _of_the_scene(candidates.fair, ordinary, spaces, count - len(chosen), random))
    return np.sort(_topped_up(chosen, ordinary.numbers, count, random))


def _of_the_scene(
    fair: Pixels, ordinary: Pixels, spaces: Spaces, count: int, random: np.random.Generator
) -> np.ndarray:
    group = as_fields(spaces, fair.rows, count, random)
    if spaces.fields and group is not None:
        x = spaces.fields.embed(fair.rows)
    else:
        x = grouping.compressed(spaces.for_anchors.embed(fair.rows), *COMPRESSION)
        group = grouping.divide(x, count, random)
    typical = grouping.typical_members(x, group)
    chosen = np.searchsorted(ordinary.numbers, fair.numbers[typical])
    most = ceil_div(len(chosen) - 1, ANCHORS_A_STRAY)
    strays = _strays(ordinary.rows[:, SPECTRUM], chosen, most)
    served = spaces.directions.embed(ordinary.rows[np.r_[chosen, strays]])
    small = _small_materials(spaces.directions.embed(fair.rows), served, most - len(strays), random)
    strays = np.r_[strays, np.searchsorted(ordinary.numbers, fair.numbers[small])]
    kept = _most_needed(x[typical], np.bincount(group), min(len(typical), count - len(strays)))
    return ordinary.numbers[np.r_[chosen[kept], strays]]


def _strays(spectra: np.ndarray, anchors: np.ndarray, most: int) -> np.ndarray:
    """The rows that are far from every anchor, however rare, the farthest first."""
    gap = grouping.nearest(spectra, kernels.Distances(spectra[anchors]))[1][:, 0]
    far = max(STRAY_GAP**2 * np.median(gap), grouping.total_variance(spectra) / 2, 1e-6)
    strays: list[int] = []
    while len(strays) < most and gap.max() > far:
        strays.append(int(gap.argmax()))
        gap = np.minimum(gap, kernels.Distances(spectra[strays[-1:]])(spectra)[:, 0])
    return np.array(strays, int)


def _small_materials(x: np.ndarray, anchors: np.ndarray, most: int, random: np.random.Generator) -> np.ndarray:
    """Typical rows of the materials whose direction no anchor has, the most needed first.

    Context blurs scattered pixels into their surroundings, and k-means spends its centres on differences of brightness.
    """
    gap = grouping.nearest(x, kernels.Distances(anchors))[1][:, 0]
    worst = np.flatnonzero(gap >= np.quantile(gap, 1 - WORST_SERVED))
    offered = worst[grouping.typical_members(x[worst], grouping.kmeans(x[worst], MATERIALS, random))]
    gaps_to = kernels.Distances(x[offered])(x).T.copy()
    found: list[int] = []
    while len(found) < most:
        gains = (gap - np.minimum(gap, gaps_to)).mean(axis=1)
        if gains.max() <= max(MATERIAL_WORTH * gap.mean() / len(anchors), 1e-6):
            break
        found.append(int(gains.argmax()))
        gap = np.minimum(gap, gaps_to[found[-1]])
    return offered[found]


def _most_needed(anchors: np.ndarray, sizes: np.ndarray, count: int) -> np.ndarray:
    """Which `count` anchors to keep. Ward's rule weighs their groups' sizes, so a large material keeps its own."""
    merged = grouping.ward(anchors, sizes, count)
    largest_first = np.argsort(-sizes, kind="stable")
    return largest_first[np.unique(merged[largest_first], return_index=True)[1]]


def _of_objects(pixels: Pixels, objects: ObjectFinder, count: int, random: np.random.Generator) -> np.ndarray:
    if count <= 0 or not len(rare := np.flatnonzero(objects.are_rare(pixels.rows))):
        return pixels.numbers[:0]
    x = objects.embed(pixels.rows[rare])
    return pixels.numbers[rare[grouping.typical_members(x, grouping.divide(x, count, random))]]


def _of_clipped(clipped: Pixels, count: int, random: np.random.Generator) -> np.ndarray:
    if not count or not len(clipped):
        return clipped.numbers[:0]
    x = clipped.rows[:, SPECTRUM]
    typical = clipped.numbers[grouping.typical_members(x, grouping.kmeans(x, count, random))]
    return _topped_up(typical, clipped.numbers, count, random)


def _topped_up(chosen: np.ndarray, available: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """With random others, since a scene may have fewer distinct spectra than anchors."""
    if len(chosen) >= count:
        return chosen
    others = np.setdiff1d(available, chosen)
    return np.r_[chosen, others[np.argsort(random.random(len(others)))[: count - len(chosen)]]]

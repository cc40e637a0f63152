"""Rows into groups: nearest points, k-means and Ward's rule."""

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.streams import spans

OVERSAMPLING = 4  # small groups, for each one that is wanted
MAX_SMALL_GROUPS = 1024
DISTANCE_CELLS = 2**18  # of a distance matrix held at once

Graph = tuple[np.ndarray, np.ndarray]  # the targets and weights of each node's edges, (nodes, edges a node)


def nearest(x: np.ndarray, to_points: kernels.Distances, k: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Indices and squared distances (n, k) of the points nearest each row of x."""
    found = [kernels.smallest(to_points(x[a:b]), k) for a, b in spans(len(x), DISTANCE_CELLS // to_points.columns)]
    return np.concatenate([index for index, _ in found]), np.concatenate([distance for _, distance in found])


def centroids(x: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Means and sizes of the groups that have members, and each row's place among those."""
    sizes = np.bincount(group)
    group = (np.cumsum(sizes > 0) - 1)[group]
    sizes = sizes[sizes > 0]
    return (kernels.group_sums(x, group, len(sizes)) / sizes[:, None]).astype(np.float32), sizes, group


def total_variance(x: np.ndarray) -> float:
    mean, _, together = centroids(x, np.zeros(len(x), int))
    return float(kernels.gaps(x, mean, together).mean())


def _lloyd(x: np.ndarray, centres: np.ndarray, rounds: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    for _ in range(rounds):
        centres, sizes, group = centroids(x, nearest(x, kernels.Distances(centres))[0][:, 0])
    return centres, sizes, group


def _seeds(x: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """k-means++, a panel of seeds at a time: far pixels are likely, so small classes get one."""
    chosen = np.array([int(random.random() * len(x))])
    newest, gap = chosen, np.full(len(x), np.inf, np.float32)
    while len(chosen) < count:
        np.minimum(gap, nearest(x, kernels.Distances(x[newest]))[1][:, 0], out=gap)
        gap[newest] = 0
        total = np.cumsum(gap, dtype=np.float64)
        if total[-1] <= 0:
            break
        draws = random.random(min(kernels.PANEL, len(chosen), count - len(chosen)))
        newest = np.unique(np.searchsorted(total, draws * total[-1], side="right"))
        chosen = np.concatenate([chosen, newest])
    return x[chosen]


def ward(centres: np.ndarray, sizes: np.ndarray, count: int, kind: np.ndarray | None = None) -> np.ndarray:
    """Merge weighted points, least added variance first, into `count` groups; gives each point's group.

    Points of different `kind` are never merged.
    """
    sizes = sizes.astype(np.float32)
    cost = kernels.Distances(centres)(centres) / np.add.outer(1 / sizes, 1 / sizes)
    np.fill_diagonal(cost, np.inf)
    if kind is not None:
        cost[kind[:, None] != kind] = np.inf
    return np.unique(kernels.ward(cost, sizes, len(centres) - count), return_inverse=True)[1]


def kmeans(x: np.ndarray, count: int, random: np.random.Generator, rounds: int = 3) -> np.ndarray:
    """Each row's group, of at most `count`."""
    return _lloyd(x, _seeds(x, count, random), rounds)[2]


def divide(x: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """k-means started from many small groups merged, which seldom leaves two fields to one centre."""
    centres, sizes, group = centroids(x, kmeans(x, max(count, min(OVERSAMPLING * count, MAX_SMALL_GROUPS)), random))
    merged = ward(centres, sizes, count)[group]
    return _lloyd(x, centroids(x, merged)[0], rounds=3)[2]


def compressed(x: np.ndarray, power: float, offset: float) -> np.ndarray:
    """x / (‖x‖² + offset)^power. k-means spends its centres on the far tails of a scene; this draws those in."""
    return x * (kernels.squared_lengths(x)[:, None] + np.float32(offset)) ** np.float32(-power)


def unexplained(x: np.ndarray, group: np.ndarray) -> float:
    """The share of the variance that lies within the groups."""
    centres, _, group = centroids(x, group)
    return float(kernels.gaps(x, centres, group).mean() / (total_variance(x) + 1e-12))


def tour(points: np.ndarray) -> np.ndarray:
    """Each point's place on a walk that starts at the outermost and always takes the nearest one left."""
    to_points, place = kernels.Distances(points), np.zeros(len(points), int)
    here, barred = int(np.square(points).sum(axis=1).argmax()), np.zeros(len(points), np.float32)
    between = to_points(points) if len(points) ** 2 <= DISTANCE_CELLS else None
    for step in range(len(points)):
        place[here], barred[here] = step, np.inf
        here = int(((to_points(points[here, None])[0] if between is None else between[here]) + barred).argmin())
    return place


def typical_members(x: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The row nearest each group's mean."""
    centres, sizes, group = centroids(x, group)
    order = np.lexsort((kernels.gaps(x, centres, group), group))
    return order[np.cumsum(sizes) - sizes]

"""Landmarks into clusters. The rank constraint cuts their graph, and a mixture then moves the borders."""

from collections.abc import Callable

import numpy as np

from flight_app import kernels
from flight_app.base.value_class import value_class
from flight_app.classifier.clustering.landmarks import Landmarks
from flight_app.classifier.clustering.mixture import Mixture
from flight_app.classifier.clustering.rank_constraint import constrain_rank, edge_costs, natural_parts, sparsest_rows
from flight_app.classifier.common.grouping import Graph, centroids, nearest, ward
from flight_app.classifier.features.basis import RESIDUAL
from flight_app.classifier.features.spaces import Space
from flight_app.classifier.settings import Tuning

MOST_CHOSEN_CLASSES = 16
CLUSTER_COST = 0.025  # the log likelihood a pixel that a further cluster must add
LEADING = 4  # principal components of the first EM; later ones favour splitting a class by its variety
FIRST_ROUNDS, SECOND_ROUNDS, COUNTING_ROUNDS = 12, 5, 3
OWN_SHAPE = 0.6  # of each cluster's covariance, in the second EM


@value_class
class Clusters:
    centres: np.ndarray  # (m, d) of the landmarks
    group: np.ndarray  # (m,) from 0, the largest first
    graph: Graph  # takes the place of W_ll in stage two
    note: str  # if they are not just as asked


def cluster(
    landmarks: Landmarks, space: Space, count: int | None, solve: str, tuning: Tuning, checkpoint: Callable[[], None]
) -> Clusters:
    """With no `count`, it is chosen. With the `whole` solve, the clusters are the rank constraint's components."""
    x, sizes = landmarks.centres, landmarks.sizes
    if _links(len(x), count or 2, tuning.links) < 2:
        note = f"{count} clusters were asked for, but the scene has only {len(x)} distinct spectra"
        no_edges = np.zeros((len(x), 0), np.int32), np.zeros((len(x), 0), np.float32)
        group = ward(x, sizes, count or MOST_CHOSEN_CLASSES)
        return Clusters(x, _largest_first(group, sizes), no_edges, note if len(x) < (count or 0) else "")

    costs, links = edge_costs(x), _links(len(x), count or 2, tuning.links)
    parts = natural_parts(x, links)
    first = 1 if space.parts[0].first_column == RESIDUAL else 0  # a length is no Gaussian
    leading = Mixture(landmarks, slice(None) if space.needs_context else slice(first, first + LEADING))
    count = count or _choose_count(landmarks, leading, parts)

    component = constrain_rank(costs, count, _links(len(x), count, links), tuning.beta, checkpoint)
    group = ward(centroids(x, component)[0], np.bincount(component, sizes), count)[component]  # if there are too many
    if solve != "whole" and parts != count:
        group = _refined(group, leading, Mixture(landmarks, slice(first, None)))

    # Eq. 21 with the clusters as F and β without bound: no edge is left between them.
    apart = group[:, None] != group
    targets, weights = sparsest_rows(costs + np.float32(100) * apart, links)
    note = f"the anchor graph has no fewer than {parts} components: the closest were merged into {count}"
    graph = targets, weights * ~np.take_along_axis(apart, targets, 1)
    return Clusters(x, _largest_first(group, sizes), graph, note if parts > count else "")


def with_saturated_regions(found: Clusters, clipped: np.ndarray, apart: bool) -> Clusters:
    """One more landmark, with no edges, for those pixels (n, d): a cluster `apart`, or in that of the nearest."""
    centre = clipped.mean(axis=0, keepdims=True)
    closest = nearest(centre, kernels.Distances(found.centres))[0][0, 0]
    group = np.r_[found.group, found.group.max() + 1 if apart else found.group[closest]]
    targets, weights = (np.pad(edges, ((0, 1), (0, 0))) for edges in found.graph)
    return Clusters(np.vstack([found.centres, centre]), group, (targets, weights), found.note)


def _links(landmarks: int, count: int, wanted: int) -> int:
    """h, so that each of `count` components can have more landmarks than that."""
    return min(wanted, landmarks // (2 * count), landmarks - 2)


def _refined(group: np.ndarray, leading: Mixture, whole: Mixture) -> np.ndarray:
    """By EM with one covariance, and then with one for each cluster. A fit that loses a cluster is passed over."""
    for mixture, rounds, own_shape in (leading, FIRST_ROUNDS, 0.0), (whole, SECOND_ROUNDS, OWN_SHAPE):
        fitted = mixture.fit(group, rounds, own_shape)[0]
        if len(np.unique(fitted)) == len(np.unique(group)):
            group = fitted
    return group


def _choose_count(landmarks: Landmarks, mixture: Mixture, parts: int) -> int:
    """As many as still add to the likelihood. Too many is the lesser fault: an analyst can merge them."""
    fewest = min(max(parts, 2), MOST_CHOSEN_CLASSES)
    counts = [count for count in range(fewest, MOST_CHOSEN_CLASSES + 1) if count < fewest + 5 or count % 2 == 0]
    starts = (ward(landmarks.centres, landmarks.sizes, count) for count in counts)
    scores = np.array([mixture.fit(start, COUNTING_ROUNDS)[1] for start in starts])
    return counts[int(np.argmax(scores - CLUSTER_COST * np.array(counts)))]


def _largest_first(group: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(-np.bincount(group, sizes), kind="stable"))[group]

"""Labels without an analyst: an anchor graph with exactly c components (constrained Laplacian rank)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from flight_app import kernels
from flight_app.classifier.anchors import centroids, ward
from flight_app.classifier.settings import Tuning

MAX_ROUNDS = 24
MOST_CHOSEN_CLASSES = 16
BANDWIDTH_RANK = 5
NO_EDGE = 1e-3

Graph = tuple[np.ndarray, np.ndarray]  # targets and weights, (nodes, edges a node)


@dataclass(frozen=True)
class Clusters:
    group: np.ndarray  # (m,) from 0, the largest first
    graph: Graph
    note: str  # empty if the graph itself has the number of components asked for


def anchors_needed(classes: int | None) -> int:
    """A component needs more anchors than a row has links; the eigenvectors cost their number cubed."""
    return min(max(208, 10 * (classes or 0)), 640)


def affinities(x: np.ndarray) -> np.ndarray:
    """W_ll (m, m): Gaussian, with each anchor's bandwidth the distance to a near neighbour."""
    squared = np.ascontiguousarray(kernels.Distances(x)(x))
    rate = 1 / np.sqrt(kernels.smallest(squared, min(BANDWIDTH_RANK + 1, len(x)))[1][:, -1] + np.float32(1e-6))
    squared *= rate
    squared *= rate[:, None]
    w = kernels.fade(squared)
    np.fill_diagonal(w, 0)
    return w


def _sparsest_rows(cost: np.ndarray, links: int) -> Graph:
    """The paper's Eq. 21: each row shares a weight of one among its `links` cheapest entries."""
    np.fill_diagonal(cost, np.inf)
    target = kernels.smallest(cost, links + 1)[0]
    least = np.take_along_axis(cost, target, axis=1)
    weight = least.max(axis=1, keepdims=True) - least[:, :links]
    weight /= weight.sum(axis=1, keepdims=True) + np.float32(1e-4)
    return target[:, :links], np.where(weight > NO_EDGE, weight, 0)


def _laplacian(graph: Graph) -> np.ndarray:
    a = np.zeros((len(graph[0]),) * 2)
    np.put_along_axis(a, graph[0], graph[1] / -2, axis=1)
    laplacian = a + a.T
    np.fill_diagonal(laplacian, -laplacian.sum(axis=1))
    return laplacian


def components(graph: Graph) -> np.ndarray:
    tails, edge = np.nonzero(graph[1])
    heads = graph[0][tails, edge]
    root = np.arange(len(graph[0]))
    while (apart := root[tails] != root[heads]).any():
        a, b = root[tails[apart]], root[heads[apart]]
        root[np.maximum(a, b)] = np.minimum(a, b)
        while (root[root] != root).any():
            root = root[root]
    return np.unique(root, return_inverse=True)[1]


def natural_parts(x: np.ndarray, links: int) -> int:
    """How many components the anchors' graph has before any is forced."""
    if len(x) < links + 2:
        return len(x)
    return int(components(_sparsest_rows(2 - 2 * affinities(x), links)).max()) + 1


def _choose_count(graph: Graph) -> int:
    """As many as the graph falls into by itself; or else, where its Laplacian's spectrum rises most steeply."""
    if (apart := int(components(graph).max()) + 1) > 1:
        return min(apart, MOST_CHOSEN_CLASSES)
    last = min(MOST_CHOSEN_CLASSES, len(graph[0]) - 1)
    values = scipy.linalg.eigh(_laplacian(graph), eigvals_only=True, subset_by_index=(0, last))
    values = values + 0.4 * values[-1]
    return 2 + int((values[2:] / values[1:-1]).argmax())


def _constrain_rank(
    cost: np.ndarray, graph: Graph, count: int, beta: float, checkpoint: Callable[[], None]
) -> Graph | None:
    """Alternate between the graph and its embedding, raising β while there are too few components and
    lowering it when there are too many. Gives the graph with the fewest that are still enough."""
    best, fewest, embedding = None, len(cost) + 1, None
    for _ in range(MAX_ROUNDS):
        checkpoint()
        found = components(graph).max() + 1
        if count <= found < fewest:
            best, fewest = graph, found
        if found < count:
            embedding = scipy.linalg.eigh(_laplacian(graph), subset_by_index=(0, count - 1))[1]
            beta *= 2
        elif found > count and embedding is not None:
            beta /= 3
        else:
            break
        graph = _sparsest_rows(cost + np.float32(beta) * kernels.Distances(embedding)(embedding), graph[0].shape[1])
    return best


def cluster(
    x: np.ndarray, sizes: np.ndarray, count: int | None, tuning: Tuning, checkpoint: Callable[[], None]
) -> Clusters:
    """Cluster anchors x (m, d), which stand for `sizes` pixels each."""
    # Every component needs more anchors than a row has links.
    links = min(tuning.links, len(x) // (2 * (count or 2)), len(x) - 2)
    graph = None
    if links >= 2:
        cost = 2 - 2 * affinities(x)
        graph = _sparsest_rows(cost.copy(), links)
        count = count or _choose_count(graph)
        graph = _constrain_rank(cost, graph, count, tuning.beta, checkpoint)
    count = count or min(len(x), MOST_CHOSEN_CLASSES)

    note = ""
    learned = graph is not None
    if graph is None:
        graph = np.zeros((len(x), 0), np.int32), np.zeros((len(x), 0), np.float32)
    group = components(graph)
    if len(x) < count:
        note = f"{count} clusters were asked for, but the scene has only {len(x)} distinct spectra"
    elif group.max() + 1 > count:
        cause = (
            f"has no fewer than {group.max() + 1} components"
            if learned
            else f"could not be cut into {count} components"
        )
        note = f"the anchor graph {cause}: the closest were merged into {count}"
        group = ward(centroids(x, group)[0], np.bincount(group, sizes), count)[group]
    rank = np.argsort(np.argsort(-np.bincount(group, sizes), kind="stable"))
    return Clusters(rank[group], graph, note)

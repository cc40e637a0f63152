"""Labels without an analyst: an anchor graph with exactly c components (constrained Laplacian rank)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from flight_app import kernels
from flight_app.classifier.clustering.mixture import Landmarks, settle
from flight_app.classifier.common.grouping import centroids, kmeans, nearest, ward
from flight_app.classifier.common.moments import Moments
from flight_app.classifier.features.basis import RESIDUAL
from flight_app.classifier.features.spaces import Space
from flight_app.classifier.settings import Tuning

MAX_ROUNDS = 24
DEGREE, SPARE_VECTORS = 10, 8
DAMPED_FROM = 1.0  # times the share of the eigenvalues that is wanted, as a share of the largest
MOST_CHOSEN_CLASSES = 16
BANDWIDTH_RANK = 5
NO_EDGE = 1e-3
LEADING = 4  # components by which cuts are compared; later ones favour splitting a class by its variety
BLUR = 3.2
OWN_SHAPE = 0.6
SETTLING_ROUNDS, REFINING_ROUNDS = 12, 5
REFINED = 6
CLUSTER_COST = 0.025  # log likelihood a pixel that a further cluster must add

Graph = tuple[np.ndarray, np.ndarray]  # targets and weights, (nodes, edges a node)


@dataclass(frozen=True)
class Clusters:
    group: np.ndarray  # (m,) from 0, the largest first
    graph: Graph
    note: str  # empty if the graph itself has the number of components asked for


def anchors_needed(classes: int | None) -> int:
    """A component needs more anchors than a row has links; the eigenvectors cost their number cubed."""
    return min(max(208, 10 * (classes or 0)), 640)


def landmarks_of(x: np.ndarray, classes: int | None, random: np.random.Generator) -> tuple[Landmarks, np.ndarray]:
    """k-means centres of rows x, and which of them each row belongs to."""
    centres, sizes, group = centroids(x, kmeans(x, anchors_needed(classes), random))
    scatter = Moments(x.shape[1])
    scatter.add(x - centres[group])
    return Landmarks(centres, sizes, scatter.covariance), group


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


def _smoothest(laplacian: np.ndarray, count: int) -> np.ndarray:
    """The `count` eigenvectors of least eigenvalue, at a fraction of what LAPACK costs on the board.

    A Chebyshev polynomial of L damps the rest of its spectrum in a few vectors; Rayleigh and Ritz then pick from those.
    """
    size, wanted = len(laplacian), count + SPARE_VECTORS
    if 2 * wanted > size:
        return np.linalg.eigh(laplacian)[1][:, :count]
    highest = 2 * laplacian.diagonal().max() + 1e-9
    lowest = min(DAMPED_FROM * wanted / size, 0.5) * highest
    step = kernels.Projection((2 * laplacian - (highest + lowest) * np.eye(size)) * (2 / (highest - lowest)))
    basis = np.random.default_rng(0).standard_normal((size, wanted))
    for _ in range(2):
        before, now = basis.T.astype(np.float32), step(basis.T) / 2
        for _ in range(DEGREE - 1):
            before, now = now, step(now) - before
        basis = np.linalg.qr(now.T.astype(np.float64))[0]
    return basis @ np.linalg.eigh(step(basis.T) @ basis)[1][:, :count]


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


def _choose_count(landmarks: Landmarks, graph: Graph) -> int:
    """As many as still add to a mixture's likelihood. Too many is the lesser fault: an analyst can merge them."""
    fewest = int(np.clip(components(graph).max() + 1, 2, MOST_CHOSEN_CLASSES))
    counts = [count for count in range(fewest, MOST_CHOSEN_CLASSES + 1) if count < fewest + 5 or count % 2 == 0]
    centres = landmarks.centres.astype(np.float32)
    gains = [settle(landmarks, ward(centres, landmarks.sizes, n), 3)[1] - CLUSTER_COST * n for n in counts]
    return counts[int(np.argmax(gains))]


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
            embedding = _smoothest(_laplacian(graph), count)
            beta *= 2
        elif found > count and embedding is not None:
            beta /= 3
        else:
            break
        graph = _sparsest_rows(cost + np.float32(beta) * kernels.Distances(embedding)(embedding), graph[0].shape[1])
    return best


def _rank_constrained(
    landmarks: Landmarks, cost: np.ndarray, count: int, links: int, beta: float, checkpoint: Callable[[], None]
) -> np.ndarray:
    """The graph's components; the closest are merged, if it has too many."""
    graph = _constrain_rank(cost, _sparsest_rows(cost.copy(), links), count, beta, checkpoint)
    group = np.arange(len(cost)) if graph is None else components(graph)
    return ward(centroids(landmarks.centres, group)[0], np.bincount(group, landmarks.sizes), count)[group]


def _plain_starts(landmarks: Landmarks, count: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Ward's and k-means' groups, in this space and in one whose leading components count for more."""
    x, sizes = landmarks.centres, landmarks.sizes
    deviations = np.sqrt(np.average(np.square(x - np.average(x, 0, sizes)), 0, sizes))
    drawn = np.repeat(np.arange(len(x)), np.ceil(4 * sizes / sizes.mean()).astype(int))
    for scaled in (x, (x * deviations / (deviations.max() + 1e-12)).astype(np.float32)):
        yield ward(scaled, sizes, count)
        for _ in range(3):
            centres = centroids(scaled[drawn], kmeans(scaled[drawn], count, random, rounds=6))[0]
            yield nearest(scaled, kernels.Distances(centres))[0][:, 0]


def _likeliest(
    landmarks: Landmarks, starts: list[np.ndarray], count: int, rounds: int, own_shape: float
) -> list[np.ndarray]:
    """The groups that the starts settle into, best first, without those that lost a cluster on the way."""
    settled = sorted((settle(landmarks, start, rounds, own_shape) for start in starts), key=lambda each: -each[1])
    return [group for group, _ in settled if len(np.unique(group)) == count]


def cluster(
    landmarks: Landmarks,
    space: Space,
    count: int | None,
    tuning: Tuning,
    random: np.random.Generator,
    checkpoint: Callable[[], None],
) -> Clusters:
    """One cut of the graph swings with its landmarks. So several are settled as mixtures, and the likeliest is kept."""
    x, sizes = landmarks.centres, landmarks.sizes
    # Every component needs more anchors than a row has links.
    links = min(tuning.links, len(x) // (2 * (count or 2)), len(x) - 2)
    if links < 2:
        wanted = count or MOST_CHOSEN_CLASSES
        note = f"{count} clusters were asked for, but the scene has only {len(x)} distinct spectra"
        no_edges = np.zeros((len(x), 0), np.int32), np.zeros((len(x), 0), np.float32)
        return Clusters(_largest_first(ward(x, sizes, wanted), sizes), no_edges, note if len(x) < (count or 0) else "")

    cost = 2 - 2 * affinities(x)
    unconstrained = _sparsest_rows(cost.copy(), links)
    first = 1 if space.parts[0].first_column == RESIDUAL else 0
    leading = landmarks.along(slice(None) if space.needs_context else slice(first, first + LEADING), BLUR)
    count = count or _choose_count(leading, unconstrained)
    group, note = components(unconstrained), ""
    parts = int(group.max()) + 1
    if parts != count:
        widths = dict.fromkeys([links, max(min(links * 3 // 2, len(x) // (2 * count)), links)])
        cuts = [_rank_constrained(landmarks, cost, count, h, tuning.beta, checkpoint) for h in widths]
        starts = [*cuts, *_plain_starts(landmarks, count, random)]
        settled = _likeliest(leading, starts, count, SETTLING_ROUNDS, 0.0)[:REFINED]
        refined = _likeliest(landmarks.along(slice(first, None), BLUR), settled, count, REFINING_ROUNDS, OWN_SHAPE)
        group = (refined or settled or cuts)[0]
    if parts > count:
        note = f"the anchor graph has no fewer than {parts} components: the closest were merged into {count}"

    # With the groups as the embedding and β without bound, no edge is left between them.
    apart = group[:, None] != group
    targets, weights = _sparsest_rows(cost + np.float32(100) * apart, links)
    return Clusters(_largest_first(group, sizes), (targets, weights * ~np.take_along_axis(apart, targets, 1)), note)


def _largest_first(group: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(-np.bincount(group, sizes), kind="stable"))[group]

"""The paper's Algorithm 2: a sparse graph A, near the landmarks' affinities W_ll, with exactly c components.

    min ‖A − W_ll‖² + γ‖A‖² + 2β Tr(Fᵀ L_A F),   rows of A sum to one, FᵀF = I    (Eq. 16, relaxing Eq. 13)

It alternates between A, by Eq. 21, and F, the c smoothest eigenvectors of A's Laplacian L_A (Eq. 22).
"""

from collections.abc import Callable

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.grouping import Graph

BANDWIDTH_RANK = 5  # a landmark's σ is the distance to its fifth nearest
NO_EDGE = 1e-3  # a weight that is only rounding
MAX_ROUNDS = 24
_DEGREE, _SPARE_VECTORS = 10, 8


def edge_costs(x: np.ndarray) -> np.ndarray:
    """(m, m): the e of Eq. 19 with β = 0, which is −2 W_ll, raised by two so that none is negative."""
    squared = np.ascontiguousarray(kernels.Distances(x)(x))
    rate = 1 / np.sqrt(kernels.smallest(squared, min(BANDWIDTH_RANK + 1, len(x)))[1][:, -1] + np.float32(1e-6))
    squared *= rate
    squared *= rate[:, None]
    costs = 2 - 2 * kernels.fade(squared)
    np.fill_diagonal(costs, np.inf)
    return costs


def sparsest_rows(costs: np.ndarray, links: int) -> Graph:
    """Eq. 21: each row shares a weight of one among its h = `links` cheapest entries."""
    targets = kernels.smallest(costs, links + 1)[0]
    least = np.take_along_axis(costs, targets, axis=1)
    weights = least.max(axis=1, keepdims=True) - least[:, :links]
    weights /= weights.sum(axis=1, keepdims=True) + np.float32(1e-4)
    return targets[:, :links], np.where(weights > NO_EDGE, weights, 0)


def constrain_rank(
    costs: np.ndarray, count: int, links: int, beta: float, checkpoint: Callable[[], None]
) -> np.ndarray:
    """Each landmark's component, in the graph with the fewest that are still `count` or more.

    No one β gives exactly that many, so it is raised while there are too few, and lowered when there are too many.
    """
    graph, embedding, best = sparsest_rows(costs, links), None, np.arange(len(costs))
    for _ in range(MAX_ROUNDS):
        checkpoint()
        component = components(graph)
        found = component.max() + 1
        if count <= found <= best.max():
            best = component
        if found < count:
            embedding, beta = _smoothest(_laplacian(graph), count), beta * 2
        elif found > count and embedding is not None:
            beta /= 3
        else:
            break
        graph = sparsest_rows(costs + np.float32(beta) * kernels.Distances(embedding)(embedding), links)
    return best


def natural_parts(x: np.ndarray, links: int) -> int:
    """How many components the graph of landmarks (m, d) has before any is forced."""
    return len(x) if len(x) < links + 2 else int(components(sparsest_rows(edge_costs(x), links)).max()) + 1


def components(graph: Graph) -> np.ndarray:
    """Each node's connected component, counted from 0."""
    tails, edge = np.nonzero(graph[1])
    heads = graph[0][tails, edge]
    root = np.arange(len(graph[0]))
    while (apart := root[tails] != root[heads]).any():
        a, b = root[tails[apart]], root[heads[apart]]
        root[np.maximum(a, b)] = np.minimum(a, b)
        while (root[root] != root).any():
            root = root[root]
    return np.unique(root, return_inverse=True)[1]


def _laplacian(graph: Graph) -> np.ndarray:
    """L_A = D_A − (A + Aᵀ) / 2"""
    a = np.zeros((len(graph[0]),) * 2)
    np.put_along_axis(a, graph[0], graph[1] / -2, axis=1)
    laplacian = a + a.T
    np.fill_diagonal(laplacian, -laplacian.sum(axis=1))
    return laplacian


def _smoothest(laplacian: np.ndarray, count: int) -> np.ndarray:
    """Eq. 22: the `count` eigenvectors of least eigenvalue, at a fraction of what LAPACK costs on the board.

    A Chebyshev polynomial of L damps the rest of its spectrum in a few vectors; Rayleigh and Ritz then pick from those.
    """
    size, wanted = len(laplacian), count + _SPARE_VECTORS
    if 2 * wanted > size:
        return np.linalg.eigh(laplacian)[1][:, :count]
    highest = 2 * laplacian.diagonal().max() + 1e-9
    lowest = min(wanted / size, 0.5) * highest
    step = kernels.Projection((2 * laplacian - (highest + lowest) * np.eye(size)) * (2 / (highest - lowest)))
    basis = np.random.default_rng(0).standard_normal((size, wanted))
    for _ in range(2):
        before, now = basis.T.astype(np.float32), step(basis.T) / 2
        for _ in range(_DEGREE - 1):
            before, now = now, step(now) - before
        basis = np.linalg.qr(now.T.astype(np.float64))[0]
    return basis @ np.linalg.eigh(step(basis.T) @ basis)[1][:, :count]

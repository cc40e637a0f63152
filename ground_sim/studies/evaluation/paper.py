"""The published algorithm, dense and literal: a baseline, and an oracle for the flight solver.

Names follow the paper. docs/method.md lists the slips in its text that are mended here.
"""

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components, laplacian
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics.pairwise import euclidean_distances
from sklearn.preprocessing import StandardScaler

from ground_sim.studies.evaluation.presets import PaperParameters

_MAX_ROUNDS = 40
_NO_EDGE = 1e-30
_MOST_CHOSEN_CLASSES = 16


def features(spectra: np.ndarray, dimensions: int) -> np.ndarray:
    """PCA of spectra (n, bands). The paper gives no scaling; here each band is standardised."""
    scaled = StandardScaler().fit_transform(spectra.astype(float))
    if not scaled.any():
        return scaled[:, :1]
    return PCA(min(dimensions, *scaled.shape), svd_solver="covariance_eigh").fit_transform(scaled)


def pick_anchors(X: np.ndarray, m: int, at_random: bool, seed: int) -> np.ndarray:
    """Rows of X: random ones, or a different one nearest each k-means centre."""
    if at_random or len(np.unique(X[:, 0])) <= m:
        return np.sort(np.random.default_rng(seed).permutation(len(X))[:m])
    chosen: list[int] = []
    for centre in KMeans(m, n_init=1, random_state=seed).fit(X).cluster_centers_:
        distance = np.square(X - centre).sum(axis=1)
        distance[chosen] = np.inf
        chosen.append(int(distance.argmin()))
    return np.sort(chosen)


def gaussian(A: np.ndarray, B: np.ndarray, sigma2: float) -> np.ndarray:
    return np.exp(-euclidean_distances(A, B, squared=True) / (2 * sigma2))


def anchor_graph(Q: np.ndarray, sigma2: float) -> np.ndarray:
    """W_ll, fully connected."""
    return gaussian(Q, Q, sigma2) * (1 - np.eye(len(Q)))


def pixel_graph(P: np.ndarray, Z: np.ndarray, sigma2: float, k: int) -> np.ndarray:
    """W_uu = Wa ⊙ Wk, where Wk keeps the pairs in which one is among the other's top k in Wa."""
    Wa = (Z / np.maximum(Z.sum(axis=0), 1e-300)) @ Z.T  # Z Δ⁻¹ Zᵀ
    np.fill_diagonal(Wa, 0)
    kept = np.zeros(Wa.shape, bool)
    np.put_along_axis(kept, np.argpartition(-Wa, min(k, len(P)) - 1, axis=1)[:, :k], True, axis=1)
    return Wa * gaussian(P, P, sigma2) * (kept | kept.T)


def closed_form(W: np.ndarray, Y: np.ndarray, alpha: float) -> np.ndarray:
    """F* = (I − αS)⁻¹ Y, with S = D^−½ W D^−½."""
    scale = 1 / np.sqrt(np.maximum(W.sum(axis=1), 1e-300))
    S = scale[:, None] * W * scale
    return np.linalg.solve(np.eye(len(W)) - alpha * S, Y)


def reached(P: np.ndarray, Z: np.ndarray, sigma2: float) -> np.ndarray:
    """The pixels that some chain of edges joins to an anchor. Any other would get the class of a rounding error."""
    _, part = connected_components(gaussian(P, P, sigma2) > _NO_EDGE, directed=False)
    return np.isin(part, part[Z.max(axis=1) > _NO_EDGE])


def propagate(
    X: np.ndarray,
    Q: np.ndarray,
    U: np.ndarray,
    parameters: PaperParameters,
    W_ll: np.ndarray | None = None,
    with_F0: bool = True,
    with_stage_two: bool = True,
) -> np.ndarray:
    """Algorithm 1. Each pixel's column of U counted from 1, or 0 where no label reaches it."""
    W_ll = anchor_graph(Q, parameters.sigma2) if W_ll is None else W_ll
    labels = []
    for start in range(0, len(X), parameters.theta):
        P = X[start : start + parameters.theta]
        Z = gaussian(P, Q, parameters.sigma2)
        F = Z @ U
        if with_stage_two:
            W = np.block([[W_ll, Z.T], [Z, pixel_graph(P, Z, parameters.sigma2, parameters.neighbours)]])
            F = closed_form(W, np.vstack([U, F * with_F0]), parameters.alpha)[len(Q) :]
        labels.append(np.where((F.max(axis=1) > 0) & reached(P, Z, parameters.sigma2), F.argmax(axis=1) + 1, 0))
    return np.concatenate(labels)


def _smallest_eigenpairs(A: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    return scipy.linalg.eigh(laplacian((A + A.T) / 2), subset_by_index=(0, count - 1))


def _update_A(E: np.ndarray, h: int) -> np.ndarray:
    """Eq. 21: each row shares a weight of one among its h least entries of E."""
    E = E + np.diag(np.full(len(E), np.inf))
    A = np.maximum(np.partition(E, h, axis=1)[:, h, None] - E, 0)
    return A / np.maximum(A.sum(axis=1, keepdims=True), 1e-300)


def learn_graph(W_ll: np.ndarray, c: int | None, beta: float, h: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Algorithm 2. Gives the graph, each anchor's component, and the c that was sought.

    A fixed β need not give c components, so it is doubled while there are too few and cut when too many.
    """
    if c is None:
        values = _smallest_eigenpairs(_update_A(-2 * W_ll, h), min(_MOST_CHOSEN_CLASSES + 1, len(W_ll)))[0]
        c = 2 + int(np.diff(values)[1:].argmax())
    F = _smallest_eigenpairs(W_ll, c)[1]
    for _ in range(_MAX_ROUNDS):
        A = _update_A(beta * euclidean_distances(F, squared=True) - 2 * W_ll, h)
        count, component = connected_components(A > 0, directed=False)
        if count == c:
            break
        if count < c:
            F, beta = _smallest_eigenpairs(A, c)[1], beta * 2
        else:
            beta /= 3
    return (A + A.T) / 2, component, c

"""The one test for an unknown pixel: is its whole spectrum far from everything that was taught?

Distances are in units of the scatter around the reference's centres, so they mean the same in any scene, and in
whatever space the pixels are classified. Other ground of a known class may be many such units away.
"""

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.grouping import nearest
from flight_app.classifier.common.moments import block_diagonal
from flight_app.classifier.features.basis import PCA, SPECTRUM, Basis
from flight_app.classifier.light.reference import Reference, whitener

FAR = 250.0  # times the usual squared distance; from 100 to 300, cloud is unknown and other ground is not
RESIDUAL_SPREAD = 0.3  # how much the residual varies over plain ground, of its length


def scatter_whitener(reference: Reference, basis: Basis) -> np.ndarray:
    """A matrix for the SPECTRUM columns, which makes the scatter around a centre about one each way."""
    axes = basis.axes[:, : PCA.stop - PCA.start]
    along = axes.T @ reference.axes
    floor = 1e-4 * np.square(reference.centres).sum(axis=1).mean() / len(along) + 1e-9  # for a drawn scene
    scatter = along @ reference.within @ along.T + (axes.T * reference.noise) @ axes + floor * np.eye(len(along))
    residual = max(basis.typical_residual, np.sqrt(np.trace(scatter) / len(along)))  # few bands leave none
    return block_diagonal(1 / (RESIDUAL_SPREAD * residual), whitener(scatter))


class Novelty:
    """`anchors` (m, 13) are the SPECTRUM columns of the labelled pixels."""

    def __init__(self, anchors: np.ndarray, basis: Basis, reference: Reference) -> None:
        matrix = scatter_whitener(reference, basis)
        self._whiten = kernels.Projection(matrix)
        self._anchors = np.ascontiguousarray(self._whiten(anchors))
        centres = self._whiten(basis.field_rows(reference.spectra)[:, SPECTRUM])
        spreads = reference.spreads[nearest(self._anchors, kernels.Distances(centres))[0][:, 0]]
        self._limits = (FAR * len(matrix) * spreads.clip(1)).astype(np.float32)
        self._to_anchors = kernels.Distances(self._anchors)
        # The same limits as a plain squared distance, roughly. Earlier releases need that in a model's file.
        self.reach = self._limits * np.square(1 / np.linalg.norm(matrix, axis=0)).mean()

    def outliers(self, x: np.ndarray, likely: np.ndarray, judged: np.ndarray) -> np.ndarray:
        """Those `judged` rows of x (n, 13) that are far from their `likely` anchor, and then from all the others."""
        x = self._whiten(x)
        doubtful = kernels.out_of_reach(x, self._anchors, self._limits, likely, judged)
        if not len(doubtful):
            return doubtful
        closest, squared = (column[:, 0] for column in nearest(kernels.take(x, doubtful), self._to_anchors))
        return doubtful[squared > self._limits[closest]]

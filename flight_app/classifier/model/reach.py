"""How far from each anchor a spectrum may lie and still be known.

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
_ROUNDING = 1.01


def scatter_whitener(reference: Reference, basis: Basis) -> np.ndarray:
    """A matrix for the SPECTRUM columns, which makes the scatter around a centre about one each way."""
    axes = basis.axes[:, : PCA.stop - PCA.start]
    along = axes.T @ reference.axes
    floor = 1e-4 * np.square(reference.centres).sum(axis=1).mean() / len(along) + 1e-9  # for a drawn scene
    scatter = along @ reference.within @ along.T + (axes.T * reference.noise) @ axes + floor * np.eye(len(along))
    residual = max(basis.typical_residual, np.sqrt(np.trace(scatter) / len(along)))  # few bands leave none
    return block_diagonal(1 / (RESIDUAL_SPREAD * residual), whitener(scatter))


class Reach:
    """From the SPECTRUM columns (m, 13) of the labelled pixels."""

    def __init__(self, spectra: np.ndarray, basis: Basis, reference: Reference) -> None:
        self._matrix = scatter_whitener(reference, basis)
        self.whiten = kernels.Projection(self._matrix)
        self.anchors = np.ascontiguousarray(self.whiten(spectra))
        self.to_anchors = kernels.Distances(self.anchors)
        centres = self.whiten(basis.field_rows(reference.spectra)[:, SPECTRUM])
        spreads = reference.spreads[nearest(self.anchors, kernels.Distances(centres))[0][:, 0]]
        self.limits = (FAR * len(self._matrix) * spreads.clip(1)).astype(np.float32)  # squared
        # Scaling each column by itself is far cheaper than whitening, and these scales shorten no distance.
        lengths, self._scales = np.linalg.norm(self._matrix, axis=1), np.zeros(kernels.REACH_COLUMNS, np.float32)
        self._scales[SPECTRUM] = _ROUNDING * lengths * np.linalg.norm(self._matrix / lengths[:, None], 2)
        self._scaled_anchors = np.zeros((len(spectra), len(self._scales)), np.float32)
        self._scaled_anchors[:, SPECTRUM] = spectra * self._scales[SPECTRUM]

    def missed(self, rows: np.ndarray, anchor: np.ndarray) -> np.ndarray:
        """The places of the feature rows that are out of the reach of their `anchor`."""
        leading = rows[:, : len(self._scales)]
        far = kernels.out_of_reach(leading, self._scales, self._scaled_anchors, self.limits, anchor)
        if not len(far):
            return far
        x, anchor = self.whiten(kernels.take(rows[:, SPECTRUM], far)), anchor[far]
        return far[kernels.gaps(x, self.anchors, anchor) > self.limits[anchor]]

    @property
    def unwhitened_limits(self) -> np.ndarray:
        """Roughly the same, as plain squared distances."""
        return self.limits * np.square(1 / np.linalg.norm(self._matrix, axis=0)).mean()

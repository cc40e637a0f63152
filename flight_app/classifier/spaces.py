"""The spaces in which pixels are compared. No one of them is best on every scene."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from flight_app import kernels
from flight_app.classifier.features import CONTEXT, MNF, PAPER_PCA, PCA, RESIDUAL, Moments, principal_axes

CONTEXT_WHITENING = 0.9  # 1 gives all components equal variance
CONTEXT_FLOOR = 0.1  # variance that the filter leaves of unit noise, and that whitening must not amplify
SPHERE_FLOOR = 0.01
COHERENT = 2.5  # below this ratio of signal to noise, neighbours say nothing of each other
SPECTRAL_SHARE = 0.25  # beside context, when anchors are spread over the scene


@dataclass(frozen=True)
class Part:
    """A linear map of some columns of the feature rows."""

    first_column: int
    matrix: np.ndarray
    bias: np.ndarray
    on_sphere: bool  # compare directions: the odd pixels at field edges then lie no further out than the rest

    @cached_property
    def _projection(self) -> kernels.Projection:
        return kernels.Projection(self.matrix, self.bias)

    def embed(self, rows: np.ndarray) -> np.ndarray:
        x = self._projection(rows[:, self.first_column : self.first_column + len(self.matrix)])
        return kernels.unit_rows(x, SPHERE_FLOOR) if self.on_sphere else x

    def scaled(self, factor: float) -> "Part":
        return Part(self.first_column, self.matrix * factor, self.bias * factor, self.on_sphere)


@dataclass(frozen=True)
class Space:
    name: str
    parts: tuple[Part, ...]
    alpha: float = 0.6  # how far stage two trusts the graph over stage one

    @property
    def needs_context(self) -> bool:
        return any(part.first_column == CONTEXT.start for part in self.parts)

    def embed(self, rows: np.ndarray) -> np.ndarray:
        embedded = [part.embed(rows) for part in self.parts]
        return embedded[0] if len(embedded) == 1 else _side_by_side(embedded)


@dataclass(frozen=True)
class Spaces:
    """What a scene offers."""

    candidates: tuple[tuple[Space, float], ...]  # each with the handicap on its leave-one-out error
    for_clusters: Space
    for_anchors: Space
    # In a scene of a few large fields, these take the place of the two above.
    context: Space | None = None
    for_fields: Space | None = None


def _side_by_side(blocks: list[np.ndarray]) -> np.ndarray:
    """np.hstack, which is slow on short rows."""
    joined, first = np.empty((len(blocks[0]), sum(block.shape[1] for block in blocks)), np.float32), 0
    for block in blocks:
        kernels.take(block, out=joined[:, first : first + block.shape[1]])
        first += block.shape[1]
    return joined


def _part(sample: np.ndarray, columns: slice, whitening: float, floor: float = 0.0, on_sphere: bool = False) -> Part:
    """Centred, whitened in part, and of unit total variance over the sample."""
    moments = Moments(columns.stop - columns.start)
    moments.add(sample[:, columns])
    variances, axes = principal_axes(moments.covariance, len(moments.mean))
    scales = (variances + floor + 1e-30) ** (-whitening / 2) * (variances > 0)
    total = (variances * scales**2).sum()
    matrix = axes * scales / np.sqrt(total) if total else np.eye(len(axes))
    return Part(columns.start, matrix.astype(np.float32), (-moments.mean @ matrix).astype(np.float32), on_sphere)


def _with_residual(part: Part, sample: np.ndarray) -> Part:
    """A material too rare to shape the PCA shows in the residual, which counts as the first component does."""
    scale = np.linalg.norm(part.matrix[:, 0])
    bias = np.r_[-scale * np.median(sample[:, RESIDUAL]), part.bias]
    return Part(
        RESIDUAL, scipy.linalg.block_diag(scale, part.matrix).astype(np.float32), bias.astype(np.float32), False
    )


def fit_spaces(sample: np.ndarray, features: str, coherence: float) -> Spaces:
    """The spaces that `features` allows, scaled to a sample of rows (n, WIDTH)."""
    if features == "pca":
        pca = Space("pca", (_part(sample, PAPER_PCA, 0),))
        return Spaces(((pca, 1),), pca, pca)
    half_white = _with_residual(_part(sample, PCA, 0.5), sample)
    spectral = Space("spectral", (half_white,))
    # With no labels to discount them, the last components would only add noise.
    leading = Space(spectral.name, (_with_residual(_part(sample, slice(PCA.start, PCA.start + 8), 0.5), sample),))
    if coherence < COHERENT and features != "context":
        return Spaces(((spectral, 1),), leading, spectral)
    adjusted = _part(sample, MNF, 0)
    mnf = Space("mnf", (adjusted,), alpha=0.92)  # here much of a pixel's place is noise, which the graph averages
    # A few dozen labels give a noisy error, so a space must beat the all-rounder by a margin.
    single_pixel = (spectral, 1.0), (mnf, 1.35)
    if features == "pixel":
        return Spaces(single_pixel, leading, mnf)
    smooth = _part(sample, CONTEXT, CONTEXT_WHITENING, CONTEXT_FLOOR, on_sphere=True)
    context, blend = Space("context", (smooth,)), Space("context+spectral", (smooth, half_white))
    fields = Space(blend.name, (smooth, half_white.scaled(SPECTRAL_SHARE)))
    if features == "context":
        return Spaces(((context, 1),), context, fields)
    return Spaces((*single_pixel, (context, 1.2), (blend, 1.5)), leading, mnf, context, fields)

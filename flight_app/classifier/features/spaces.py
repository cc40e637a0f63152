"""The spaces in which pixels are compared. No one of them is best on every scene."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.moments import Moments, block_diagonal, principal_axes
from flight_app.classifier.features.basis import CONTEXT, MNF, PAPER_PCA, PCA, RESIDUAL, UNFILTERED, Basis
from flight_app.classifier.light.variation import leftover_light

CONTEXT_WHITENING = 0.9  # 1 gives all components equal variance
CONTEXT_FLOOR = 0.1  # variance that the filter leaves of unit noise, and that whitening must not amplify
SPECTRAL_LIGHT = 4.0  # times the variance of leftover light: there it can be discounted more, at no cost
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

    @cached_property
    def _scaling(self) -> kernels.Scaling | None:
        """The same at a third of the cost, if the matrix only scales."""
        scales = np.diag(self.matrix)
        if not scales.all() or not np.array_equal(self.matrix, np.diag(scales)):
            return None
        return kernels.Scaling(-self.bias / scales, scales, scales)

    def project(self, rows: np.ndarray) -> np.ndarray:
        own = rows[:, self.first_column : self.first_column + len(self.matrix)]
        return self._scaling(kernels.take(own))[0] if self._scaling else self._projection(own)

    def embed(self, rows: np.ndarray) -> np.ndarray:
        return kernels.unit_rows(self.project(rows), SPHERE_FLOOR) if self.on_sphere else self.project(rows)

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

    @property
    def end_column(self) -> int:
        """The first column of the feature rows past those that it reads."""
        return max(part.first_column + len(part.matrix) for part in self.parts)

    @property
    def is_context_alone(self) -> bool:
        return self.needs_context and len(self.parts) == 1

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

    def second_opinion(self, chosen: Space) -> tuple[Space, float] | None:
        """Where each field lies apart, a right label can be far from its class.

        Gives a space in which that is less so, and how many times further than another class it may be there.
        """
        if chosen.needs_context:
            return self.for_anchors, 2.5
        return (self.candidates[0][0], 4.0) if chosen.name == "mnf" else None


def _side_by_side(blocks: list[np.ndarray]) -> np.ndarray:
    """np.hstack, which is slow on short rows."""
    joined, first = np.empty((len(blocks[0]), sum(block.shape[1] for block in blocks)), np.float32), 0
    for block in blocks:
        kernels.take(block, out=joined[:, first : first + block.shape[1]])
        first += block.shape[1]
    return joined


def _part(sample: np.ndarray, columns: slice, whitening: float, nuisance: np.ndarray | None = None) -> Part:
    """Centred, whitened in part, and of unit total variance over the sample.

    `nuisance` is a covariance that the sample does not show, and that whitening must not amplify.
    """
    moments = Moments(columns.stop - columns.start)
    moments.add(sample[:, columns])
    covariance = moments.covariance
    variances, axes = principal_axes(covariance if nuisance is None else covariance + nuisance, len(covariance))
    matrix = axes * (variances + 1e-30) ** (-whitening / 2)
    total = np.trace(matrix.T @ covariance @ matrix)
    matrix = matrix / np.sqrt(total) if total > 1e-9 * bool(whitening) else np.eye(len(axes))
    return Part(columns.start, matrix.astype(np.float32), (-moments.mean @ matrix).astype(np.float32), False)


def _unturned(part: Part) -> Part:
    """Of a part without whitening, whose turn changes no distance."""
    scale = np.linalg.norm(part.matrix[:, 0])
    return replace(part, matrix=scale * np.eye(len(part.bias), dtype=np.float32), bias=part.matrix @ part.bias / scale)


def _nuisance(basis: Basis, columns: slice) -> np.ndarray:
    """The covariance, in those columns, of what matching leaves of a change of light.

    One scene hardly varies in the directions in which light changes, so whitening would magnify just those.
    """
    axes = basis.axes[:, columns.start - PCA.start : columns.stop - PCA.start]
    changes = leftover_light(-basis.screen.black, basis.screen.gain > 0) @ axes
    return changes.T @ changes


def _with_residual(part: Part, sample: np.ndarray) -> Part:
    """A material too rare to shape the PCA shows in the residual, which counts as the first component does."""
    scale = float(np.linalg.norm(part.matrix[:, 0]))
    bias = np.r_[-scale * np.median(sample[:, RESIDUAL]), part.bias]
    return Part(RESIDUAL, block_diagonal(scale, part.matrix).astype(np.float32), bias.astype(np.float32), False)


def fit_spaces(sample: np.ndarray, features: str, basis: Basis) -> Spaces:
    """The spaces that `features` allows, scaled to a sample of rows (n, WIDTH)."""
    if features == "pca":
        pca = Space("pca", (_unturned(_part(sample, PAPER_PCA, 0)),))
        return Spaces(((pca, 1),), pca, pca)
    # Anchors and clusters concern this scene alone. Classes are also wanted in other light.
    spectral = Space("spectral", (_with_residual(_part(sample, PCA, 0.5), sample),))
    # With no labels to discount them, the last components would only add noise.
    leading = Space(spectral.name, (_with_residual(_part(sample, slice(PCA.start, PCA.start + 8), 0.5), sample),))
    half_white = _with_residual(_part(sample, PCA, 0.5, SPECTRAL_LIGHT * _nuisance(basis, PCA)), sample)
    all_rounder = Space(spectral.name, (half_white,))
    if basis.coherence < COHERENT and features != "context":
        return Spaces(((all_rounder, 1),), leading, spectral)
    mnf = Space(
        "mnf", (_part(sample, MNF, 0),), alpha=0.945
    )  # much of a pixel's place is noise, which the graph averages
    # A few dozen labels give a noisy error, so a space must beat the all-rounder by a margin.
    single_pixel = (all_rounder, 1.0), (mnf, 1.35)
    if features == "pixel":
        return Spaces(single_pixel, leading, mnf)
    floor = CONTEXT_FLOOR * np.eye(kernels.CHANNELS)
    smooth, steady = (
        replace(_part(sample, CONTEXT, CONTEXT_WHITENING, nuisance), on_sphere=True)
        for nuisance in (floor, floor + _nuisance(basis, UNFILTERED))
    )
    context, blend = Space("context", (steady,)), Space("context+spectral", (steady, half_white))
    regions = Space(context.name, (smooth,))
    fields = Space(blend.name, (smooth, spectral.parts[0].scaled(SPECTRAL_SHARE)))
    if features == "context":
        return Spaces(((context, 1),), regions, fields)
    return Spaces((*single_pixel, (context, 1.2), (blend, 1.5)), leading, mnf, regions, fields)

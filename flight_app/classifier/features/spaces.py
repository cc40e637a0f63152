"""The spaces in which pixels are compared. No one of them is best on every scene."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from flight_app import kernels
from flight_app.base.value_class import value_class
from flight_app.classifier.common.moments import Moments, block_diagonal, principal_axes
from flight_app.classifier.features.basis import CONTEXT, MNF, PAPER_PCA, PCA, RESIDUAL, UNFILTERED, Basis
from flight_app.classifier.light.variation import leftover_light

SPACE_NAMES = "spectral", "mnf", "context", "context+spectral", "pca"
ALPHA = 0.6  # the paper's α: how far stage two trusts the graph over stage one
MNF_ALPHA = 0.945  # there much of a pixel's place is noise, which a wider spread averages
# 0 leaves the components as they are, and 1 gives all the same variance. Spectra lose 0.004 at 0.3 or 0.75.
SPECTRAL_WHITENING, CONTEXT_WHITENING = 0.5, 0.9
CONTEXT_FLOOR = 0.1  # variance that the filter leaves of unit noise, and that whitening must not amplify
SPECTRAL_LIGHT = 4.0  # times the variance of leftover light: there it can be discounted more, at no cost
SPHERE_FLOOR = 0.01  # of a squared length, so that pixels near the mean keep no direction
COHERENT = 2.5  # below this ratio of signal to noise, neighbours say nothing of each other
SPECTRAL_SHARE = 0.25  # beside context, when anchors are spread over fields; without it, small materials get few
_ROUNDING = 1e-9  # of a whitened variance


@value_class
class Part:
    """A linear map of some columns of the feature rows."""

    first_column: int
    matrix: np.ndarray
    bias: np.ndarray
    on_sphere: bool  # compare directions: the mixed pixels at field edges then lie no further out than the rest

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


@value_class
class Space:
    name: str
    parts: tuple[Part, ...]
    alpha: float = ALPHA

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


@value_class
class Spaces:
    """What a scene offers."""

    for_classes: tuple[Space, ...]  # the first is used, unless the labels plainly favour the other
    for_anchors: Space
    directions: Part  # spectra of unit length, which show a material whatever its brightness
    # In a scene of a few large fields, these are the spaces of the clusters and of the anchors.
    context: Space | None = None
    fields: Space | None = None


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
    is_constant = total <= (_ROUNDING if whitening else 0)
    matrix = np.eye(len(axes)) if is_constant else matrix / np.sqrt(total)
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


def _directions(sample: np.ndarray, basis: Basis) -> Part:
    """Seen from black. Pixels under a tenth of the usual length, whose direction is mostly noise, stay near it."""
    black = (basis.screen.black @ basis.axes[:, : PCA.stop - PCA.start]).astype(np.float32)
    length = np.sqrt(kernels.squared_lengths(sample[:, PCA] - black).mean(dtype=np.float64) + _ROUNDING)
    return Part(PCA.start, np.eye(len(black), dtype=np.float32), -black, True).scaled(float(1 / length))


def fit_spaces(sample: np.ndarray, features: str, basis: Basis) -> Spaces:
    """The spaces that `features` allows, scaled to a sample of rows (n, WIDTH)."""
    directions = _directions(sample, basis)
    if features == "pca":
        pca = Space("pca", (_unturned(_part(sample, PAPER_PCA, 0)),))
        return Spaces((pca,), pca, directions)
    spectra = _with_residual(_part(sample, PCA, SPECTRAL_WHITENING, SPECTRAL_LIGHT * _nuisance(basis, PCA)), sample)
    spectral = Space("spectral", (spectra,))
    if basis.coherence < COHERENT and features != "context":
        return Spaces((spectral,), spectral, directions)
    mnf = Space("mnf", (_part(sample, MNF, 0),), MNF_ALPHA)
    if features == "pixel":
        return Spaces((spectral, mnf), mnf, directions)
    floor = CONTEXT_FLOOR * np.eye(kernels.CHANNELS) + _nuisance(basis, UNFILTERED)
    smoothed = replace(_part(sample, CONTEXT, CONTEXT_WHITENING, floor), on_sphere=True)
    context, fields = (
        Space("context", (smoothed,)),
        Space("context+spectral", (smoothed, spectra.scaled(SPECTRAL_SHARE))),
    )
    if features == "context":
        return Spaces((context,), fields, directions, context)
    return Spaces((spectral, context), mnf, directions, context, fields)

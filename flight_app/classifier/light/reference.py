"""What a model remembers of its captures' spectra, labelled or not. Another capture's light is judged against it."""

import numpy as np

from flight_app import kernels
from flight_app.base.value_class import value_class
from flight_app.classifier.common.grouping import centroids, kmeans
from flight_app.classifier.common.moments import Moments, principal_axes

CENTRES = 64
COMPONENTS = 20
PIXELS_A_CENTRE = 24  # at least, or a centre's spread would be guesswork
# Another light must be likelier by this much, in −2 × log likelihood a pixel. Less may be chance, or other ground.
TOLERANCE = 1.2
WHITENING = 0.7  # of distances to the centres; 1 would let the noise decide them


@value_class
class Reference:
    """A mixture of Gaussians over screened spectra. They share the shape of a covariance, and differ in its size."""

    mean: np.ndarray  # (bands,)
    axes: np.ndarray  # (bands, r) principal components
    centres: np.ndarray  # (k, r) along those
    shares: np.ndarray  # (k,) of the pixels
    spreads: np.ndarray  # (k,) times the shared covariance
    within: np.ndarray  # (r, r) that covariance, along the axes
    noise: np.ndarray  # (bands,) the variance that the axes leave
    tolerance: float = TOLERANCE

    @classmethod
    def of(cls, *arrays: np.ndarray) -> "Reference":
        """From its arrays, in the precision of a model's file."""
        mean, axes, centres, shares, spreads, within, noise = (array.astype(np.float32) for array in arrays)
        return cls(mean, axes, centres, shares, spreads, within, noise)

    @property
    def spectra(self) -> np.ndarray:
        return self.mean + self.centres @ self.axes.T

    @property
    def covariance(self) -> np.ndarray:
        """(bands, bands) of the whole mixture."""
        along = (self.centres.T * self.shares) @ self.centres + self.within
        return self.axes @ along.astype(np.float64) @ self.axes.T + np.diag(self.noise)

    def draw(self, count: int, random: np.random.Generator, with_noise: bool = True) -> np.ndarray:
        """Spectra (count, bands) that stand in for captures which are no longer at hand."""
        centre = np.searchsorted(np.cumsum(self.shares), random.random(count) * self.shares.sum() * 0.999999)
        variances, directions = np.linalg.eigh(self.within)
        scatter = (random.standard_normal((count, len(variances))) * np.sqrt(variances.clip(0))) @ directions.T
        along = self.centres[centre] + scatter * np.sqrt(self.spreads[centre, None])
        noise = random.standard_normal((count, len(self.mean))) * np.sqrt(self.noise) if with_noise else 0
        return (self.mean + along @ self.axes.T + noise).astype(np.float32)


def whitener(covariance: np.ndarray) -> np.ndarray:
    """A matrix that whitens in part, and leaves a mean variance of one."""
    variances, directions = np.linalg.eigh(covariance)
    variances = np.maximum(variances, 1e-9 * variances.max() + 1e-20)
    return directions * variances ** (-WHITENING / 2) / np.sqrt(np.mean(variances ** (1 - WHITENING)))


def fit_reference(spectra: np.ndarray) -> Reference:
    """From a fair sample of screened spectra (n, bands)."""
    count, bands = spectra.shape
    moments = Moments(bands)
    moments.add(spectra)
    variances, axes = principal_axes(moments.covariance, max(min(COMPONENTS, bands, count // 16), 1))
    rank = max(int(np.count_nonzero(variances)), 1)
    variances, axes = variances[:rank], axes[:, :rank]
    along = kernels.Projection(axes, -moments.mean @ axes)(spectra)
    half_white = along * (variances + 1e-12).astype(np.float32) ** np.float32(-0.25)
    group = kmeans(half_white, max(min(CENTRES, count // PIXELS_A_CENTRE), 1), np.random.default_rng(0))
    centres, sizes, group = centroids(along, group)

    scatter = Moments(rank)
    scatter.add(offsets := along - centres[group])
    squared = np.square(kernels.Projection(whitener(scatter.covariance))(offsets)).mean(axis=1)
    spreads = (np.bincount(group, squared) + 5 * np.median(squared)) / (sizes + 5)
    noise = np.diag(moments.covariance) - np.square(axes) @ variances
    found = moments.mean, axes, centres, sizes / count, spreads.clip(0.02), scatter.covariance, noise.clip(0)
    return Reference.of(*found)

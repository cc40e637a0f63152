"""From raw lines to one row of features a pixel: plain and noise-adjusted principal components."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from flight_app import kernels
from flight_app.classifier.screening import PROBES, Fault, Screen, fit_screen
from flight_app.classifier.streams import Source, Workers, chunk_lines, spans

# The columns of a row.
FAULT = 0
RESIDUAL = 1  # the length of what PCA leaves out
PCA = slice(2, 14)
SPECTRUM = slice(1, 14)  # distances here are about those between whole spectra
MNF = slice(14, 26)
CONTEXT = slice(26, 46)
WIDTH = 46
# Before the context filter a row ends in its input, which begins with MNF...
UNFILTERED = slice(14, 34)
# ...or, for the paper's features, in further principal components.
PAPER_PCA = slice(2, 32)
PROJECTED = slice(2, 34)

SAMPLE_PIXELS = 24_576
SAMPLE_LINES = 16  # at least, however wide they are
SCREEN_PIXELS = 4096
NOISY_RATIO = 2.0  # of residual energy, against the neighbours' and against the scene's median
NOISY_MIN_BANDS = 32  # with fewer, chance alone reaches that ratio
_ORIGIN = np.zeros((1, PCA.stop - PCA.start), np.float32)


@dataclass(frozen=True)
class Basis:
    screen: Screen
    axes: np.ndarray  # (bands, 32)
    typical_residual: float
    coherence: float  # signal over noise in the leading MNF components; 1 if neighbours are unrelated

    @cached_property
    def _projection(self) -> kernels.Projection:
        return kernels.Projection(self.axes)

    def black(self) -> np.ndarray:
        """The row (1, PROJECTED.stop) of a spectrum of zeros, were it not screened out."""
        with np.errstate(all="ignore"):
            spectrum = (-self.screen.centre * self.screen.gain).clip(-1e9, 1e9).astype(np.float32)[None]
        return self.project(spectrum, np.square(spectrum).sum(axis=1), np.zeros(1, np.uint8), samples=1)

    def describe(self, lines: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """What `Source.read` gave, as rows (pixels, PROJECTED.stop)."""
        return self.project(*self.screen.apply(*lines), samples=lines[0].shape[1])

    def project(self, spectra: np.ndarray, energy: np.ndarray, fault: np.ndarray, samples: int) -> np.ndarray:
        """The same, from what `Screen.apply` gave."""
        rows = np.empty((len(spectra), PROJECTED.stop), np.float32)
        self._projection(spectra, out=rows[:, PROJECTED])
        explained = kernels.gaps(rows[:, PCA], _ORIGIN, np.zeros(len(rows), np.int32))
        residual = np.maximum(energy * np.float32(1 - 1e-5) - explained, 0)  # less the rounding error
        rows[:, RESIDUAL] = np.sqrt(residual)
        if self.screen.noisy_scene and np.count_nonzero(self.screen.gain) >= NOISY_MIN_BANDS:
            good = (fault == Fault.NONE).reshape(-1, samples)
            noisy = kernels.noisy(residual.reshape(good.shape), good, self.typical_residual**2, NOISY_RATIO)
            fault = fault + noisy.ravel()  # NONE becomes NOISY
        rows[:, FAULT] = fault
        return rows


class Moments:
    """Running first and second moments of spectra."""

    def __init__(self, bands: int) -> None:
        self.count = 0
        self._sum, self._products = np.zeros(bands), np.zeros((bands, bands))

    def add(self, x: np.ndarray, sign: int = 1) -> None:
        if not len(x):
            return
        self.count += sign * len(x)
        self._sum += sign * kernels.group_sums(x, np.zeros(len(x), np.int32), 1)[0]
        bands = np.ascontiguousarray(x.T, np.float32)
        for start, stop in spans(len(bands), 3 * kernels.PANEL):  # only the lower triangle is needed
            self._products[start:, start:stop] += sign * kernels.Projection(x[:, start:stop])(bands[start:])

    @property
    def mean(self) -> np.ndarray:
        return self._sum / max(self.count, 1)

    @property
    def covariance(self) -> np.ndarray:
        products = np.tril(self._products) + np.tril(self._products, -1).T
        return products / max(self.count, 1) - np.outer(self.mean, self.mean)


def principal_axes(
    covariance: np.ndarray, count: int, noise: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The `count` largest eigenvalues and their vectors, relative to `noise` if given; zeros past the rank."""
    values, vectors = scipy.linalg.eigh(covariance, noise)
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
    real = values > max(1e-7 * values[0], 1e-12)  # below that is float32 rounding
    missing = count - len(values)
    return np.pad(values * real, (0, missing)), np.pad(vectors * real, ((0, 0), (0, missing)))


def sample_lines(arrived: np.ndarray, samples: int) -> list[int]:
    candidates = np.flatnonzero(arrived) if arrived.any() else np.zeros(1, int)
    count = min(len(candidates), max(SAMPLE_LINES, SAMPLE_PIXELS // samples), 512)
    return candidates[((np.arange(count) + 0.5) * len(candidates) / count).astype(int)].tolist()


def learn_screen(source: Source, lines: list[int]) -> Screen:
    _, samples, bands = source.shape
    step = -(-len(lines) * samples // SCREEN_PIXELS)
    pixels, columns = [], []
    for order, line in enumerate(lines):
        raw = source.read(line, line + 1)[0][0]
        pixels.append(raw[order % step :: step].copy())
        columns.append(raw[:, :: -(-bands // PROBES)].copy())
    return fit_screen(np.concatenate(pixels), np.stack(columns))


def fit_basis(source: Source, arrived: np.ndarray, workers: Workers, noise_adjusted: bool) -> Basis:
    """Learn from a bounded number of whole lines, spread over those that `arrived` (lines,)."""
    _, samples, bands = source.shape
    lines = sample_lines(arrived, samples)
    screen = learn_screen(source, lines)

    def screened(every: int = 1) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for start, stop in spans(len(lines[::every]), chunk_lines(samples)):
            workers.checkpoint()
            read = [source.read(line, line + 1) for line in lines[::every][start:stop]]
            yield screen.apply(*(np.concatenate(part) for part in zip(*read, strict=True)))

    signal = Moments(bands)
    for spectra, _, fault in screened():
        signal.add(kernels.take(spectra, np.flatnonzero(fault == Fault.NONE)))
    _, axes = principal_axes(signal.covariance, PROJECTED.stop - PROJECTED.start)
    basis = Basis(screen, axes.astype(np.float32), np.inf, 1.0)
    rows = np.concatenate([basis.project(*chunk, samples)[:, : RESIDUAL + 1].copy() for chunk in screened(every=4)])
    good = rows[rows[:, FAULT] == Fault.NONE, RESIDUAL]
    basis = replace(basis, typical_residual=float(np.median(good)) if len(good) else 0.0)
    if not noise_adjusted:
        return basis

    # Neighbours in a line share an exposure, so their difference is noise even when lines are shifted.
    steps = Moments(bands)
    for spectra, energy, fault in screened():
        fault = basis.project(spectra, energy, fault, samples)[:, FAULT]
        signal.add(spectra[fault == Fault.NOISY], sign=-1)
        clean = fault == Fault.NONE
        pairs = clean[1:] & clean[:-1]
        pairs[samples - 1 :: samples] = False
        steps.add(kernels.take(spectra[1:] - spectra[:-1], np.flatnonzero(pairs)))
    covariance = signal.covariance
    noise = steps.covariance / 2 if steps.count else np.diag(np.diag(covariance))
    # Few pairs give a singular estimate; so does a scene without noise.
    ridge = 1e-6 * np.trace(covariance) + np.trace(noise) * min(1.0, bands / max(steps.count, 1)) ** 4
    ratios, adjusted = principal_axes(covariance, kernels.CHANNELS, noise + (ridge / bands + 1e-12) * np.eye(bands))
    axes = np.hstack([axes[:, : PCA.stop - PCA.start], adjusted]).astype(np.float32)
    return replace(basis, axes=axes, coherence=float(ratios[0]))

"""From raw lines to one row of features a pixel: plain and noise-adjusted principal components."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from flight_app import kernels
from flight_app.base.value_class import value_class
from flight_app.classifier.common.moments import Moments, principal_axes
from flight_app.classifier.common.streams import Workers, chunk_lines, spans
from flight_app.classifier.features.instrument_noise import ColumnMeans, resampling_error
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.sampling import sample_lines
from flight_app.classifier.sensor.screening import Fault, Screen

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

Described = tuple[np.ndarray, np.ndarray]  # rows (n, PROJECTED.stop), but for their FAULT, which is apart as uint8

NOT_ADJUSTED = 1.0  # the coherence of a basis that has no MNF
PATTERN_WEIGHT = 3.0  # times its variance counts as noise, since the context filter averages little of it away
NOISY_RATIO = 2.0  # of residual energy, against the neighbours' and against the scene's median
NOISY_MIN_BANDS = 32  # with fewer, chance alone reaches that ratio


@value_class
class Basis:
    screen: Screen
    axes: np.ndarray  # (bands, 32)
    typical_residual: float
    coherence: float  # signal over noise in the leading MNF components; 1 if neighbours are unrelated

    def up_to_mnf(self) -> "Basis":
        """For a space that needs no more. The other columns of its rows are zero."""
        return replace(self, axes=self.axes[:, : MNF.stop - PROJECTED.start])

    @property
    def _columns(self) -> slice:
        return slice(PROJECTED.start, PROJECTED.start + self.axes.shape[1])

    @cached_property
    def _projection(self) -> kernels.Projection:
        return kernels.Projection(self.axes)

    @cached_property
    def _description(self) -> kernels.Description:
        return kernels.Description(self.screen.scaling, self.axes)

    def describe(self, values: np.ndarray, fault: np.ndarray, samples: int, rows: np.ndarray) -> np.ndarray:
        """From what `Screen.values_and_faults` gave, fills `rows` and gives the faults.

        It is the same as `project`, but most pixels need only one pass.
        """
        screen = self.screen
        if screen.restoration or not screen.is_scaled_by_kernel(values):
            rows[:], fault = self.project(*screen.screen(values, fault), samples)
            return fault
        energy, beyond = self._description.of(values, rows[:, self._columns])
        rows[:, self._columns.stop :] = 0
        for flawed in (screen.spiked(beyond, fault), screen.gapped(values, energy)):
            if len(flawed):
                spectra, energy[flawed], fault[flawed] = screen.screen(values[flawed], fault[flawed])
                rows[flawed, self._columns] = self._projection(spectra)
        if len(blind := screen.blind(energy, fault)):
            rows[blind], energy[blind] = 0, 0
        return self._with_residuals(rows, energy, fault, samples)[1]

    def field_rows(self, spectra: np.ndarray) -> np.ndarray:
        """Full rows (n, WIDTH) of screened spectra (n, bands), as if each filled a field of its own."""
        spectra = spectra.astype(np.float32)
        rows, fault = self.project(spectra, kernels.squared_lengths(spectra), np.zeros(len(spectra), np.uint8), 1)
        rows[:, FAULT] = fault
        if self.coherence == NOT_ADJUSTED:
            return np.pad(rows, ((0, 0), (0, WIDTH - PROJECTED.stop)))
        return np.hstack([rows[:, : CONTEXT.start], rows[:, UNFILTERED]])

    def project(self, spectra: np.ndarray, energy: np.ndarray, fault: np.ndarray, samples: int) -> Described:
        """From what `Screen.apply` gave."""
        rows = np.zeros((len(spectra), PROJECTED.stop), np.float32)
        self._projection(spectra, out=rows[:, self._columns])
        return self._with_residuals(rows, energy, fault, samples)

    def _with_residuals(self, rows: np.ndarray, energy: np.ndarray, fault: np.ndarray, samples: int) -> Described:
        residual = kernels.residuals(rows[:, PCA], energy, rows[:, RESIDUAL])
        if self.screen.levels.noisy_scene and np.count_nonzero(self.screen.gain) >= NOISY_MIN_BANDS:
            good = (fault == Fault.NONE).reshape(-1, samples)
            noisy = kernels.noisy(residual.reshape(good.shape), good, self.typical_residual**2, NOISY_RATIO)
            fault = fault + noisy.ravel().view(np.uint8)  # NONE becomes NOISY
        return rows, fault


def fit_basis(
    observation: Observation,
    screen: Screen,
    workers: Workers,
    noise_adjusted: bool,
    earlier: np.ndarray | None = None,
    earlier_share: float = 0.0,
) -> Basis:
    """Learn from a bounded number of whole lines, spread over the capture.

    `earlier` spectra, of other captures, make up that share of the signal.
    """
    source = observation.source
    _, samples, bands = source.shape
    lines = sample_lines(source)

    def screened(every: int = 1) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        for start, stop in spans(len(lines[::every]), chunk_lines(samples)):
            workers.checkpoint()
            read = [source.read(line, line + 1) for line in lines[::every][start:stop]]
            raw, arrived = (np.concatenate(part) for part in zip(*read, strict=True))
            yield screen.apply(raw, arrived)

    signal = Moments(bands)
    for spectra, _, fault in screened():
        signal.add(kernels.take(spectra, np.flatnonzero(fault == Fault.NONE)))
    if earlier is not None:
        signal.add(earlier, earlier_share / (1 - earlier_share) * max(signal.count, 1) / len(earlier))
    _, axes = principal_axes(signal.covariance, PROJECTED.stop - PROJECTED.start)
    basis = Basis(screen, axes.astype(np.float32), np.inf, NOT_ADJUSTED)
    described = (basis.project(*chunk, samples) for chunk in screened(every=4))
    good = np.concatenate([rows[fault == Fault.NONE, RESIDUAL] for rows, fault in described])
    basis = replace(basis, typical_residual=float(np.median(good)) if len(good) else 0.0)
    if not noise_adjusted:
        return basis

    # Neighbours in a line share an exposure, so their difference is noise even when lines are shifted.
    steps, columns = Moments(bands), ColumnMeans(samples, bands)
    for spectra, energy, fault in screened():
        fault = basis.project(spectra, energy, fault, samples)[1]
        signal.add(spectra[fault == Fault.NOISY], weight=-1)
        clean = fault == Fault.NONE
        columns.add(spectra, clean)
        pairs = clean[1:] & clean[:-1]
        pairs[samples - 1 :: samples] = False
        steps.add(kernels.take(kernels.subtract(spectra[1:], spectra[:-1]), np.flatnonzero(pairs)))
    covariance = signal.covariance
    noise = steps.covariance / 2 if steps.count else np.diag(np.diag(covariance))
    # Few pairs give a singular estimate; so does a scene without noise.
    ridge = 1e-6 * np.trace(covariance) + np.trace(noise) * min(1.0, bands / max(steps.count, 1)) ** 4
    noise = noise + (ridge / bands + 1e-12) * np.eye(bands)
    typical = signal.mean - screen.black
    pattern = columns.pattern(covariance + 1e-3 * noise, typical)
    noise = noise + PATTERN_WEIGHT * pattern
    if screen.calibration and screen.calibration.wavelengths is not None:
        noise = noise + resampling_error(covariance, typical, screen.gain > 0)
    ratios, adjusted = principal_axes(covariance - pattern, kernels.CHANNELS, noise)
    axes = np.hstack([axes[:, : PCA.stop - PCA.start], adjusted]).astype(np.float32)
    return replace(basis, axes=axes, coherence=float(ratios[0]))

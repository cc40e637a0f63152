"""Finds the pixels and bands that say nothing of the ground, and scales the rest to about ±1."""

from dataclasses import dataclass

import numpy as np

from flight_app import kernels

PROBES = 8  # bands enough to tell that a whole spectrum is stuck
WILD_BANDS = 3  # a pixel that is far out in more bands is of another material, not hit by a spike
WILD_FACTOR = 3.0  # times a band's 99th percentile of deviation
ABSURD_ENERGY = 1e12
MIN_LINES_FOR_COLUMNS = 4


class Fault:
    """Ordered by how little is left of the pixel. Not an enum: numpy is slow to compare with those."""

    NONE = 0
    NOISY = 1  # usable, but far noisier than its neighbours
    WILD = 2  # a few samples were spikes, and are mended from the bands beside them
    DEAD = 3
    SATURATED = 4
    NON_FINITE = 5
    LOST = 6


@dataclass(frozen=True)
class Screen:
    centre: np.ndarray  # (bands,) float64
    gain: np.ndarray  # (bands,) float64; 0 for a dead band
    limit: np.ndarray  # (bands,) a scaled sample beyond this may be a spike
    probes: np.ndarray  # (≤ PROBES,) band numbers
    floor: np.ndarray  # (probes,) where dead pixels sit; NaN if there is no such level
    ceiling: np.ndarray  # (probes,) likewise for saturated ones
    dead_columns: np.ndarray  # (samples,) bool
    noisy_scene: bool  # False for drawn scenes, where a flat or repeated spectrum is no fault
    dead_bands: int

    def apply(self, raw: np.ndarray, arrived: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Lines (n, samples, bands) to scaled spectra (pixels, bands), their energies and their faults.

        Spectra with nothing left in them come back as zeros.
        """
        lines, samples, bands = raw.shape
        raw = raw.reshape(-1, bands)
        spectra = self._scale(raw)
        energy, beyond = kernels.inspect(spectra, self.limit)
        fault = np.zeros(len(raw), np.uint8)
        if len(suspects := self._suspects(raw)):
            fault[suspects] = _stuck(raw[suspects][:, self.probes].T, self.floor, self.ceiling, self.noisy_scene)
        if len(self.dead_columns) == samples:
            fault.reshape(lines, samples)[:, self.dead_columns] = Fault.DEAD
        spiked = np.flatnonzero(beyond > 0)
        spiked = spiked[(beyond[spiked] <= WILD_BANDS) & (fault[spiked] == Fault.NONE)]
        if len(spiked) and bands > 2 * WILD_BANDS:
            spectra[spiked], mended = self._mend(spectra[spiked])
            energy[spiked] = kernels.inspect(spectra[spiked], self.limit)[0]
            fault[spiked[mended]] = Fault.WILD
        fault[~(energy < ABSURD_ENERGY)] = Fault.NON_FINITE
        fault.reshape(lines, samples)[~arrived] = Fault.LOST
        if len(blind := np.flatnonzero(fault >= Fault.DEAD)):
            spectra[blind], energy[blind] = 0, 0
        return spectra, energy, fault

    def _suspects(self, raw: np.ndarray) -> np.ndarray:
        """The few pixels that a look at two or three bands does not show to be free of any rail."""
        first = raw[:, self.probes[0]]
        suspect = first == raw[:, self.probes[-1]]
        if not np.isnan(self.floor[0]):
            suspect |= first == self.floor[0]
        if not np.isnan(self.ceiling[0]):
            for band, level in zip(self.probes[: (len(self.probes) + 1) // 2], self.ceiling, strict=False):
                suspect |= raw[:, band] == level
        return np.flatnonzero(suspect)

    def _scale(self, raw: np.ndarray) -> np.ndarray:
        # Whole-number centres and a gain that is a power of two make both paths exact, and so equal.
        if raw.dtype == np.uint16:
            return kernels.centre(raw, self.centre, self.gain)
        with np.errstate(all="ignore"):
            spectra = ((raw - self.centre) * self.gain).astype(np.float32)
        spectra[:, self.gain == 0] = 0
        return spectra

    def _mend(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Replace each sample that is far from the median of the five around it by that median."""
        rows, bands = np.nonzero(np.abs(spectra) > self.limit)
        around = np.clip(bands - 2, 0, spectra.shape[1] - 5)[:, None] + np.arange(5)
        median = np.sort(spectra[rows[:, None], around], axis=1)[:, 2]
        spike = np.isfinite(spectra[rows, bands])
        spike[spike] = np.abs(spectra[rows, bands][spike] - median[spike]) > 0.75 * self.limit[bands[spike]]
        spectra[rows[spike], bands[spike]] = median[spike]
        return spectra, np.unique(rows[spike])


def _stuck(probe: np.ndarray, floor: np.ndarray, ceiling: np.ndarray, noisy_scene: bool) -> np.ndarray:
    """Faults (pixels,) from the probe bands (probes, pixels)."""
    probe = np.ascontiguousarray(probe)
    fault = np.zeros(probe.shape[1], np.uint8)
    if noisy_scene and len(probe) == PROBES:
        flat = np.flatnonzero((probe == probe[0]).all(axis=0))
        fault[flat] = np.where(probe[0, flat] > 0, Fault.SATURATED, Fault.DEAD)
    if not np.isnan(ceiling).all():
        fault[2 * (probe == ceiling[:, None]).sum(axis=0) > len(probe)] = Fault.SATURATED
    if not np.isnan(floor).all():
        fault[(probe == floor[:, None]).all(axis=0)] = Fault.DEAD
    return fault


def _spread(values: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the rows, evenly spaced."""
    return values[np.linspace(0, len(values) - 1, min(count, len(values))).astype(int)]


def _varies(pixels: np.ndarray) -> np.ndarray:
    return (pixels != pixels[:1]).any(axis=0)


def _rail(probe: np.ndarray, level: np.ndarray, least_bands: int) -> np.ndarray:
    """`level`, if several pixels sit on it: in a noisy scene only a fault repeats a spectrum."""
    sitting = np.count_nonzero((probe == level).sum(axis=1) >= least_bands)
    return level.astype(np.float64) if sitting > 2 else np.full(len(level), np.nan)


def _is_noisy(probe: np.ndarray) -> bool:
    """Whether, the few commonest spectra aside, most pixels differ from all others."""
    order = np.lexsort(probe.T)
    starts = np.flatnonzero(np.r_[True, (probe[order[1:]] != probe[order[:-1]]).any(axis=1), True])
    repeats = np.sort(np.diff(starts))[:-4]
    return len(repeats) >= 16 and 2 * len(repeats) > int(repeats.sum())


def fit_screen(pixels: np.ndarray, columns: np.ndarray) -> Screen:
    """Learn a screen from raw pixels (n, bands), and a few bands of whole lines (lines, samples, any)."""
    bands = pixels.shape[1]
    finite = np.isfinite(pixels)
    alive = finite.sum(axis=0) > finite.sum(axis=0).max() / 2
    pixels = pixels[finite[:, alive].all(axis=1)]
    if not len(pixels) or not alive.any():  # nothing to learn from: every pixel will fail as non-finite
        pixels, alive = np.zeros((1, bands)), np.ones(bands, bool)

    # A band that is constant but for the black and white pixels is still constant.
    shaped = pixels[_varies(pixels[:, alive].T)]
    varied = alive & _varies(shaped if len(shaped) > 16 else pixels)
    probes = _spread(np.flatnonzero(varied if varied.any() else alive), PROBES)
    probe = pixels[:, probes]
    noisy_scene = _is_noisy(probe)
    floor = ceiling = np.full(len(probes), np.nan)
    if noisy_scene and len(probes) >= 4:
        floor = _rail(probe, probe.min(axis=0), len(probes))
        ceiling = _rail(probe, probe.max(axis=0), len(probes) // 2 + 1)
    elif probe.any() and len(probes) >= 4:
        floor = np.zeros(len(probes))
    good = pixels[_stuck(probe.T, floor, ceiling, noisy_scene) == Fault.NONE]
    good = good if len(good) else pixels
    varied = alive & _varies(good)
    alive = varied if noisy_scene and varied.any() else alive

    centre, deviation = np.zeros(bands), np.zeros(bands)
    for band in np.flatnonzero(alive):
        ordered = np.sort(good[:, band]).astype(np.float64)
        centre[band], tail = ordered[len(ordered) // 2], len(ordered) // 100
        deviation[band] = max(ordered[-1 - tail] - centre[band], centre[band] - ordered[tail])
    size = deviation.max() or np.abs(centre).max() or 1.0
    gain = np.where(alive, np.ldexp(1.0, int(np.clip(-np.frexp(size)[1], -1022, 1022))), 0.0)
    typical = np.median(deviation[alive]) or size
    limit = (WILD_FACTOR * gain * np.maximum(deviation, typical / 4)).astype(np.float32)

    dead_columns = np.zeros(columns.shape[1], bool)
    if noisy_scene and len(columns) >= MIN_LINES_FOR_COLUMNS:
        dead_columns = np.count_nonzero(_varies(columns), axis=1) == 0
        dead_columns &= not dead_columns.all()  # then it is the bands looked at that are dead
    dead_bands = bands - int(np.count_nonzero(varied if varied.any() else alive))
    return Screen(centre, gain, limit, probes, floor, ceiling, dead_columns, noisy_scene, dead_bands)

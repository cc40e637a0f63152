"""Finds the pixels and bands that say nothing of the ground, and scales the rest to about ±1."""

from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from flight_app import kernels
from flight_app.base.value_class import value_class
from flight_app.classifier.sensor.calibration import Calibration, bands_around
from flight_app.classifier.sensor.sampling import PixelSample

PROBES = 8  # bands enough to tell that a whole spectrum is stuck
WILD_FACTOR = 3.0  # times a band's 99th percentile of deviation; a sample beyond that may be a spike
WILD_BANDS = 3  # a pixel that is far out in more bands is of another material, not hit by a spike
ABSURD_ENERGY = 1e12
NO_DATA = -np.inf  # in every band of a pixel where the file says that there is no ground to see
MOST_MISSING = 0.25  # of a pixel's bands may be NaN, and are then mended from the others


class Fault:
    """Ordered by how little is left of the pixel. Not an enum: numpy is slow to compare with those."""

    NONE = 0
    NOISY = 1  # usable, but far noisier than its neighbours
    WILD = 2  # a few samples were spikes, and are mended from the bands beside them
    CLIPPED = 3  # saturated along with its neighbours, as a bright cloud is
    DEAD = 4
    SATURATED = 5
    NON_FINITE = 6
    LOST = 7
    ABSENT = 8  # declared to have no data; like a lost one, it is never filled


@value_class
class Levels:
    """The counts at which a camera sticks: its floor, and its saturation."""

    probes: np.ndarray  # (≤ PROBES,) band numbers
    floor: np.ndarray  # (probes,) where dead pixels sit; NaN if there is no such level
    ceiling: np.ndarray  # (probes,) likewise for saturated ones
    saturation: float  # where every band clips; infinite if that is not known
    noisy_scene: bool  # False for drawn scenes, where a flat or repeated spectrum is no fault

    def faults(self, counts: np.ndarray) -> np.ndarray:
        """NONE, DEAD or SATURATED for each of (pixels, bands)."""
        fault = np.zeros(len(counts), np.uint8)
        if len(suspects := self._suspects(counts)):
            fault[suspects] = self._stuck(np.ascontiguousarray(counts[suspects[:, None], self.probes].T))
        return fault

    @cached_property
    def _suspects(self) -> kernels.Suspects:
        """A pixel that is stuck in half of the probes is so in one of the first half, and few others are."""
        tops = np.fmin(self.ceiling, self.saturation)[: len(self.probes) // 2 + 1]
        return kernels.Suspects(self.probes, self.floor[0], tops)

    def _stuck(self, probe: np.ndarray) -> np.ndarray:
        """From the probe bands (probes, pixels)."""
        fault = np.zeros(probe.shape[1], np.uint8)
        if self.noisy_scene and len(probe) == PROBES:
            flat = kernels.places((probe == probe[0]).all(axis=0))
            fault[flat] = np.where(probe[0, flat] > 0, Fault.SATURATED, Fault.DEAD)
        if not np.isnan(self.ceiling).all():
            fault[2 * (probe == self.ceiling[:, None]).sum(axis=0) > len(probe)] = Fault.SATURATED
        if self.saturation < np.inf:
            fault[2 * (probe >= self.saturation).sum(axis=0) >= len(probe)] = Fault.SATURATED
        if not np.isnan(self.floor).all():
            fault[(probe == self.floor[:, None]).all(axis=0)] = Fault.DEAD
        return fault


@value_class
class Restoration:
    """Bands that a model needs and a capture has lost, as a linear function of the others."""

    bands: np.ndarray  # (lost,)
    predict: kernels.Projection  # from scaled spectra (n, bands) to those bands


@value_class
class Screen:
    centre: np.ndarray  # (bands,) float64
    gain: np.ndarray  # (bands,) float64; 0 for a dead band
    limit: np.ndarray  # (bands,) a scaled sample beyond this may be a spike
    levels: Levels
    dead_columns: np.ndarray  # (samples,) bool
    dead_bands: int
    calibration: Calibration | None = None  # of the capture at hand; a stored model has none
    restoration: Restoration | None = None  # likewise
    seeks_saturation: bool = True  # or else, in other captures, takes saturated pixels for ground

    @property
    def black(self) -> np.ndarray:
        """A spectrum of zeros, scaled."""
        with np.errstate(all="ignore"):
            return (-self.centre * self.gain).clip(-1e9, 1e9)

    def for_capture(self, own: "Screen") -> "Screen":
        """A model's scale, with the faults that another capture's `own` screen has found."""
        levels = own.levels
        brightest = (own.centre + own.limit / own.gain.max() / WILD_FACTOR).max()
        if not self.seeks_saturation:
            levels = replace(levels, saturation=np.inf)
        elif levels.saturation == np.inf and brightest < self.levels.saturation:
            # Cloud may come only after the lines at hand. A level that the capture exceeds was another camera's.
            levels = replace(levels, saturation=self.levels.saturation)
        gain = np.where(own.gain > 0, self.gain, 0)
        return replace(
            own, centre=self.centre, gain=gain, limit=self.limit, levels=levels, seeks_saturation=self.seeks_saturation
        )

    def in_light(self, gain: np.ndarray, offset: np.ndarray) -> "Screen":
        """One that divides scaled spectra by `gain` and takes `offset` off, at no further cost."""
        live = self.gain > 0
        centre = gain * (self.centre + np.divide(offset, self.gain, where=live, out=np.zeros(len(live))))
        return replace(self, centre=centre, gain=self.gain / gain)

    def finds_the_same_faults(self, other: "Screen") -> bool:
        levels = ((getattr(self.levels, each.name), getattr(other.levels, each.name)) for each in fields(Levels))
        return (
            np.array_equal(self.gain > 0, other.gain > 0)
            and np.array_equal(self.dead_columns, other.dead_columns)
            and all(np.array_equal(a, b, equal_nan=True) for a, b in levels)
        )

    def apply(
        self, raw: np.ndarray, arrived: np.ndarray, columns: slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Lines (n, samples, bands) to scaled spectra (pixels, bands), their energies and their faults.

        Only those `columns` are taken. Spectra with nothing left in them come back as zeros.
        """
        return self.screen(*self.values_and_faults(raw, arrived, columns))

    def values_and_faults(
        self, raw: np.ndarray, arrived: np.ndarray, columns: slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first half of `apply`: the counts or radiances (pixels, bands), and the faults that the counts show."""
        bands = raw.shape[2]
        counts = raw[:, columns].reshape(-1, bands)
        values = self.calibration.radiance(raw)[:, columns].reshape(-1, bands) if self.calibration else counts
        fault = self.levels.faults(counts).reshape(len(raw), -1)
        if len(self.dead_columns) == raw.shape[1] and self._has_dead_columns:
            fault[:, self.dead_columns[columns]] = Fault.DEAD
        if raw.dtype.kind == "f":
            fault[(raw[:, columns, 0] == NO_DATA) & (raw[:, columns, -1] == NO_DATA)] = Fault.ABSENT
        fault[~arrived] = Fault.LOST
        return values, fault.ravel()

    @cached_property
    def _has_dead_columns(self) -> bool:
        return bool(self.dead_columns.any())

    def apply_to_sample(self, sample: PixelSample) -> tuple[np.ndarray, np.ndarray]:
        """Scaled spectra, and their faults."""
        fault = self.levels.faults(sample.counts)
        fault[self.dead_columns[sample.samples]] = Fault.DEAD
        return self.screen(sample.values, fault)[::2]

    def screen(self, values: np.ndarray, fault: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The second half of `apply`. It adds to `fault`."""
        spectra, energy, beyond = self._scale(values)
        if len(gapped := self.gapped(values, energy)):
            spectra[gapped], energy[gapped], beyond[gapped] = self._inspection(self._bridged(values[gapped]))
        if len(spiked := self.spiked(beyond, fault)):
            spectra[spiked], mended = self._mend(spectra[spiked])
            energy[spiked] = kernels.squared_lengths(spectra[spiked])
            fault[spiked[mended]] = Fault.WILD
        if self.restoration:
            spectra[:, self.restoration.bands] = restored = self.restoration.predict(spectra)
            energy += kernels.squared_lengths(restored)
        blind = self.blind(energy, fault)
        spectra[blind], energy[blind] = 0, 0
        return spectra, energy, fault

    def gapped(self, values: np.ndarray, energy: np.ndarray) -> np.ndarray:
        """The pixels that lack a few of their samples."""
        if values.dtype.kind != "f" or not len(some := kernels.places(np.isnan(energy))):
            return np.zeros(0, int)
        return some[np.isnan(values[some][:, self.gain > 0]).sum(axis=1) <= MOST_MISSING * np.count_nonzero(self.gain)]

    def _bridged(self, values: np.ndarray) -> np.ndarray:
        """Scaled spectra, with a straight line across each gap. Scaling has taken out the shape that all share."""
        live = kernels.places(self.gain > 0)
        with np.errstate(all="ignore"):
            known = (values[:, live] - self.centre[live]) * self.gain[live]
            place, (below, above) = np.arange(len(live)), bands_around(~np.isnan(known))
            low, high = (np.take_along_axis(known, each, axis=1) for each in (below, above))
            spectra = np.zeros(values.shape, np.float32)
            spectra[:, live] = low + (high - low) * (place - below) / np.maximum(above - below, 1)
        return spectra

    def spiked(self, beyond: np.ndarray, fault: np.ndarray) -> np.ndarray:
        """The pixels that may need mending, by how many of their bands are past the limit."""
        spiked = kernels.places(beyond > 0)
        if not len(spiked) or len(self.gain) <= 2 * WILD_BANDS:
            return spiked[:0]
        return spiked[(beyond[spiked] <= WILD_BANDS) & (fault[spiked] == Fault.NONE)]

    def blind(self, energy: np.ndarray, fault: np.ndarray) -> np.ndarray:
        """The pixels with nothing left in them. It adds to `fault`."""
        if not energy.max(initial=0) < ABSURD_ENERGY:
            absurd = kernels.places(~(energy < ABSURD_ENERGY))
            fault[absurd] = np.maximum(fault[absurd], Fault.NON_FINITE)
        blind = kernels.places(fault >= Fault.DEAD)
        return blind[fault[blind] != Fault.SATURATED] if len(blind) else blind

    def is_scaled_by_kernel(self, values: np.ndarray) -> bool:
        """Radiances are float32 already. Other types may need more digits until they are centred."""
        return values.dtype == np.uint16 or self.calibration is not None

    @cached_property
    def scaling(self) -> kernels.Scaling:
        with np.errstate(over="ignore"):
            return kernels.Scaling(self.centre, self.gain, self.limit)

    @cached_property
    def _inspection(self) -> kernels.Scaling:
        return kernels.Scaling(np.zeros(len(self.gain)), np.ones(len(self.gain)), self.limit)

    def _scale(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        # In a model's own light, whole-number centres and a gain that is a power of two make both paths exact.
        if self.is_scaled_by_kernel(values):
            return self.scaling(values)
        with np.errstate(all="ignore"):
            spectra = ((values - self.centre) * self.gain).astype(np.float32)
        spectra[:, self.gain == 0] = 0
        return self._inspection(spectra)

    def _mend(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Replace each sample that is far from the median of the five around it by that median."""
        rows, bands = np.nonzero(np.abs(spectra) > self.limit)
        around = np.clip(bands - 2, 0, spectra.shape[1] - 5)[:, None] + np.arange(5)
        median = np.sort(spectra[rows[:, None], around], axis=1)[:, 2]
        spike = np.isfinite(spectra[rows, bands])
        spike[spike] = np.abs(spectra[rows, bands][spike] - median[spike]) > 0.75 * self.limit[bands[spike]]
        spectra[rows[spike], bands[spike]] = median[spike]
        return spectra, np.unique(rows[spike])

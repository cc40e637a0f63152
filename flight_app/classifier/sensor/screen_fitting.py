"""Learns a screen from a sample of a capture: its dead bands and columns, its floor and saturation, and its scale."""

import numpy as np

from flight_app import kernels
from flight_app.base.arithmetic import ceil_div
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.sampling import PixelSample, thinned
from flight_app.classifier.sensor.screening import MOST_MISSING, NO_DATA, PROBES, WILD_FACTOR, Fault, Levels, Screen

MIN_LINES_FOR_COLUMNS = 4
FEW_PIXELS = 64  # a band may be constant over so few by chance
ROUGH_PIXELS = 1024  # a model brings its own scale, so the capture's only has to tell spikes in the sample
LOWEST_SATURATION = 255  # counts
BLANK_SHARE = 0.98
FEW_SPARSE = 0.1  # so many of the pixels may lack a great part of the bands, and are given up rather than those bands
PATCHY = 0.97  # a band with fewer samples than this, beside the fullest, is dropped: mending it would draw patches


def fit_screen(sample: PixelSample, observation: Observation, needed: np.ndarray | None = None) -> Screen:
    """Levels are found in the counts, and the scale in the calibrated values. `needed` marks a model's bands."""
    bands = sample.counts.shape[1]
    counts, values, alive = sample.counts, sample.values, np.ones(bands, bool)
    if not _is_finite(values):
        counts, values, alive = _without_gaps(counts, values, needed)
    if not len(values) or not alive.any():  # nothing to learn from: every pixel will fail as non-finite
        counts = values = np.zeros((1, bands))
        alive = np.ones(bands, bool)

    # A band that is constant but for the black and white pixels is still constant.
    shaped = values[varies(_only(counts, alive).T)]
    varied = alive & varies(shaped if len(shaped) > 16 else values)
    if _is_mostly_clipped(_only(counts, alive)):
        varied = alive
    probes = _spread(np.flatnonzero(varied if varied.any() else alive), PROBES)
    levels = _fit_levels(counts[:, probes], probes, observation.metadata.saturation)
    good = values[levels.faults(counts) == Fault.NONE]
    too_few = len(good) < min(FEW_PIXELS, len(values) / 2)
    good = values if too_few else good
    varied = alive if too_few else alive & varies(good)
    if (levels.noisy_scene or (needed is not None and len(good) >= FEW_PIXELS)) and varied.any():
        alive = varied
    elif observation.calibration:
        alive &= good.any(axis=0) | ~good.any()  # the bands that it dropped

    centre, deviation = np.zeros(bands), np.zeros(bands)
    good = good if needed is None else thinned(good, ROUGH_PIXELS)
    middle, tail = len(good) // 2, len(good) // 100
    centre[alive], low, high = _ranked(_only(good, alive), (middle, tail, len(good) - 1 - tail))
    deviation[alive] = np.maximum(high - centre[alive], centre[alive] - low)
    size = deviation.max() or np.abs(centre).max() or 1.0
    gain = np.where(alive, np.ldexp(1.0, int(np.clip(-np.frexp(size)[1], -1022, 1022))), 0.0)
    typical = np.median(deviation[alive]) or size
    limit = (WILD_FACTOR * gain * np.maximum(deviation, typical / 4)).astype(np.float32)
    dead_bands = bands - int(np.count_nonzero(varied if varied.any() else alive))
    return Screen(
        centre, gain, limit, levels, _dead_columns(sample, levels, observation), dead_bands, observation.calibration
    )


def _without_gaps(
    counts: np.ndarray, values: np.ndarray, needed: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pixels that can be used, with the median in place of a missing sample; and the bands that are kept."""
    finite = np.isfinite(values)
    count = finite.sum(axis=1)
    is_judged, is_sparse = count > 0.1 * count.max(), count < (1 - MOST_MISSING) * count.max()
    if np.count_nonzero(is_judged & is_sparse) <= FEW_SPARSE * np.count_nonzero(is_judged):
        is_judged &= ~is_sparse
    present = finite[is_judged].sum(axis=0)
    alive = present > PATCHY * np.quantile(present, 0.9)
    if alive.mean() < 0.5:  # gaps are everywhere, and dropping cannot help
        alive = present > present.max() / 2
    if needed is not None:
        alive |= needed & (present > 0)
    usable = (~finite[:, alive]).sum(axis=1) <= MOST_MISSING * np.count_nonzero(alive)
    counts, values, finite = counts[usable], values[usable], finite[usable]
    alive &= finite.any(axis=0)
    for band in np.flatnonzero(alive & ~finite.all(axis=0)):
        for table in (counts, values):
            table[~finite[:, band], band] = np.median(table[finite[:, band], band])
    return counts, values, alive


def blank_note(sample: PixelSample, screen: Screen) -> str:
    """Says so if a capture shows nothing, being all dark or all saturated."""
    counts = _only(sample.counts, screen.gain > 0)
    if counts.dtype.kind == "f":
        counts = counts[np.isfinite(counts).all(axis=1)]
    if not counts.size:
        return ""
    consequence = "so its map says little of the ground"
    if np.mean(screen.levels.faults(sample.counts) == Fault.SATURATED) >= BLANK_SHARE:
        return f"the capture is all saturated, {consequence}"
    counts = counts[:: ceil_div(len(counts), 512)].astype(np.float64)
    counts /= np.abs(counts).max() or 1
    level = np.median(counts[:: ceil_div(len(counts), 16)])
    if np.count_nonzero(counts == level) >= BLANK_SHARE * counts.size:
        state = "all dark" if level <= 0 else "all dark or all saturated"
        return f"the capture is {state}: it has one value throughout, {consequence}"
    # A few pixels rule that out for almost any ground.
    if _is_only_noise(thinned(counts, 2 * FEW_PIXELS), 2.0) and _is_only_noise(counts, 1.2):
        return f"the capture is all dark: it shows only noise, {consequence}"
    return ""


def _is_only_noise(counts: np.ndarray, margin: float) -> bool:
    """A dark frame is a level and noise: no pixel is brighter than another, and no band much brighter than another."""
    if (bands := counts.shape[1]) < PROBES or len(counts) < FEW_PIXELS:
        return False
    mean = counts.mean(axis=0)
    offsets = counts - mean
    noise = np.sqrt(np.square(np.diff(offsets, axis=1)).mean() / 2)
    by_chance = noise * (np.sqrt(len(counts)) + np.sqrt(bands))  # the largest singular value of noise alone
    is_featureless = offsets.mean(axis=1).std() < margin * noise / np.sqrt(bands) and mean.std() < 2 * noise
    return bool(is_featureless and np.linalg.norm(offsets, 2) < margin * by_chance)


def _is_mostly_clipped(counts: np.ndarray) -> bool:
    """Whether most bands are constant only because cloud fills the capture."""
    top = counts.max()
    return bool(top >= LOWEST_SATURATION and np.mean(counts[::8] == top) >= 0.4)


def _spread(values: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the rows, evenly spaced."""
    return values[np.linspace(0, len(values) - 1, min(count, len(values))).astype(int)]


def varies(pixels: np.ndarray) -> np.ndarray:
    """Along the first axis. A look at a few settles it for most."""
    varies = (pixels[:: max(len(pixels) // 4, 1)] != pixels[:1]).any(axis=0)
    if not varies.all():
        rest = pixels[:, ~varies]
        varies[~varies] = (rest != rest[:1]).any(axis=0)
    return varies


def _only(pixels: np.ndarray, bands: np.ndarray) -> np.ndarray:
    return pixels if bands.all() else pixels[:, bands]


def _is_finite(values: np.ndarray) -> bool:
    if values.dtype == np.float32:  # a quick yes; a sum that overflows only takes the slow way
        return bool(np.isfinite(kernels.squared_lengths(values)).all())
    return values.dtype.kind != "f"


def _ranked(values: np.ndarray, ranks: tuple[int, ...]) -> np.ndarray:
    """np.sort(values, axis=0)[ranks] as float64."""
    if np.can_cast(values.dtype, np.float32):
        return kernels.ranked(values, ranks).astype(np.float64)
    return np.partition(values, ranks, axis=0)[list(ranks)].astype(np.float64)


def _level(probe: np.ndarray, level: np.ndarray, least_bands: int) -> np.ndarray:
    """`level`, if several pixels sit on it: in a noisy scene only a fault repeats a spectrum."""
    sitting = np.count_nonzero((probe == level).sum(axis=1) >= least_bands)
    return level.astype(np.float64) if sitting > 2 else np.full(len(level), np.nan)


def _repeats(probe: np.ndarray) -> np.ndarray:
    """How often each spectrum occurs, but for the few commonest."""
    order = np.lexsort(probe.T)
    starts = np.flatnonzero(np.r_[True, (probe[order[1:]] != probe[order[:-1]]).any(axis=1), True])
    return np.sort(np.diff(starts))[:-4]


def _saturation(probe: np.ndarray) -> float:
    """The one count at which all bands clip, if pixels sit on it in half of their bands."""
    bands = probe.shape[1]
    reached = np.sort(np.sort(probe, axis=1)[:, bands // 2])
    # A few hot pixels may lie above it. With few bands, a level below the top could be common by chance.
    candidates = [(reached[-1], 3)]
    if bands == PROBES:
        candidates.insert(0, (reached[-1 - len(reached) // 100], max(len(reached) // 200, 3)))
    for level, least in candidates:
        if level >= LOWEST_SATURATION and np.count_nonzero(2 * (probe == level).sum(axis=1) >= bands) >= least:
            return float(level)
    return np.inf


def _fit_levels(probe: np.ndarray, probes: np.ndarray, declared: float | None) -> Levels:
    repeats = _repeats(probe)
    is_drawn = len(repeats) < 16
    noisy_scene = not is_drawn and 2 * len(repeats) > int(repeats.sum())
    floor = ceiling = np.full(len(probes), np.nan)
    if noisy_scene and len(probes) >= 4:
        floor = _level(probe, probe.min(axis=0), len(probes))
        ceiling = _level(probe, probe.max(axis=0), len(probes) // 2 + 1)
    elif probe.any() and len(probes) >= 4:
        floor = np.zeros(len(probes))
    saturation = np.inf
    if len(probes) >= 3:
        at_its_type_s_top = probe.dtype.kind in "ui" and probe.max() == np.iinfo(probe.dtype).max
        saturation = _saturation(probe) if at_its_type_s_top or not is_drawn else np.inf
    if declared:
        saturation = min(declared, saturation)
    if saturation < np.inf:
        ceiling = np.full(len(probes), np.nan)
    return Levels(probes, floor, ceiling, saturation, noisy_scene)


def _dead_columns(sample: PixelSample, levels: Levels, observation: Observation) -> np.ndarray:
    columns = sample.columns
    dead = np.zeros(columns.shape[1], bool)
    if levels.noisy_scene and len(columns) >= MIN_LINES_FOR_COLUMNS:
        dead = np.count_nonzero(varies(columns), axis=1) == 0
        dead &= columns[0, :, 0] != NO_DATA  # further on, it may well have data
        dead &= not dead.all()  # then it is the bands looked at that are dead
        dead &= levels.faults(sample.last_line) != Fault.SATURATED  # a cloud may cover a column from end to end
    return dead | observation.calibration.dead_columns if observation.calibration else dead

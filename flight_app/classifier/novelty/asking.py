"""The pixels whose labels would teach a model the most about a capture, without a survey of it.

A sample is grouped by k-means. Most of the questions go to the most novel groups. The others go to the largest of the
rest, since extending a model needs known ground to match the light by.
"""

import numpy as np

from flight_app import kernels
from flight_app.classifier.common import grouping
from flight_app.classifier.features.basis import Basis
from flight_app.classifier.novelty.capture import Novelty
from flight_app.classifier.novelty.score import level_of
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.sensor.sampling import FEWEST_LINES, LINE_PIXELS, sample_at, thinned

PIXELS, GROUPS, STRAYS = 2048, 40, 2
NOVEL_SHARE = 2 / 3  # of the questions
ANSWERED = 0.7  # of what its label would take from a like group's novelty: a new class needs more than one
LEVELS_A_DOUBLING = 5.0  # a group of twice the size counts as so much more novel, so that not only glints are asked


def _sample(novelty: Novelty, allowed: np.ndarray | None, random: np.random.Generator) -> np.ndarray:
    """Line and sample (n, 2), in reading order: the finds, and others on few enough lines to read again."""

    def usable(start: int, stop: int) -> np.ndarray:
        levels = novelty.levels(start, stop)
        return levels > 0 if allowed is None else (levels > 0) & allowed[start:stop]

    lines, samples = novelty.shape
    counts = np.array([np.count_nonzero(usable(line, line + 1)) for line in range(lines)])
    usual = max(int(counts.sum()) // max(int(np.count_nonzero(counts)), 1), 1)
    chosen = thinned(np.flatnonzero(counts), max(FEWEST_LINES, LINE_PIXELS // usual)).tolist()
    numbers = np.concatenate([np.zeros(0, int), *(n * samples + np.flatnonzero(usable(n, n + 1)) for n in chosen)])
    finds = [
        line * samples + sample for line, sample, *_ in novelty.finds.tolist() if usable(line, line + 1)[0, sample]
    ]
    numbers = np.union1d(numbers[np.argsort(random.random(len(numbers)))[:PIXELS]], np.array(finds, int))
    return np.stack(np.divmod(numbers, samples), axis=1)


def _groups(x: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """By k-means; then the farthest few pixels begin groups of their own, or a ship would share one with its sea."""
    centres, _, group = grouping.centroids(x, grouping.kmeans(x, count, random))
    gap = kernels.gaps(x, centres, group)
    for number in range(count, count + STRAYS):
        to_stray = np.square(x - x[gap.argmax()]).sum(axis=1)
        group, gap = np.where(to_stray < gap, number, group), np.minimum(gap, to_stray)
    return group


def _most_novel(centres: np.ndarray, sizes: np.ndarray, levels: np.ndarray, count: int) -> np.ndarray:
    """Each choice makes the groups that are like it less novel, so that a second new thing is asked about too."""
    chosen, left = np.zeros(0, int), levels
    for _ in range(min(count, len(sizes))):
        worth = (1 - ANSWERED) * levels + ANSWERED * left + LEVELS_A_DOUBLING * np.log2(sizes)
        worth[chosen] = -np.inf
        chosen = np.r_[chosen, worth.argmax()]
        left = np.minimum(left, [level_of(gap) for gap in np.square(centres - centres[chosen[-1]]).sum(axis=1)])
    return chosen


def ask(
    novelty: Novelty, observation: Observation, basis: Basis, allowed: np.ndarray | None, count: int, seed: int
) -> np.ndarray:
    """Line and sample (≤ count, 2), the most novel first. `basis` has the capture's light."""
    pixels = _sample(novelty, allowed, random := np.random.default_rng(seed))
    if len(pixels) <= count:
        return pixels
    x = novelty.scorer.whitened(basis.field_rows(basis.screen.apply_to_sample(sample_at(observation, pixels))[0]))
    lines = {line: novelty.levels(line, line + 1)[0] for line in set(pixels[:, 0].tolist())}
    levels = np.array([lines[line][sample] for line, sample in pixels.tolist()])
    centres, sizes, group = grouping.centroids(x, _groups(x, max(GROUPS, 2 * count), random))
    most_novel = _most_novel(centres, sizes, np.bincount(group, levels) / sizes, round(NOVEL_SHARE * count))
    order = np.r_[grouping.typical_members(x, group)[np.r_[most_novel, np.argsort(-sizes, kind="stable")]], : len(x)]
    return pixels[list(dict.fromkeys(order.tolist()))[:count]]

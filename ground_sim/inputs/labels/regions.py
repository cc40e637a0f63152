"""A few well-spread pixels to stand for a region."""

from collections.abc import Sequence

import numpy as np

MOST_OF_A_REGION = 12
MOST_OF_ALL = 256  # unless there are more regions: each label is an anchor, and costs time at every pixel
CANDIDATES = 2048
_ROUNDS = 4


def inner_pixels(region: np.ndarray) -> np.ndarray:
    """(≤ CANDIDATES, 2) of a mask. Those on its edge, which may be of the next field too, only if it is thin."""
    padded = np.pad(region, 1)
    inner = region & padded[:-2, 1:-1] & padded[2:, 1:-1] & padded[1:-1, :-2] & padded[1:-1, 2:]
    return thinned(np.argwhere(inner if inner.any() else region))


def thinned(pixels: np.ndarray) -> np.ndarray:
    if len(pixels) <= CANDIDATES:
        return pixels
    return pixels[np.sort(np.random.default_rng(0).choice(len(pixels), CANDIDATES, replace=False))]


def samples_of(regions: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Of each region's pixels (n, 2), more the larger it is."""
    wishes = np.sqrt([len(pixels) for pixels in regions]).round().clip(1, MOST_OF_A_REGION)
    spare = max(MOST_OF_ALL - len(regions), 0) / max((wishes - 1).sum(), 1)
    counts = 1 + ((wishes - 1) * min(spare, 1)).astype(int)
    return [_spread(pixels, count) for pixels, count in zip(regions, counts.tolist(), strict=True)]


def _spread(pixels: np.ndarray, count: int) -> np.ndarray:
    """The middles of as many compact parts: k-means, started from pixels that lie far apart."""

    def squared(points: np.ndarray) -> np.ndarray:
        return np.square(pixels[:, None] - points).sum(axis=2)

    if len(pixels) <= count:
        return pixels
    centres = pixels[:1].astype(float)
    while len(centres) < count:
        centres = np.vstack([centres, pixels[squared(centres).min(axis=1).argmax()]])
    for _ in range(_ROUNDS):
        part = squared(centres).argmin(axis=1)
        centres = np.array([pixels[part == number].mean(axis=0) for number in np.unique(part)])
    return pixels[np.unique(squared(centres).argmin(axis=0))]

"""Class colours. A number always has the same colour, and so does a name, whatever number it gets."""

import zlib
from collections.abc import Iterable, Mapping
from functools import cache

import numpy as np

UNKNOWN = "#000000"
NOVEL = "#ff3df0"
_FIRST = (
    "#e8a33d #3d8fd9 #46a860 #d9534f #9b6fd0 #f2e25c #35c4c4 #e87fb8 #8c5a35 #b5d95a #28519e #f5c9a5 "
    "#9c2a55 #1d6b4f #b9c4f5 #7f8591 #857d1f #a8ecd0 #5a3585 #f4f4f0"
).split()
NATURAL = {"water": 1, "sea": 10, "land": 2, "forest": 13, "cloud": 19, "soil": 8, "sand": 11, "urban": 15, "ice": 14}
FOR_NAMES = 32  # beyond these, colours lie too close to be handed out at random


def rgb(colour: str) -> tuple[int, ...]:
    return tuple(bytes.fromhex(colour[1:]))


def oklab(colours: np.ndarray) -> np.ndarray:
    """sRGB (n, 3) to a space where distance is about perceived difference (Ottosson, 2020)."""
    to_cones = np.array([[0.4122, 0.5363, 0.0514], [0.2119, 0.6807, 0.1074], [0.0883, 0.2817, 0.6300]])
    to_lab = np.array([[0.2105, 0.7936, -0.0041], [1.9780, -2.4286, 0.4506], [0.0259, 0.7828, -0.8087]])
    return np.cbrt((colours / 255) ** 2.2 @ to_cones.T) @ to_lab.T


@cache
def palette() -> tuple[str, ...]:
    """255 colours. After the chosen ones, each is the furthest from all before it."""
    grid = np.stack(np.meshgrid(*[np.linspace(15, 255, 13)] * 3), axis=-1).reshape(-1, 3)
    lab = oklab(grid)
    calm = (lab[:, 0] > 0.55) & (np.hypot(lab[:, 1], lab[:, 2]) < 0.17)  # not glaring, nor near unknown's black
    grid, lab = grid[calm], lab[calm]
    gap = np.square(lab[:, None] - oklab(np.array([rgb(colour) for colour in _FIRST]))).sum(axis=2).min(axis=1)
    colours = list(_FIRST)
    while len(colours) < 255:
        furthest = gap.round(9).argmax()
        colours.append("#" + grid[furthest].astype(np.uint8).tobytes().hex())
        gap = np.minimum(gap, np.square(lab - lab[furthest]).sum(axis=1))
    return tuple(colours)


def class_colours(classes: Iterable[int], names: Mapping[int, str]) -> dict[int, str]:
    """Only where two classes would share a colour does the later one, by name, take another."""
    classes = set(classes) - {0}
    slots = {number: number - 1 for number in classes if number not in names}
    named = sorted((names[n].casefold() not in NATURAL, names[n].casefold(), n) for n in classes if n in names)
    for _, name, number in named:
        wish = NATURAL.get(name, zlib.crc32(name.encode()) % FOR_NAMES)
        order = [(wish + step) % FOR_NAMES for step in range(FOR_NAMES)] + list(range(FOR_NAMES, 255))
        slots[number] = next(slot for slot in order if slot not in slots.values())
    return {0: UNKNOWN} | {number: palette()[slot] for number, slot in sorted(slots.items())}

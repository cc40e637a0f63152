"""Small drawn scenes whose answer is known."""

import numpy as np


def spectra(classes, bands):
    x = np.linspace(0, 1, bands)
    return np.stack([2000 + 300 * c + 700 * np.sin((2 + 1.7 * c) * x + c) for c in range(classes + 1)])


def fields(lines=48, samples=37, bands=24, classes=4, noise=25.0, seed=0):
    """A uint16 cube of slanted bands of classes, and its truth."""
    line, sample = np.indices((lines, samples))
    truth = (1 + (sample * classes // samples + line // 20) % classes).astype(np.uint8)
    cube = spectra(classes, bands)[truth] + np.random.default_rng(seed).normal(0, noise, (lines, samples, bands))
    return cube.round().astype(np.uint16), truth


def analyst(truth):
    return lambda pixels: truth[pixels[:, 0], pixels[:, 1]]


def some_labels(truth, each=3, seed=0):
    random = np.random.default_rng(seed)
    pixels = np.concatenate([random.permutation(np.argwhere(truth == c))[:each] for c in np.unique(truth[truth > 0])])
    return np.column_stack([pixels, analyst(truth)(pixels)])


def write_labels(path, rows):
    path.write_text("line,sample,class\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows), encoding="utf-8")
    return path

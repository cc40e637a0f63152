"""Small drawn scenes whose answer is known."""

import numpy as np

from flight_app.classifier.sensor.calibration import make_calibration
from flight_app.inputs.cube import from_array
from ground_sim.simulation.instrument import through_instrument
from ground_sim.simulation.light import in_new_light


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


def under_cloud(cube, truth, number, share=0.4, brightness=1.0, saturation=36_855):
    """A cloud of that class over the left of the scene, from end to end. It clips in its first 60 % of bands."""
    lines, samples, bands = cube.shape
    covered = np.arange(samples) < share * samples + 2 * np.sin(np.arange(lines) / 5)[:, None]
    random = np.random.default_rng(0)
    spectrum = brightness * saturation * np.interp(np.linspace(0, 1, bands), (0, 0.6, 0.65, 1), (1.6, 1.2, 0.8, 0.4))
    cloud = spectrum * random.uniform(0.9, 1.1, (lines, samples, 1)) + random.normal(0, 30, cube.shape)
    cube = np.where(covered[..., None], cloud.clip(0, saturation), cube)
    return cube.astype(np.uint16), np.where(covered, number, truth).astype(np.uint8)


def relit(cube, seed):
    return in_new_light(from_array(cube), seed)[:]


def camera_tables(samples, bands, smile=4.0):
    """A camera with dark edges, stripes and a smile of so many nm."""
    across, random = np.linspace(-1, 1, samples)[:, None], np.random.default_rng(0)
    return {
        "gain": (1 + 0.3 * across**2 + 0.1 * across) * random.normal(1, 0.01, (samples, bands)),
        "offset": np.full((samples, bands), 72.0),
        "wavelengths": np.linspace(400, 790, bands) + smile * across**2,
    }


def through(cube, tables):
    return through_instrument(from_array(cube), make_calibration(**tables))[:]

"""Which pixel of a map on another grid stands for each pixel of a scene."""

import numpy as np

from flight_app.classifier.common.streams import spans
from flight_app.inputs.cube import Cube, Georeference
from ground_sim.inputs.places import Locator, lattice, reprojected

_SAME_GRID = 0.25  # pixels
_PIXELS_AT_ONCE = 2**18


def is_same_grid(ours: Georeference, theirs: Georeference, scene: Cube, source: Cube) -> bool:
    if scene.shape[:2] != source.shape[:2]:
        return False
    if not all(each.transform or each.control_points for each in (ours, theirs)):
        return all(
            ours.envi.get(key, "").split() == theirs.envi.get(key, "").split() for key in ("map info", "geo points")
        )
    if _have_same_points(ours, theirs):
        return True  # as a map that we wrote has
    centres = np.array(lattice(scene.shape[:2], 5)) + 0.5
    found = Locator(theirs, source.shape).to_pixels(*Locator(ours, scene.shape).to_ground(*centres), ours.crs)
    return bool((np.abs(found - centres) <= _SAME_GRID).all())


def _have_same_points(ours: Georeference, theirs: Georeference) -> bool:
    own, other = np.array(ours.control_points), np.array(theirs.control_points)
    if not own.size or own.shape != other.shape:
        return False
    own[:, 2], own[:, 3] = reprojected((own[:, 2], own[:, 3]), ours.crs, theirs.crs)
    return np.allclose(own, other, rtol=1e-9, atol=1e-7)


def nearest_pixels(ours: Georeference, theirs: Georeference, scene: Cube, source: Cube) -> tuple[np.ndarray, ...]:
    """For each pixel of the scene, the source's line and sample under its centre, and whether there is one."""
    lines, samples, _ = scene.shape
    here, there = Locator(ours, scene.shape), Locator(theirs, source.shape)
    pixels, is_covered = np.zeros((2, lines * samples), np.int32), np.zeros(lines * samples, bool)
    for start, stop in spans(lines * samples, _PIXELS_AT_ONCE):
        line, sample = np.divmod(np.arange(start, stop), samples)
        # Where a centre lies on an edge, rounding must not decide.
        found = np.floor(np.add(there.to_pixels(*here.to_ground(line + 0.5, sample + 0.5), ours.crs), 1e-6))
        is_covered[start:stop] = inside = ((found >= 0) & (found < np.reshape(source.shape[:2], (2, 1)))).all(axis=0)
        pixels[:, start:stop] = np.where(inside, found, 0)
    return *pixels.reshape(2, lines, samples), is_covered.reshape(lines, samples)


def missed_plots(
    ours: Georeference, theirs: Georeference, scene: Cube, labelled: np.ndarray, taken: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Patches of a finer map that lie between the scene's centres, as field plots do.

    `labelled` is the map's, and `taken` (2, n) are its pixels under those centres. Gives the middle pixel of each such
    patch (2, m), and the scene's pixel that holds it (2, m).
    """
    from scipy import ndimage  # slow to import

    margin = int(np.ptp(taken, axis=1).max()) // min(scene.shape[:2]) + 1  # at least one pixel of the scene
    first, last = np.maximum(taken.min(axis=1) - margin, 0), taken.max(axis=1) + margin + 1
    patches, count = ndimage.label(labelled[first[0] : last[0], first[1] : last[1]], np.ones((3, 3)))
    is_missed = np.arange(count + 1) > 0
    is_missed[patches[tuple(taken - first[:, None])]] = False
    pixels = np.array(np.nonzero(is_missed[patches]))
    if not pixels.size:
        return pixels, pixels
    _, patch, sizes = np.unique(patches[tuple(pixels)], return_inverse=True, return_counts=True)
    centres = np.array([np.bincount(patch, each) / sizes for each in pixels])
    by_distance = np.lexsort((np.square(pixels - centres[:, patch]).sum(axis=0), patch))
    middles = pixels[:, by_distance[np.cumsum(sizes) - sizes]] + first[:, None]
    ground = Locator(theirs, labelled.shape).to_ground(middles[0] + 0.5, middles[1] + 0.5)
    found = np.floor(Locator(ours, scene.shape).to_pixels(*ground, theirs.crs))
    inside = ((found >= 0) & (found < np.reshape(scene.shape[:2], (2, 1)))).all(axis=0)
    return middles[:, inside], found[:, inside].astype(int)

"""Truths and masks, on the scene's own grid."""

from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_CLASS, check_geometry
from flight_app.classifier.common.streams import spans
from flight_app.inputs.answers import note_on_codes, numbers_for_codes
from flight_app.inputs.cube import Cube, Georeference
from flight_app.inputs.labels import errors_in
from ground_sim.inputs.formats import open_any
from ground_sim.inputs.places import Locator, describe_origin, lattice
from ground_sim.inputs.truth import COLOURS, Truth, truth_of
from ground_sim.inputs.wanted import Wanted, describe_shape

__all__ = ["Truth", "open_mask", "open_truth"]

_SAME_GRID = 0.25  # pixels
_PIXELS_AT_ONCE = 2**18
_LARGEST_CODE = 10**9
_NO_CLASS = "unclassified", "unknown", "unlabelled", "unlabeled", "background", "no data", "nodata", "none"


def open_mask(path: Path, scene: Cube, variable: str | None = None) -> tuple[np.ndarray, tuple[str, ...]]:
    """And notes."""
    values, known, _, notes = _open(path, scene, variable, "--mask-variable")
    return known & values.any(axis=2), notes


def open_truth(
    path: Path,
    scene: Cube | None,
    variable: str | None = None,
    *,
    encoding: str | None = None,
    class_field: str | None = None,
    layer: str | None = None,
) -> Truth:
    """Without a `scene`, it is taken as it lies."""
    values, known, source, notes = _open(path, scene, variable, "--truth-variable")
    names = dict(source.class_names)
    if values.shape[2] == 3:
        classes, codes = _by_colour(path, values, known)
        notes += (f"{path.name} is in colour: each colour is a class, and black is none",)
        return Truth(classes, {}, notes, codes)
    classes = np.where(known, values[..., 0], 0)
    counts_from_zero = _has_a_class_zero(source, known, classes)
    # The largest value of a type is seldom a code, and often no data that was not declared.
    is_a_limit = np.isin(classes, (255, 32_767, 65_535)) | (classes > _LARGEST_CODE)
    if len(wrong := np.argwhere((classes < 0) | is_a_limit | (classes != np.round(classes)))):
        line, sample = wrong[0]
        raise InputError(
            f"{path} has {classes[line, sample]} at line {line}, sample {sample}: classes are whole numbers from 1;"
            " if that value means no class, declare it as the no-data value, or make it 0"
        )
    if classes.max() > MAX_CLASS - counts_from_zero:
        return _by_code(path, classes, known if counts_from_zero else classes > 0, notes)
    classes, codes = classes.astype(np.uint8), {}
    if counts_from_zero:
        names = {code + 1: name for code, name in names.items() if code < MAX_CLASS}
        codes = {code + 1: code for code in np.unique(classes[known]).tolist()}
        classes += known
        notes += (f"{path.name} declares another no-data value, so its 0 is a class: here each number is one higher",)
    if not classes.any():
        raise InputError(f"{path} gives no pixel a class")
    return truth_of(classes, {number: name for number, name in names.items() if number}, notes, codes)


def _by_code(path: Path, codes: np.ndarray, known: np.ndarray, notes: tuple[str, ...]) -> Truth:
    found, where = np.unique(codes[known].astype(np.int64), return_inverse=True)
    with errors_in(path):
        numbers = numbers_for_codes(set(found.tolist()))
    classes = np.zeros(codes.shape, np.uint8)
    classes[known] = np.array([numbers[code] for code in found.tolist()])[where]
    return Truth(classes, {}, (*notes, note_on_codes(numbers)), {number: code for code, number in numbers.items()})


def _has_a_class_zero(source: Cube, known: np.ndarray, classes: np.ndarray) -> bool:
    declared = source.ignore_value
    if declared is None or declared == 0 or source.class_names.get(0, "").casefold() in _NO_CLASS:
        return False
    if np.isnan(declared) and known.all():  # xarray declares it for every array of floats
        return False
    return bool((classes[known] == 0).any())


def _by_colour(path: Path, values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, dict[int, int]]:
    codes = np.where(known, values.astype(np.int32) @ [2**16, 2**8, 1], 0)
    colours = np.union1d(codes, [0])
    if not 1 < len(colours) <= MAX_CLASS + 1:
        raise InputError(
            f"{path} is a picture of {len(colours) - 1:,} colours, and a truth has 1 to {MAX_CLASS} classes"
        )
    by_number = {number: COLOURS + colour for number, colour in enumerate(colours.tolist()) if number}
    return np.searchsorted(colours, codes).astype(np.uint8), by_number


def _open(
    path: Path, scene: Cube | None, variable: str | None, flag: str
) -> tuple[np.ndarray, np.ndarray, Cube, tuple[str, ...]]:
    """Its values (lines, samples, 1 or 3 colours), where it has any, the file, and notes."""
    source = open_any(path, Wanted(variable, flag, is_map=True, map_shape=scene.shape[:2] if scene else None))
    is_picture = source.shape[2] == 3 and source.stored_type == np.uint8
    if source.shape[2] != 1 and not is_picture:
        raise InputError(f"{path} is {describe_shape(source.shape)}, and a map has one band")
    check_geometry(*source.shape, of=str(path))  # an ENVI file has not been checked yet
    ours, theirs = (cube.georeference if cube else None for cube in (scene, source))
    needs_aligning = scene and ours and theirs and not _is_same_grid(ours, theirs, scene, source)
    if scene and not needs_aligning and source.shape[:2] != scene.shape[:2]:
        raise InputError(
            f"{path} is {describe_shape(source.shape[:2])}, and the scene is {describe_shape(scene.shape[:2])}"
        )
    values = source.read_stored(0, source.shape[0])
    known = ~(source.missing(values, 0) | np.isnan(values)).any(axis=2)
    if is_picture and (values == values[..., :1]).all():
        values = values[..., :1]
    if not needs_aligning:
        return values, known, source, ()
    assert scene and ours and theirs
    origins = (
        f"its origin is {describe_origin(theirs, source.shape)}, and the scene's {describe_origin(ours, scene.shape)}"
    )
    if not all(each.transform or each.control_points for each in (ours, theirs)):
        raise InputError(f"{path} is on another grid, and aligning it needs the rasterio package: {origins}")
    line, sample, is_covered = _nearest_pixels(ours, theirs, scene, source)
    if not is_covered.any():
        raise InputError(f"{path} covers none of the scene: {origins}")
    note = (
        f"{path.name} is on another grid, and is aligned by nearest pixel; it covers {is_covered.mean():.0%}: {origins}"
    )
    return values[line, sample], known[line, sample] & is_covered, source, (note,)


def _is_same_grid(ours: Georeference, theirs: Georeference, scene: Cube, source: Cube) -> bool:
    if scene.shape[:2] != source.shape[:2]:
        return False
    if not all(each.transform or each.control_points for each in (ours, theirs)):
        return all(
            ours.envi.get(key, "").split() == theirs.envi.get(key, "").split() for key in ("map info", "geo points")
        )
    points = np.array(ours.control_points), np.array(theirs.control_points)
    if points[0].size and points[0].shape == points[1].shape and np.allclose(*points, rtol=1e-9, atol=1e-7):
        return True  # as a map that we wrote is
    centres = np.array(lattice(scene.shape[:2], 5)) + 0.5
    found = Locator(theirs, source.shape).to_pixels(*Locator(ours, scene.shape).to_ground(*centres), ours.crs)
    return bool((np.abs(found - centres) <= _SAME_GRID).all())


def _nearest_pixels(ours: Georeference, theirs: Georeference, scene: Cube, source: Cube) -> tuple[np.ndarray, ...]:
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

"""Truths and masks, on the scene's own grid."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_CLASS, check_geometry
from flight_app.base.names import name_key
from flight_app.inputs.answers import note_on_codes, numbers_for_codes
from flight_app.inputs.cube import Cube
from flight_app.inputs.labels import errors_in
from ground_sim.inputs import class_names
from ground_sim.inputs.aligning import is_same_grid, missed_plots, nearest_pixels
from ground_sim.inputs.formats import open_any
from ground_sim.inputs.labels import data_mask, is_label_file, read_every_pixel
from ground_sim.inputs.places import describe_origin
from ground_sim.inputs.truth import COLOURS, NO_CODE, Truth, truth_of
from ground_sim.inputs.wanted import Wanted, describe_shape

__all__ = ["Truth", "open_mask", "open_truth"]

_LARGEST_CODE = 10**9
_NO_CLASS = r"(un|not ?|non ?)(classified|labell?ed|defined|assigned)( pixels)?|no ?(data|class|label)|masked pixels"
# Of another value than 0 these may well be a class, as a target's background is.
_NO_CLASS_AT_ZERO = r"unknown|background|none|null|n/?a|nan|void|ignored?|mask(ed)?|fill|missing|empty|invalid|unused 0"


def open_mask(path: Path, scene: Cube, variable: str | None = None) -> tuple[np.ndarray, tuple[str, ...]]:
    """And notes."""
    values, known, _, notes = _open(path, scene, Wanted(variable, "--mask-variable", is_map=True))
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
    """A raster, or a file of labels. Without a `scene`, a raster is taken as it lies."""
    if scene and is_label_file(path):
        classes, titles, notes = read_every_pixel(
            path, scene.shape[:2], encoding, scene.georeference, class_field, layer
        )
        truth = truth_of(classes, titles, notes, dict.fromkeys(titles, NO_CODE))
    else:
        truth = _from_raster(path, scene, variable, class_field)
    return _where_there_is_data(path, truth, scene) if scene else truth


def _where_there_is_data(path: Path, truth: Truth, scene: Cube) -> Truth:
    """No map could be right elsewhere."""
    classes = truth.classes * data_mask(scene)
    labelled, left = np.count_nonzero(truth.classes), np.count_nonzero(classes)
    if left == labelled:
        return truth
    if not left:
        raise InputError(f"all that {path} labels lies where the scene has no data")
    note = (
        f"{labelled - left:,} of the {labelled:,} pixels that {path.name} labels, {1 - left / labelled:.0%},"
        " lie where the scene has no data, and are left out"
    )
    return truth._replace(classes=classes, notes=(*truth.notes, note))


def _from_raster(path: Path, scene: Cube | None, variable: str | None, class_field: str | None) -> Truth:
    wanted = Wanted(variable, "--truth-variable", is_map=True, has_classes=True, class_field=class_field)
    values, known, source, notes = _open(path, scene, wanted)
    if values.shape[2] == 3:
        classes, colours = _by_colour(path, values, known)
        notes += (f"{path.name} is in colour: each colour is a class, and black is none",)
        return Truth(classes, {}, notes, colours)
    values = values[..., 0].astype(np.uint8) if values.dtype == bool else values[..., 0]
    names = source.class_names or _names_beside(path, class_field)
    if source.format.startswith("ENVI") and _lacks_a_name_for_zero(names, values[known]):
        names = {value + 1: name for value, name in names.items()}
        notes += (f"{path.name} has values up to {len(names)}, so its {len(names)} names are taken to start at 1",)
    blanks = [value for value, name in names.items() if _is_no_class(value, name)]
    known = known & ~np.isin(values, blanks)
    names = {value: name for value, name in names.items() if value not in blanks}
    if not (why := _why_zero_is_a_class(source, names, known, values)):
        known &= values != 0
    codes = np.unique(values[known])
    if not codes.size:
        raise InputError(f"{path} gives no pixel a class")
    _require_codes(path, codes, names, values, known)
    found = [int(code) for code in codes]
    if found[-1] > MAX_CLASS - bool(why):
        with errors_in(path):
            numbers = numbers_for_codes(set(found))
        notes += () if names.keys() >= set(found) else (note_on_codes(numbers),)
    else:
        # A name of a class that is not on this scene stays, so that a model knows of it.
        listed = [value for value in names if 0 < value <= MAX_CLASS - bool(why)]
        numbers = {code: code + bool(why) for code in sorted({*found, *listed})}
        notes += (f"{path.name} {why}, so its 0 is a class: here each number is one higher",) if why else ()
    classes = np.zeros(values.shape, np.uint8)
    classes[known] = np.array([numbers[code] for code in found], np.uint8)[codes.searchsorted(values[known])]
    titles = {number: names[code] for code, number in numbers.items() if code in names}
    is_renumbered = any(code != number for code, number in numbers.items())
    return truth_of(classes, titles, notes, {numbers[code]: code for code in found} if is_renumbered else {})


def _names_beside(path: Path, class_field: str | None) -> dict[int, str]:
    if path.suffix.lower() != ".hdr":
        return class_names.beside(path, class_field)
    files = (path.with_name(path.stem + ending) for ending in ("", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw"))
    return next(filter(None, (class_names.beside(each, class_field) for each in files)), {})


def _is_no_class(value: int, name: str) -> bool:
    pattern = _NO_CLASS if value else f"{_NO_CLASS}|{_NO_CLASS_AT_ZERO}"
    return bool(re.fullmatch(f"{pattern}|unused {value}", re.sub("[_-]", " ", name_key(name))))


def _lacks_a_name_for_zero(names: dict[int, str], values: np.ndarray) -> bool:
    """A list of names starts at 0, but people leave that one out. The values then run one past the list."""
    is_a_list = bool(names) and list(names) == list(range(len(names)))
    return is_a_list and not _is_no_class(0, names[0]) and values.max(initial=0) == len(names)


def _why_zero_is_a_class(source: Cube, names: dict[int, str], known: np.ndarray, values: np.ndarray) -> str:
    """Empty if it is none."""
    if not (known & (values == 0)).any():
        return ""
    if 0 in names:
        return f"names the value 0 {names[0]!r}"
    declared = source.ignore_value
    if names or declared is None or declared == 0:  # a file that names its classes would name this one too
        return ""
    if np.isnan(declared) and known.all():  # xarray declares it for every array of floats
        return ""
    return "declares another no-data value"


def _require_codes(path: Path, codes: np.ndarray, names: dict[int, str], values: np.ndarray, known: np.ndarray) -> None:
    # The largest value of a type is seldom a code, and often no data that was not declared.
    is_a_limit = np.isin(codes, [each for each in (255, 32_767, 65_535) if each not in names]) | (codes > _LARGEST_CODE)
    if len(wrong := codes[(codes < 0) | is_a_limit | (codes != np.round(codes))]):
        line, sample = np.argwhere(known & np.isin(values, wrong))[0]
        raise InputError(
            f"{path} has {values[line, sample]} at line {line}, sample {sample}: classes are whole numbers from 1;"
            " if that value means no class, declare it as the no-data value, or make it 0"
        )


def _by_colour(path: Path, values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, dict[int, int]]:
    codes = np.where(known, values.astype(np.int32) @ [2**16, 2**8, 1], 0)
    colours = np.union1d(codes, [0])
    if not 1 < len(colours) <= MAX_CLASS + 1:
        raise InputError(
            f"{path} is a picture of {len(colours) - 1:,} colours, and a truth has 1 to {MAX_CLASS} classes"
        )
    by_number = {number: COLOURS + colour for number, colour in enumerate(colours.tolist()) if number}
    return np.searchsorted(colours, codes).astype(np.uint8), by_number


def _open(path: Path, scene: Cube | None, wanted: Wanted) -> tuple[np.ndarray, np.ndarray, Cube, tuple[str, ...]]:
    """Its values (lines, samples, 1 or 3 colours), where it has any, the file, and notes."""
    source = open_any(path, replace(wanted, map_shape=scene.shape[:2] if scene else None))
    is_picture = source.shape[2] == 3 and source.stored_type == np.uint8
    if source.shape[2] != 1 and not is_picture:
        raise InputError(f"{path} is {describe_shape(source.shape)}, and a map has one band")
    check_geometry(*source.shape, of=str(path))  # an ENVI file has not been checked yet
    ours, theirs = (cube.georeference if cube else None for cube in (scene, source))
    needs_aligning = scene and ours and theirs and not is_same_grid(ours, theirs, scene, source)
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
    line, sample, is_covered = nearest_pixels(ours, theirs, scene, source)
    if not is_covered.any():
        raise InputError(f"{path} covers none of the scene: {origins}")
    note = (
        f"{path.name} is on another grid, and is aligned by nearest pixel; it covers {is_covered.mean():.0%}: {origins}"
    )
    aligned, is_known = values[line, sample], known[line, sample] & is_covered
    labelled = known & values.any(axis=2)
    has_plots_of_zero = source.ignore_value not in (None, 0) and 4 * labelled.sum() > known.sum()
    is_free = ~is_known if has_plots_of_zero else ~(is_known & aligned.any(axis=2))
    if is_free.any():
        taken = np.array([line[is_covered], sample[is_covered]])
        plots, places = missed_plots(ours, theirs, scene, known if has_plots_of_zero else labelled, taken)
        note += _add_plots(aligned, is_known, is_free, values[tuple(plots)], places)
    return aligned, is_known, source, (note,)


def _add_plots(
    values: np.ndarray, known: np.ndarray, is_free: np.ndarray, plots: np.ndarray, places: np.ndarray
) -> str:
    """Into `values` and `known`, but not where plots of two classes share a pixel. Gives the end of a note."""
    if not len(plots):
        return ""
    line, sample = places
    trial, is_contested = values.copy(), np.zeros(known.shape, bool)
    trial[line, sample] = plots
    is_contested[tuple(places[:, (trial[line, sample] != plots).any(axis=1)])] = True
    used = (is_free & ~is_contested)[line, sample]
    values[line[used], sample[used]], known[line[used], sample[used]] = plots[used], True
    return f". {used.sum():,} plots lie between the pixels' centres, and each labels the pixel that holds it" + (
        f"; {(~used).sum():,} more share a pixel with another, and are left out" if not used.all() else ""
    )

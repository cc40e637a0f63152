"""What a file marks on a scene, as a few labels or as a map of every pixel.

Where two regions overlap the smaller holds, as a lake does that is drawn over land; and a point holds over both.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.names import name_key
from flight_app.base.value_class import value_class
from flight_app.classifier.sensor.screening import NO_DATA
from flight_app.inputs.answers import Answers, Labels, number_classes
from flight_app.inputs.cube import Cube
from ground_sim.inputs.labels import regions

HasData = Callable[[], np.ndarray]  # gives the scene's pixels with data (lines, samples)
Drawn = tuple[tuple[Any, Any], np.ndarray]  # an index into the scene, of slices or of arrays, and a mask of that part
_MOST_NAMED = 10


@value_class
class Region:
    where: str  # in the file
    answer: int | str
    draw: Callable[[], Drawn]  # on demand, since all the masks together may be far larger than the scene


@value_class
class Marks:
    points: Answers
    notes: tuple[str, ...] = ()
    regions: Sequence[Region] = ()
    regions_are: str = "polygons and lines"
    classes: Sequence[int | str] = ()  # of the whole file, on the scene or not
    made_for: frozenset[str] = frozenset()


def data_mask(cube: Cube) -> np.ndarray:
    """(lines, samples): the pixels that have data."""
    mask = np.ones(cube.shape[:2], bool)
    if cube.stored_type.kind == "f" or cube.ignore_value is not None or cube.is_invalid or cube.read_hidden:
        good = np.delete(np.arange(cube.shape[2]), cube.bad_bands)
        for start, stop in cube.chunks():
            block = cube[start:stop]
            mask[start:stop] = (block[..., 0] != NO_DATA) & np.isfinite(block)[..., good].any(axis=2)
    return mask


def as_labels(marks: Marks, shape: tuple[int, int], has_data: HasData | None) -> Labels:
    """The points, and a sample of each region."""
    sampling = _add_samples(marks, shape, has_data() if has_data else np.ones(shape, bool)) if marks.regions else ""
    lost = _note_on_lost_classes(marks, (answer for answer, _ in marks.points.given.values()))
    return replace(marks.points.as_labels(*marks.notes, sampling, lost), made_for=marks.made_for)


def as_map(marks: Marks, shape: tuple[int, int]) -> tuple[np.ndarray, dict[int, str], tuple[str, ...]]:
    """Every marked pixel's class, the classes' names, and notes."""
    points = {pixel: answer for pixel, (answer, _) in marks.points.given.items() if answer}
    areas = _smallest_first(marks.regions)
    if not points and not areas:
        raise InputError("nothing that it labels lies on a pixel of the scene")
    numbers, names, notes = number_classes([*points.values(), *(each.answer for each in areas)])
    classes, contested = np.zeros(shape, np.uint8), np.zeros(shape, bool)
    for region in areas:
        index, held = region.draw()
        earlier = classes[index]
        contested[index] |= held & (earlier > 0) & (earlier != numbers[region.answer])
        classes[index] = np.where(held & (earlier == 0), numbers[region.answer], earlier)
    if points:
        classes[tuple(np.array(list(points)).T)] = [numbers[answer] for answer in points.values()]
    present = set(np.unique(classes).tolist())
    lost = _note_on_lost_classes(marks, (answer for answer, number in numbers.items() if number in present))
    count = np.count_nonzero(contested)
    overlap = f"{marks.regions_are} of different classes share {count:,} pixels: the smaller holds" if count else ""
    return classes, names, tuple(filter(None, (*marks.notes, overlap, lost, *notes)))


def _smallest_first(areas: Sequence[Region]) -> list[Region]:
    """Those that hold a pixel."""
    sizes = [np.count_nonzero(region.draw()[1]) for region in areas]
    return [areas[number] for number in np.argsort(sizes, kind="stable") if sizes[number]]


def _add_samples(marks: Marks, shape: tuple[int, int], has_data: np.ndarray) -> str:
    free, candidates, owners, on_no_data = has_data.copy(), [], [], 0
    for pixel, (answer, _) in marks.points.given.items():
        free[pixel] &= not answer
    for region in _smallest_first(marks.regions):
        index, held = region.draw()
        on_no_data += not (held & has_data[index]).any()
        if (own := held & free[index]).any():
            if isinstance(index[0], slice):
                candidates.append(regions.inner_pixels(own) + np.array([index[0].start, index[1].start]))
            else:
                candidates.append(regions.thinned(np.column_stack(index)[own]))
            owners.append(region)
        free[index] &= ~held
    samples = regions.samples_of(candidates)
    for owner, pixels in zip(owners, samples, strict=True):
        for line, sample in pixels.tolist():
            marks.points.add((line, sample), owner.answer, owner.where)
    if not any(answer for answer, _ in marks.points.given.values()):
        raise InputError(f"its {marks.regions_are} hold no pixel of the scene" + " that has data" * bool(on_no_data))
    empty = len(marks.regions) - len(owners) - on_no_data
    return (
        f"{sum(map(len, samples))} pixels are taken as labels from {len(owners)} {marks.regions_are}"
        + (f"; {on_no_data} more lie where the scene has no data" if on_no_data else "")
        + (f"; {empty} more hold no pixel of their own" if empty else "")
    )


def _note_on_lost_classes(marks: Marks, kept: Iterable[int | str]) -> str:
    keys = {name_key(str(answer)) for answer in set(kept)}
    lost = [str(answer) for answer in dict.fromkeys(marks.classes) if answer and name_key(str(answer)) not in keys]
    more = f", and {len(lost) - _MOST_NAMED:,} more" if len(lost) > _MOST_NAMED else ""
    return f"these classes are lost, as none of their labels can be used: {', '.join(lost[:_MOST_NAMED])}{more}" * bool(
        lost
    )

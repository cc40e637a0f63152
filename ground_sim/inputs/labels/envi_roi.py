"""Regions of interest, as ENVI writes them to text: a head of comments, then each region's pixels in turn."""

import re
from functools import partial

import numpy as np

from flight_app.base.errors import InputError
from flight_app.inputs.answers import Answers, class_in, clean
from flight_app.inputs.labels import errors_in
from ground_sim.inputs.labels import regions
from ground_sim.inputs.labels.limits import Limits
from ground_sim.inputs.labels.marks import Drawn, Marks, Region


def as_marks(text: str, shape: tuple[int, int], limits: Limits, *notes: str) -> Marks:
    text = text.replace("\xa0", " ")
    size = re.search(r"^;\s*File Dimension:\s*(\d+) x (\d+)", text, re.MULTILINE)
    if size and (int(size[2]), int(size[1])) != shape:
        raise InputError(
            f"its regions are of {size[2]} lines × {size[1]} samples, and the scene is {shape[0]} × {shape[1]}"
        )
    names = [clean(name) for name in re.findall(r"^;\s*ROI name:(.*)", text, re.MULTILINE)]
    counts = [int(count) for count in re.findall(r"^;\s*ROI npts:\s*(\d{1,9})", text, re.MULTILINE)]
    if len(names) > limits.regions:
        raise InputError(f"it has {len(names):,} regions: the limit is {limits.regions:,}")
    pixels, doubt = _pixels(text, shape)
    if len(names) != len(counts) or sum(counts) != len(pixels):
        raise InputError(f"it names {len(names)} regions of {sum(counts):,} pixels in all, and lists {len(pixels):,}")
    if all(numbers := [re.fullmatch(r"(?i)class\s*#?(\d+)", name) for name in names]):
        names = [number[1] for number in numbers if number]
    found = [(name, each) for name, each in zip(names, np.split(pixels, np.cumsum(counts)), strict=False) if len(each)]
    is_taken_whole = limits.is_for_anchors and len(pixels) <= regions.MOST_OF_ALL
    points, areas = Answers(limits.points), []
    for name, own in found:
        with errors_in(where := f"the region {name}"):
            if is_taken_whole:
                for line, sample in own.tolist():
                    points.add((line, sample), class_in(name), where)
            elif answer := class_in(name):
                areas.append(Region(where, answer, partial(_drawn, own)))
    return Marks(points, (*notes, doubt), areas, "regions", [each.answer for each in areas])


def _drawn(pixels: np.ndarray) -> Drawn:
    return (pixels[:, 0], pixels[:, 1]), np.ones(len(pixels), bool)


def _pixels(text: str, shape: tuple[int, int]) -> tuple[np.ndarray, str]:
    """Lines and samples (n, 2) from 0, and a note if it had to be assumed where the file counts from."""
    found = re.search(r"^;\s*(ID[\s,]+)?(File )?X[\s,]+(?:File )?Y\b", text, re.MULTILINE)
    if not found:
        raise InputError("it is ENVI's ROI text without the columns X and Y: export it with the pixels' locations")
    first, rows = int(bool(found[1])), [row for row in text.split("\n") if row.strip() and not row.startswith(";")]
    try:
        pairs = [re.split(r"[\s,]+", row.strip(), maxsplit=3)[first : first + 2] for row in rows]
        pixels = np.array([(int(y), int(x)) for x, y in pairs], np.int64).reshape(-1, 2)
    except (ValueError, OverflowError) as error:
        raise InputError("a row of its regions has no whole X and Y") from error
    # ENVI Classic counts from 1. Of the later File X and File Y, only a pixel on the scene's edge can tell.
    origin = int(not found[2] or bool((pixels == shape).any()))
    if len(outside := np.flatnonzero(((pixels < origin) | (pixels - origin >= shape)).any(axis=1))):
        raise InputError(
            f"X {pixels[outside[0], 1]}, Y {pixels[outside[0], 0]} is outside the scene, counting from {origin}"
        )
    return (
        pixels - origin,
        "the regions' File X and File Y are taken to count from 0" if not origin and pixels.all() else "",
    )

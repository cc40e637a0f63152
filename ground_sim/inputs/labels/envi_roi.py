"""Regions of interest, as ENVI writes them to text: a head of comments, then each region's pixels in turn."""

import re

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_LABELS
from flight_app.inputs.answers import Answers, Labels, class_in, clean
from flight_app.inputs.labels import errors_in
from ground_sim.inputs.labels import regions


def as_labels(text: str, shape: tuple[int, int], note: str) -> Labels:
    text = text.replace("\xa0", " ")
    size = re.search(r"^;\s*File Dimension:\s*(\d+) x (\d+)", text, re.MULTILINE)
    if size and (int(size[2]), int(size[1])) != shape:
        raise InputError(
            f"its regions are of {size[2]} lines × {size[1]} samples, and the scene is {shape[0]} × {shape[1]}"
        )
    names = [clean(name) for name in re.findall(r"^;\s*ROI name:(.*)", text, re.MULTILINE)]
    counts = [int(count) for count in re.findall(r"^;\s*ROI npts:\s*(\d{1,9})", text, re.MULTILINE)]
    if len(names) > MAX_LABELS:
        raise InputError(f"it has {len(names):,} regions: the limit is {MAX_LABELS:,}")
    pixels, doubt = _pixels(text, shape)
    if len(names) != len(counts) or sum(counts) != len(pixels):
        raise InputError(f"it names {len(names)} regions of {sum(counts):,} pixels in all, and lists {len(pixels):,}")
    if all(numbers := [re.fullmatch(r"(?i)class\s*#?(\d+)", name) for name in names]):
        names = [number[1] for number in numbers if number]
    found = [(name, each) for name, each in zip(names, np.split(pixels, np.cumsum(counts)), strict=False) if len(each)]
    chosen = [each for _, each in found]
    if is_sampled := len(pixels) > regions.MOST_OF_ALL:
        chosen = regions.samples_of([regions.thinned(each) for each in chosen])
    answers = Answers()
    for (name, _), some in zip(found, chosen, strict=True):
        with errors_in(where := f"the region {name}"):
            for line, sample in some.tolist():
                answers.add((line, sample), class_in(name), where)
    sampling = (
        f"{sum(map(len, chosen))} of the regions' {len(pixels):,} pixels are taken as labels" if is_sampled else ""
    )
    return answers.as_labels(note, doubt, sampling)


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

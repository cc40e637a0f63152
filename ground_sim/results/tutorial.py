"""What the demo leaves for docs/tutorial.md: two cubes, and labels for the first."""

import csv
from pathlib import Path

from ground_sim.inputs import Cube, indian_pines
from ground_sim.results.outcome import Outcome


def _write_envi(header: Path, cube: Cube) -> None:
    lines, samples, bands = cube.shape
    cube[:].astype("<u2").tofile(header.with_suffix(".img"))
    layout = f"samples = {samples}\nlines = {lines}\nbands = {bands}\ndata type = 12\ninterleave = bip\nbyte order = 0"
    header.write_text(f"ENVI\ndescription = {{{indian_pines.CREDIT}}}\n{layout}\n", encoding="utf-8")


def write_tutorial_files(folder: Path, first: Cube, later: Cube, labelled: Outcome) -> None:
    folder.mkdir()
    _write_envi(folder / "first.hdr", first)
    _write_envi(folder / "next.hdr", later)
    rows = [(line, sample, labelled.names[number]) for line, sample, number in labelled.anchors.tolist() if number]
    with (folder / "labels.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([("line", "sample", "class"), *rows])

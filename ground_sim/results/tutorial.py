"""What the demo leaves for docs/tutorial.md: two cubes, and labels for the first."""

import csv
from pathlib import Path

from ground_sim.inputs import Cube, indian_pines
from ground_sim.inputs.envi_writing import header
from ground_sim.results.outcome import Outcome


def write_tutorial_files(folder: Path, first: Cube, later: Cube, labelled: Outcome) -> None:
    folder.mkdir()
    for name, cube in (("first", first), ("next", later)):
        (counts := cube[:].astype("<u2")).tofile(folder / f"{name}.img")
        (folder / f"{name}.hdr").write_bytes(header(cube.shape, counts.dtype, indian_pines.CREDIT, {}))
    rows = [(line, sample, labelled.names[number]) for line, sample, number in labelled.anchors.tolist() if number]
    with (folder / "labels.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([("line", "sample", "class"), *rows])

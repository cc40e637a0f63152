"""A folder with one file a band, as Landsat, Sentinel-2 and Hyperion come."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_BANDS
from flight_app.inputs.cube import Cube
from ground_sim.inputs.gdal import open_dataset
from ground_sim.inputs.hyperion import as_hyperion
from ground_sim.inputs.joining import joined
from ground_sim.inputs.staging import staged
from ground_sim.inputs.wanted import Wanted

_ENDINGS = ".tif", ".tiff", ".jp2", ".png", ".img"
# B8A comes after B08. Without a B or the word band, the last number in the name counts.
_NUMBERS = r"(.*(?<![a-z])(?:b|band)[_ -]?)(\d+)(a?)(?![a-z\d])(.*)", r"(.*?)(\d+(?:\.\d+)?)()(\D*)"


def band_files(folder: Path) -> list[Path]:
    """In the order of their numbers: those whose names differ in nothing else."""
    sets: dict[tuple[str, str], list[tuple[float, str, Path]]] = defaultdict(list)
    pictures = [path for path in folder.iterdir() if path.suffix.lower() in _ENDINGS and not path.name.startswith(".")]
    for pattern in _NUMBERS:
        for path in pictures:
            if name := re.fullmatch(pattern, path.stem.lower()):
                rest = re.sub(r"[\d.]+\s*nm", "", name[4]) + path.suffix.lower()
                sets[name[1], rest].append((float(name[2]), name[3], path))
        found = sorted((each for each in sets.values() if len(each) > 1), key=len, reverse=True)
        if len(found) > 1 and len(found[0]) == len(found[1]):
            one, other = (min(each)[2].name for each in found[:2])
            raise InputError(
                f"{folder} holds more than one set of bands, such as {one} and {other}: keep one in a folder"
            )
        if found:
            return [path for *_, path in sorted(found[0])]
        sets.clear()
    return []


def open_band_files(folder: Path, files: list[Path], wanted: Wanted) -> Cube:
    from ground_sim.inputs.rasters import as_cube

    if len(files) > MAX_BANDS:
        raise InputError(f"{folder} holds {len(files):,} bands: the limit is {MAX_BANDS:,}")
    parts = [as_cube(path, open_dataset(path), wanted) for path in files]
    for path, part in zip(files, parts, strict=True):
        if part.shape[2] != 1:
            raise InputError(
                f"{folder} is not one file a band, since {path.name} has {part.shape[2]}: give the file that is meant"
            )
        if (part.shape, part.georeference) != (parts[0].shape, parts[0].georeference):
            raise InputError(
                f"{path.name} is on another grid than {files[0].name}:"
                " bring them to one with `gdalbuildvrt -separate -resolution highest`, and give the VRT"
            )
    in_names = [
        float(found[1]) for path in files if (found := re.search(r"(\d+\.?\d*)\s*nm", path.stem, re.IGNORECASE))
    ]
    if len(in_names) == len(files) and not parts[0].wavelengths:
        parts = [replace(part, wavelengths=(nm,)) for part, nm in zip(parts, in_names, strict=True)]
    cube = joined(folder, parts, [path.name for path in files])
    cube = replace(cube, format=f"{cube.format}, one file a band, from {files[0].name} to {files[-1].name}", axes="bls")
    cube = as_hyperion(cube, files)
    others = sorted(p.name for p in folder.iterdir() if p.suffix.lower() == files[0].suffix.lower() and p not in files)
    return staged(cube.noting(f"not taken as bands: {', '.join(others[:8])}" if others else "", axes="one file a band"))

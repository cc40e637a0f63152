"""An ENVI header that describes a TIFF: beside it, as ENVI and DESIS write one, or in GDAL's ENVI domain."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from flight_app.base.errors import InputError
from flight_app.inputs.cube import Cube
from flight_app.inputs.envi import TYPES, described_by, files_beside, header_beside, may_be_data
from flight_app.inputs.envi_header import Header, as_text, is_envi
from flight_app.inputs.kinds import first_bytes
from ground_sim.inputs.gdal import open_dataset, placement_of_envi_fields

TIFF_MARKS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_BESIDE = ".tfw", ".tifw", ".wld", ".prj", ".aux", ".enp", ".kml", ".qml"  # what else lies beside a TIFF


class _Domain(Header):
    def __init__(self, path: Path, tags: dict[str, str]) -> None:
        self.path = path
        given = {key.lower().replace("_", " "): value.strip("{} \n") for key, value in tags.items()}
        # GDAL copies the domain into a crop, of which its size and place are no longer true.
        stale = "lines", "samples", "map info", "geo points", "projection info", "coordinate system string"
        self.fields = {key: value for key, value in given.items() if value and key not in stale}


def tiff_of(path: Path) -> Path | None:
    """The TIFF that the header at `path` describes. None for any other file."""
    if path.suffix.lower() != ".hdr" or not is_envi(as_text(first_bytes(path))):
        return None
    if len(tiffs := _described_tiffs(header := Header(path))) > 1:
        raise InputError(f"{path} could describe {' or '.join(each.name for each in tiffs)}: give the image")
    if tiffs:
        with open_dataset(tiffs[0], driver="GTiff") as dataset:
            if fault := _misfit(header, (*dataset.shape, dataset.count), dataset.dtypes[0]):
                raise InputError(f"{path} has no data file beside it, and does not describe {tiffs[0].name}: {fault}")
    return tiffs[0] if tiffs else None


def _described_tiffs(header: Header) -> list[Path]:
    """A header with raw samples beside it is theirs, and a TIFF of that name a picture or a copy."""
    files = files_beside(header.path)
    tiffs = sorted(each for each in files if first_bytes(each).startswith(TIFF_MARKS))
    has_samples = any(may_be_data(each) for each in files if each not in tiffs and each.suffix.lower() not in _BESIDE)
    return tiffs if "tiff" in header.word("file type") or not has_samples else []


def _misfit(header: Header, shape: tuple[int, ...], stored_type: Any) -> str:
    for key, size in zip(("lines", "samples", "bands"), shape, strict=True):
        if (given := header.whole_number(key, size)) != size:
            return f"it gives {given} {key}, and the image has {size}"
    code = header.whole_number("data type", 0)
    if code in TYPES and np.dtype(TYPES[code]).name != (name := np.dtype(stored_type).name):
        return f"it gives {np.dtype(TYPES[code]).name}, and the image is {name}"
    return ""


def with_envi_fields(cube: Cube, path: Path, domain: dict[str, str]) -> Cube:
    """They fill in what the TIFF does not say itself. Those of another image give a note."""
    beside = header_beside(path)
    for source, name in ((beside, beside.name if beside else ""), (domain, f"the ENVI domain of {path.name}")):
        if not source or (isinstance(source, Path) and not is_envi(as_text(first_bytes(source)))):
            continue
        try:
            header = Header(source) if isinstance(source, Path) else _Domain(path, source)
            if isinstance(source, Path) and path not in _described_tiffs(header):
                continue
            if fault := _misfit(header, cube.shape, cube.stored_type):
                raise InputError(fault)
            cube = _filled_in(cube, described_by(replace(cube, notes=()), header))
        except InputError as error:
            cube = cube.noting(f"{name} is not used: {error}")
    return cube


def _filled_in(cube: Cube, said: Cube) -> Cube:
    if said.gains and not cube.gains:
        cube = replace(cube, gains=said.gains).noting(scaling=said.reasons["scaling"])
    if said.ignore_value is not None and cube.ignore_value is None and not cube.is_invalid:
        cube = replace(cube, ignore_value=said.ignore_value).noting(no_data=said.reasons["no_data"])
    if said.georeference and not cube.georeference and (place := placement_of_envi_fields(said.georeference.envi)):
        cube = replace(cube, georeference=place).noting(place=said.reasons["place"])
    of_bands = (each.name for each in fields(Cube) if isinstance(each.default, tuple) and each.name != "notes")
    lists: dict[str, Any] = {name: getattr(cube, name) or getattr(said, name) for name in of_bands}
    capture = {key: value for key, value in said.capture.items() if key not in ("grid", "control_points")}
    return replace(
        cube,
        **lists,
        class_names=cube.class_names or said.class_names,
        is_label_map=cube.is_label_map or said.is_label_map,
        capture=capture | cube.capture,
    ).noting(*said.notes)

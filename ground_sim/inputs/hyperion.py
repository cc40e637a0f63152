"""EO-1 Hyperion as the USGS gives it: one file a band, which say nothing of their scale, wavelength or fill."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.inputs.cube import Cube, gains_of
from flight_app.inputs.envi_header import as_text
from flight_app.inputs.text import read_small
from flight_app.inputs.values import as_number, as_time

_LAST_VNIR = 70
_CALIBRATED = {*range(8, 58), *range(77, 225)}  # the others hold zeros
_USUAL_SCALES = {"VNIR": 40.0, "SWIR": 80.0}  # counts for 1 W/(m² sr µm)
# Two bands of each spectrometer, and their published centres in nm. The others lie within 0.15 nm of these lines.
_CENTRES = {"VNIR": ((8, 426.82), (57, 925.41)), "SWIR": ((77, 912.45), (224, 2395.50))}


def _metadata(folder: Path) -> dict[str, str]:
    for path in sorted(folder.glob("*[Mm][Tt][Ll]*")):
        with suppress(InputError):
            return dict(re.findall(r'^\s*(\w+)\s*=\s*"?([^"\n]*)', as_text(read_small(path, 2**20)), re.MULTILINE))
    return {}


def _centre(band: int, spectrometer: str) -> float:
    (first, shortest), (last, longest) = _CENTRES[spectrometer]
    return round(shortest + (band - first) * (longest - shortest) / (last - first), 2)


def _time(metadata: dict[str, str]) -> float | None:
    with suppress(ValueError):
        return (
            datetime.strptime(metadata.get("START_TIME", "").strip(), "%Y %j %H:%M:%S").replace(tzinfo=UTC).timestamp()
        )
    return as_time(metadata.get("ACQUISITION_DATE"))


def as_hyperion(cube: Cube, files: Sequence[Path]) -> Cube:
    """Any other set of bands comes back as it is. The bands keep the order of their numbers."""
    metadata = _metadata(files[0].parent)
    numbers = [int(found[1]) for path in files if (found := re.search(r"_B(\d{3})", path.name, re.IGNORECASE))]
    is_named = files[0].name.upper().startswith("EO1H") or "HYPERION" in metadata.get("SENSOR_ID", "").upper()
    if not is_named or len(numbers) != cube.shape[2] or cube.wavelengths or cube.gains:
        return cube
    parts = ["VNIR" if band <= _LAST_VNIR else "SWIR" for band in numbers]
    scales = {part: as_number(metadata.get(f"SCALING_FACTOR_{part}")) or usual for part, usual in _USUAL_SCALES.items()}
    elevation = as_number(metadata.get("SUN_ELEVATION"))
    bad = tuple(place for place, band in enumerate(numbers) if band not in _CALIBRATED)
    return replace(
        cube,
        format=f"Hyperion {cube.format}",
        wavelengths=tuple(map(_centre, numbers, parts)),
        gains=gains_of([1 / scales[part] for part in parts], 0, len(parts), "Hyperion's scaling factors"),
        bad_bands=bad if len(bad) < len(numbers) else (),
        ignore_value=0 if cube.ignore_value is None else cube.ignore_value,
        capture=cube.capture | {"time": _time(metadata), "sun_zenith": None if elevation is None else 90 - elevation},
    ).noting(scaling="Hyperion's scaling factors", no_data="Hyperion's zeros outside the swath")

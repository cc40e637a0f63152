"""What was understood of a cube, for `anchorline info`."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from flight_app.inputs.cube import Cube
from ground_sim.inputs.axes import in_words
from ground_sim.inputs.places import describe_origin, describe_system


def describe(cube: Cube) -> dict[str, Any]:
    """`min` and `max` are over the stored samples that have data, once NetCDF's packing is undone."""
    extremes, without_data = [], 0
    packing = cube.gains if cube.gains and cube.gains.is_packing else None
    for start, stop in cube.chunks():
        stored = cube.read_stored(start, stop)
        values = stored * packing.gain + packing.offset if packing else stored
        values = values[np.isfinite(stored) & ~cube.missing(stored, start)]
        without_data += stored.size - values.size
        extremes += [values.min().item(), values.max().item()] if values.size else []
    return {
        **dict(zip(("lines", "samples", "bands"), cube.shape, strict=True)),
        "dtype": cube.stored_type.name,
        "min": min(extremes, default=None),
        "max": max(extremes, default=None),
        "format": cube.format,
        "axes": in_words(cube.axes),
        "scaling": cube.gains and {"gain": cube.gains.gain.tolist(), "offset": cube.gains.offset.tolist()},
        "wavelengths_nm": list(cube.wavelengths),
        "band_names": list(cube.metadata.band_names or ()),
        "bad_bands": list(cube.bad_bands),
        "ignore_value": cube.ignore_value if np.isfinite(cube.ignore_value or 0) else None,
        "samples_without_data": without_data,
        "georeferenced": cube.georeference is not None,
        "georeference": _place(cube),
        "reasons": _reasons(cube),
        "capture": {key: value for key, value in cube.metadata.for_the_ground.as_map().items() if key != "wavelengths"},
        "notes": list(cube.notes),
    }


def _place(cube: Cube) -> dict[str, Any] | None:
    if not (placement := cube.georeference):
        return None
    return {
        "origin": describe_origin(placement, cube.shape),
        "crs": describe_system(placement.crs) if placement.crs else None,
        "transform": list(placement.transform) or None,
        "control_points": len(placement.control_points),
    }


def _reasons(cube: Cube) -> dict[str, str]:
    is_given = {
        "axes": True,
        "scaling": cube.gains or "not applied" in cube.reasons.get("scaling", ""),
        "no_data": cube.ignore_value is not None or cube.is_invalid or cube.read_hidden,
        "place": cube.georeference,
    }
    return {topic: cube.reasons.get(topic, "") if given else "the file gives none" for topic, given in is_given.items()}


def in_lines(found: dict[str, Any]) -> list[str]:
    """What `describe` gave, for people."""

    def span(values: list[float]) -> str:
        return f"{min(values):.6g}" if min(values) == max(values) else f"{min(values):.6g} to {max(values):.6g}"

    scaling, place, wavelengths = found["scaling"], found["georeference"], found["wavelengths_nm"]
    if place:
        steps = place["transform"] and [f"{np.hypot(*place['transform'][axis::3]):.6g}" for axis in (0, 1)]
        kind = f"pixels of {' × '.join(steps)}" if steps else f"{place['control_points']} control points"
        place = f"from {place['origin']}" + (f", {kind}" if steps or place["control_points"] else "")
    value = "" if found["ignore_value"] is None else f", as {found['ignore_value']:.9g}"
    understood = {
        "axes": found["axes"],
        "scaling": scaling and f"× {span(scaling['gain'])} + {span(scaling['offset'])}",
        "no_data": f"{found['samples_without_data']:,} samples{value}",
        "place": place,
    }
    capture = {"centre" if key == "place" else key: value for key, value in found["capture"].items()}
    if "time" in capture:
        capture["time"] = f"{datetime.fromtimestamp(capture['time'], UTC):%Y-%m-%d %H:%M:%S} UTC"
    rows = {
        **{key: found[key] for key in ("format", "lines", "samples", "bands", "dtype", "min", "max")},
        "wavelengths": wavelengths and f"{wavelengths[0]:g} to {wavelengths[-1]:g} nm",
        "bad_bands": found["bad_bands"],
        **{topic: f"{text or 'none'} ({found['reasons'][topic]})" for topic, text in understood.items()},
        **capture,
    }
    texts = {name: ", ".join(map(str, value)) if isinstance(value, list) else value for name, value in rows.items()}
    lines = [f"{name.replace('_', ' '):<13}{'none' if text in (None, '') else text}" for name, text in texts.items()]
    return lines + [f"{'note':<13}{note}" for note in found["notes"]]

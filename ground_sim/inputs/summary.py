"""What was understood of a cube, for `anchorline info`."""

from typing import Any

import numpy as np

from flight_app.inputs.cube import Cube


def describe(cube: Cube) -> dict[str, Any]:
    """`min` and `max` are over the stored samples that are finite and are not the ignore value."""
    extremes, without_data = [], 0
    for start, stop in cube.chunks():
        stored = cube.read_stored(start, stop)
        values = stored[np.isfinite(stored) & ~cube.ignored(stored)]
        without_data += stored.size - values.size
        extremes += [values.min().item(), values.max().item()] if values.size else []
    return {
        **dict(zip(("lines", "samples", "bands"), cube.shape, strict=True)),
        "dtype": cube.stored_type.name,
        "min": min(extremes, default=None),
        "max": max(extremes, default=None),
        "format": cube.format,
        "wavelengths_nm": list(cube.wavelengths),
        "bad_bands": list(cube.bad_bands),
        "ignore_value": cube.ignore_value if np.isfinite(cube.ignore_value or 0) else None,
        "samples_without_data": without_data,
        "georeferenced": cube.georeference is not None,
        "capture": {key: value for key, value in cube.metadata.as_map().items() if key != "wavelengths"},
        "notes": list(cube.notes),
    }

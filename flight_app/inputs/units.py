"""Whether a file's gains and offsets are applied. They are, unless the model or the calibration is for counts."""

from dataclasses import replace

import numpy as np

from flight_app.classifier.model.model import Model
from flight_app.classifier.sensor.bands import ABSENT, match_bands
from flight_app.inputs.cube import Cube

_LINES = 8
_PLAINLY_NEARER = 0.5


def as_stored(cube: Cube) -> Cube:
    return (
        replace(cube, gains=None).noting(scaling="the file's gains and offsets are not applied") if cube.gains else cube
    )


def in_suitable_units(cube: Cube, model: Model | None, is_calibrated: bool) -> Cube:
    if cube.gains is None or cube.gains.is_packing:
        return cube
    if is_calibrated:
        return as_stored(cube).noting("the calibration takes the place of the file's own gains and offsets")
    if model and _was_learned_on_stored_values(model, cube):
        return as_stored(cube).noting(
            "the model was learned on values like the stored ones, so the file's gains and offsets are not applied"
        )
    if (saturation := cube.capture.get("saturation")) is None:
        return cube
    levels = saturation * cube.gains.gain + cube.gains.offset
    if np.ptp(levels) == 0 and cube.gains.gain[0] > 0:
        return replace(cube, capture=cube.capture | {"saturation": float(cube.dtype.type(levels[0]))})
    cube = replace(cube, capture=cube.capture | {"saturation": None})
    return cube.noting("the gains give each band another saturation level, so it is found from the data")


def _was_learned_on_stored_values(model: Model, cube: Cube) -> bool:
    """A model does not say. Its typical spectrum is compared with the capture's, stored and scaled."""
    assert cube.gains
    plain, screen = as_stored(cube), model.basis.screen
    lines = np.unique(np.linspace(0, (cube.whole_lines or cube.shape[0]) - 1, _LINES).astype(int)).tolist()
    pixels = np.concatenate([plain[line : line + 1][0] for line in lines]).astype(float)
    if not np.isfinite(pixels).any():  # as in an extract of a few pixels
        rows = (plain[line : line + 1][0].astype(float) for line in range(cube.whole_lines or cube.shape[0]))
        pixels = next((row for row in rows if np.isfinite(row).any()), pixels)
    stored = np.array([np.median(known) if len(known := band[np.isfinite(band)]) else 0 for band in pixels.T])
    order = match_bands(model.metadata, model.used_bands, cube.metadata, cube.shape[2])[0]
    scaled, stored = (stored * cube.gains.gain + cube.gains.offset)[order], stored[order]
    taught, live = screen.centre, model.used_bands & (order != ABSENT) & (stored != 0)
    floor = 0.01 * np.abs(taught).max()
    if not live.any() or not floor:
        return False

    def misfit(typical: np.ndarray) -> float:
        """Brightness counts for less than colour, as it does in matching the light."""
        ratio = np.log(np.abs(typical[live]).clip(1e-6 * floor)) - np.log(np.abs(taught[live]).clip(1e-6 * floor))
        ratio = ratio[np.abs(taught[live]) >= min(floor, np.abs(taught[live]).max())]
        return float(ratio.std() + abs(ratio.mean()) / 5)

    return misfit(stored) < _PLAINLY_NEARER * misfit(scaled)

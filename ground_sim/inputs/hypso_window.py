"""The part of HYPSO's detector that a capture read out, and a table of the whole detector cut to it."""

from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from flight_app.inputs.envi_header import as_text
from flight_app.inputs.hypso import config_for, whole_number
from flight_app.inputs.kinds import first_bytes
from flight_app.inputs.text import read_small
from ground_sim.inputs.containers.netcdf import list_hdf5
from ground_sim.inputs.containers.tree import as_words
from ground_sim.inputs.hypso_folder import l1a_in

FULL_FRAME = 1216, 1936  # rows, which are the samples; columns, which are binned into bands


@value_class
class Window:
    rows: range
    columns: range
    bin_factor: int

    def cut(self, table: np.ndarray) -> np.ndarray:
        """A full frame as samples × bands, or one row of it as bands. A band is the mean of its columns."""
        kept = (table[self.rows] if table.ndim == 2 else table)[..., self.columns]
        with np.errstate(invalid="ignore"):
            return kept.reshape(*kept.shape[:-1], -1, self.bin_factor).mean(axis=-1)


def window_of(capture: Path) -> Window:
    """From a capture's folder, its configuration, its raw cube, or one of the lab's NetCDF files."""
    try:
        source, text = _configuration(capture)
    except OSError as error:
        raise InputError(f"cannot read {capture}: {error.strerror or error}") from error
    top, left = (whole_number(source, text, key, least=0) for key in ("aoi_y", "aoi_x"))
    rows, columns, binning = (whole_number(source, text, key) for key in ("row_count", "column_count", "bin_factor"))
    divisor = max(whole_number(source, text, key, 1) for key in ("sample_divisor", "sample_div"))
    if top + rows > FULL_FRAME[0] or left + columns > FULL_FRAME[1]:
        raise InputError(
            f"{source}: {rows} rows from {top} and {columns} columns from {left}"
            f" do not fit the detector's {FULL_FRAME[0]} × {FULL_FRAME[1]}"
        )
    if columns % binning:
        raise InputError(f"{source}: column_count {columns} is not a multiple of bin_factor {binning}")
    return Window(range(top, top + rows // divisor * divisor, divisor), range(left, left + columns), binning)


def _configuration(capture: Path) -> tuple[Path, str]:
    """Where it is, and its text. A NetCDF file has the same keys as attributes."""
    if first_bytes(capture).startswith(b"\x89HDF"):
        if group := list_hdf5(capture).groups.get("metadata/capture_config"):
            return capture, "".join(f"{key} = {as_words(group[key])}\n" for key in group)
    elif (capture.is_dir() or capture.suffix.lower() in (".ini", ".bip")) and (config := config_for(capture)):
        return config, as_text(read_small(config, 2**16))
    elif l1a := l1a_in(capture):
        return _configuration(l1a)
    raise InputError(
        f"{capture} has no HYPSO configuration to crop full-frame tables by:"
        " give --like a capture's folder, its capture_config.ini or its L1A"
    )

"""`.npy` and `.npz`. Nothing is ever unpickled."""

import atexit
import shutil
import tempfile
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from flight_app.errors import InputError
from flight_app.inputs.cube import Cube
from flight_app.inputs.raw import open_raw
from flight_app.limits import check_geometry
from ground_sim.inputs.arrays import Wanted, as_three_axes, choose, that_fit
from ground_sim.inputs.staging import staged


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def open_npy(path: Path, wanted: Wanted, format: str = "NumPy") -> Cube:
    with path.open("rb") as file:
        shape, column_major, dtype = _header(file)
        offset = file.tell()
    cube = open_raw(
        path, format, as_three_axes(path, shape, dtype, wanted), dtype, "bsl" if column_major else "lsb", offset
    )
    return staged(cube) if column_major else cube


def open_npz(path: Path, wanted: Wanted) -> Cube:
    """A zip cannot be read at random, so the array is unpacked to a temporary file."""
    with zipfile.ZipFile(path) as archive:
        headers = {}
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as member:
                    headers[name.removesuffix(".npy")] = _header(member)
        arrays = {name: header[0] for name, header in headers.items()}
        name = choose(path, arrays, that_fit(arrays, wanted), wanted)
        check_geometry(*as_three_axes(path, arrays[name], headers[name][2], wanted))
        if archive.getinfo(f"{name}.npy").file_size > shutil.disk_usage(tempfile.gettempdir()).free:
            raise InputError(f"{path} unpacks to more than is free in {tempfile.gettempdir()}")
        folder = Path(tempfile.mkdtemp(prefix="anchorline-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        with archive.open(f"{name}.npy") as member, (folder / path.name).open("wb") as unpacked:
            shutil.copyfileobj(member, unpacked)
    return open_npy(folder / path.name, wanted, "NumPy archive")

"""A compressed stream cannot be read at random, so it is unpacked to a temporary file."""

import atexit
import io
import shutil
import tempfile
import zlib
from pathlib import Path
from typing import IO

from flight_app.base.errors import InputError

_BLOCK_BYTES = 2**20


def unpacked(stream: IO[bytes] | io.BufferedIOBase, source: Path, size: int) -> Path:
    """The stream must give just `size` bytes. The file lasts until the process ends."""
    if size > shutil.disk_usage(tempfile.gettempdir()).free:
        raise InputError(f"{source} unpacks to more than is free in {tempfile.gettempdir()}")
    folder = Path(tempfile.mkdtemp(prefix="anchorline-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with (folder / source.name).open("wb") as file:
        try:
            while file.tell() <= size and (block := stream.read(_BLOCK_BYTES)):
                file.write(block)
        except (EOFError, zlib.error) as error:
            raise InputError(f"{source} is cut short or damaged: {error}") from error
        if file.tell() != size:
            found = "more" if file.tell() > size else f"only {file.tell()}"
            raise InputError(f"{source} should unpack to {size} bytes, and has {found}")
    return folder / source.name

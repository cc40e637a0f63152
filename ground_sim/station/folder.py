"""Opening a station's folder, which only one program may write at a time."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import BinaryIO

from flight_app.base.errors import InputError
from ground_sim.station.mission import Mission
from ground_sim.station.record import explaining_failures


@contextmanager
def open_mission(folder: Path) -> Iterator[tuple[Mission, BinaryIO]]:
    """The mission, and the recording to append to."""
    if (folder / "report.json").exists():
        raise InputError(f"{folder} holds the results of another command: give the station a folder of its own")
    with explaining_failures(folder), ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            recording = stack.enter_context((folder / "downlink.bin").open("a+b"))
            fcntl.flock(recording, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            cause = "another station is recording there" if isinstance(error, BlockingIOError) else error.strerror
            raise InputError(f"cannot record in {folder}: {cause}") from error
        mission = Mission(folder, recording)
        with closing(mission.record):
            yield mission, recording

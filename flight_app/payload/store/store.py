"""Everything that the payload keeps, opened together under one lock."""

import fcntl
import os
import shutil
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.payload.config import Config
from flight_app.payload.reports import Reports
from flight_app.payload.store.calibrations import Calibrations
from flight_app.payload.store.captures import CaptureFiles
from flight_app.payload.store.catalogue import Catalogue
from flight_app.payload.store.durable import Numbers
from flight_app.payload.store.extracts import Extracts
from flight_app.payload.store.log_file import LogFile
from flight_app.payload.store.models import Models
from flight_app.payload.store.outbox import Outbox
from flight_app.payload.store.parameters import Parameters
from flight_app.payload.store.uploads import Uploads
from flight_app.payload.store.verdicts import Verdicts
from flight_app.protocol.packets import TELEMETRY_OVERHEAD


def lock(folder: Path) -> None:
    """For the life of the process. Raises InputError if it is not ours to use, and OSError if the disk fails."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / "lock", os.O_RDONLY | os.O_CREAT, 0o644)
    except (FileExistsError, NotADirectoryError) as error:
        raise InputError(f"cannot use {folder} as the store: {error.strerror}") from error
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        if isinstance(error, BlockingIOError):
            raise InputError(f"another payload is using the store {folder}") from error
        raise


class Store:
    """Raises OSError if the disk fails. Opening it again is then safe."""

    def __init__(self, config: Config, parameters: Parameters, reports: Reports) -> None:
        self.folder = folder = config.store
        self.numbers, self.parameters = Numbers(folder, reports.damage), parameters
        parameters.load()
        self.captures = CaptureFiles(folder, self.numbers, reports.damage)
        self.models = Models(folder, self.numbers, reports.damage)
        self.verdicts = Verdicts(folder, config.rules, reports)
        self.packet_bytes, self.packet_room = config.packet_bytes, config.packet_bytes - TELEMETRY_OVERHEAD
        self.catalogue = Catalogue(config.packet_bytes, self.verdicts.priority)
        self.outbox = Outbox(folder, self.numbers, parameters, reports, self.catalogue)
        self.extracts = Extracts(folder, self.numbers, self.catalogue, reports.damage)
        self.log = LogFile(folder)
        self.calibrations = Calibrations(folder, config.calibration, reports)
        self.uploads = Uploads(folder)
        self.free_bytes = 0  # as last measured, for those who must not wait on the disk
        self.measure_free_space()

    def measure_free_space(self) -> int:
        self.free_bytes = shutil.disk_usage(self.folder).free
        return self.free_bytes

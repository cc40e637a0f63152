"""Everything that the payload keeps, opened together under one lock."""

import fcntl
import shutil

from flight_app.errors import InputError
from flight_app.payload.store.calibrations import Calibrations
from flight_app.payload.store.captures import Captures
from flight_app.payload.config import Config
from flight_app.payload.store.durable import Numbers
from flight_app.payload.store.journal import Journal
from flight_app.payload.store.models import Models
from flight_app.payload.store.outbox import Outbox
from flight_app.payload.store.parameters import Parameters
from flight_app.payload.reports import Reports
from flight_app.payload.store.uploads import Uploads
from flight_app.protocol.packets import TELEMETRY_OVERHEAD


class Store:
    def __init__(self, config: Config, reports: Reports) -> None:
        self.folder = folder = config.store
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock_file = (folder / "lock").open("w")
            fcntl.flock(self._lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(f"another payload is using the store {folder}") from error
        except OSError as error:
            raise InputError(f"cannot use {folder} as the store: {error.strerror}") from error
        self.numbers = Numbers(folder, reports.damage)
        self.parameters = Parameters(folder, config.parameters, reports.damage)
        self.captures = Captures(folder, self.numbers, reports.damage)
        self.models = Models(folder, self.numbers, reports.damage)
        self.outbox = Outbox(folder, self.numbers, self.parameters, reports, config.packet_bytes - TELEMETRY_OVERHEAD)
        self.calibrations = Calibrations(folder, config.calibration, reports)
        self.uploads = Uploads(folder)
        self.journal = Journal(folder, reports)
        self.journal.close_interrupted([job.counter for job in self.captures.jobs()])

    @property
    def free_bytes(self) -> int:
        return shutil.disk_usage(self.folder).free

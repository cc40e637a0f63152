"""The calibration in force: one that was uplinked, or else the configured one."""

import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.base.metadata import Metadata
from flight_app.base.sealed import entry
from flight_app.classifier.sensor.calibration import Calibration, load_calibration
from flight_app.inputs.files import read_calibration
from flight_app.payload.reports import Reports
from flight_app.payload.store.durable import Damaged, Record
from flight_app.protocol.dictionary import CALIBRATION_REFUSED
from flight_app.protocol.frames import Geometry
from flight_app.protocol.packets import Refusal


class Calibrations:
    def __init__(self, store: Path, configured: Path | None, reports: Reports) -> None:
        self._record, self._lock = Record(store / "calibration", b"ALCB", reports.damage), threading.Lock()
        self._configured: Calibration | None = None
        self._uplinked: Calibration | None = None
        try:
            self._configured = read_calibration(configured) if configured else None
        except InputError as error:
            reports.event(CALIBRATION_REFUSED, capture=0, reason=str(error))
        with suppress(Damaged):
            if content := self._record.load():
                self._uplinked = load_calibration(entry(content, "file", bytes))

    @property
    def current(self) -> Calibration | None:
        return self._uplinked or self._configured

    def calibrated(self, geometry: Geometry, metadata: Metadata) -> Metadata:
        """With the wavelengths that a capture has once it is calibrated, in one order or the other."""
        calibration = self.current
        if calibration and calibration.gain.shape == geometry.shape[1:]:
            return replace(metadata, wavelengths=calibration.band_centres or metadata.wavelengths)
        return metadata

    def install(self, data: bytes) -> None:
        calibration = load_calibration(data)
        with self._lock:
            self._record.save({"file": data})
            self._uplinked = calibration

    def remove(self) -> None:
        with self._lock:
            if not self._record.exists():
                raise Refusal("not_found", "no calibration has been uplinked")
            self._record.delete()
            self._uplinked = None

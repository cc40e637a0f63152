"""`anchorline station`: records a running payload, shows what it says, and writes each map as it is whole."""

import fcntl
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from flight_app.errors import InputError
from flight_app.protocol.dictionary import HOUSEKEEPING
from flight_app.protocol.packets import Telemetry
from flight_app.protocol.products import capture_name
from flight_app.protocol.schema import Apid, Values
from ground_sim.results.folder import results_folder
from ground_sim.results.outcome import rebuild
from ground_sim.results.writer import write_outcome
from ground_sim.station.assembly import RunProducts
from ground_sim.station.listing import as_text
from ground_sim.station.session import Link, Session

_SHOWN = "healthy", "mode", "cpu", "memory", "disk_free", "lines_stored", "jobs", "progress", "products_waiting"
_HOUSEKEEPING_SECONDS = 1.0


class Console:
    def __init__(self, link: Link, out: Path) -> None:
        self._link, self._out = link, out
        self._written: set[tuple[int, int]] = set()
        self._shown_at, self._started = 0.0, time.monotonic()

    def run(self, seconds: float | None, until_idle: bool, timeout: float | None) -> None:
        """An earlier recording in the folder is carried on, so only what it lacks is asked for."""
        if (self._out / "report.json").exists():
            raise InputError(f"{self._out} holds the results of another command: give the station a folder of its own")
        with ExitStack() as stack:
            try:
                self._out.mkdir(parents=True, exist_ok=True)
                recording = stack.enter_context((self._out / "downlink.bin").open("ab"))
                fcntl.flock(recording, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                cause = "another station is recording there" if isinstance(error, BlockingIOError) else error.strerror
                raise InputError(f"cannot record in {self._out}: {cause}") from error
            self._session = session = stack.enter_context(
                closing(Session(self._link, recording, watch=self._show, timeout=timeout))
            )
            session.archive.load(self._out / "downlink.bin")
            self._written = {
                key for key, run in session.archive.runs.items() if not run.missing() and self._folder(run).exists()
            }
            print(f"listening to {self._link.telemetry}; recording in {self._out}; Ctrl-C ends it")

            def done(housekeeping: Values | None) -> bool:
                idle = until_idle and housekeeping is not None and session.is_settled(housekeeping)
                return idle or (seconds is not None and time.monotonic() - self._started >= seconds)

            try:
                with suppress(KeyboardInterrupt):
                    session.wait(lambda: done(session.latest))
            finally:
                self._write(whole_only=False)

    def _show(self, packets: list[Telemetry]) -> None:
        for packet in packets:
            if packet.message.apid == Apid.EVENTS:
                print(as_text(packet))
            elif packet.message is HOUSEKEEPING and abs(packet.time - self._shown_at) > 0.9 * _HOUSEKEEPING_SECONDS:
                self._shown_at = packet.time
                print(as_text(packet, _SHOWN))
        if any(packet.message.apid == Apid.PRODUCTS for packet in packets):
            self._write(whole_only=True)

    def _folder(self, run: RunProducts) -> Path:
        return self._out / (f"capture-{run.capture}-run-{run.number}" if run.capture else f"model-run-{run.number}")

    def _write(self, whole_only: bool) -> None:
        archive = self._session.archive
        for key, run in archive.runs.items():
            if key in self._written or (whole_only and run.missing()) or not (run.has_map or run.single("model")):
                continue
            self._written.add(key)
            try:
                with results_folder(self._folder(run)) as folder:
                    if model := run.single("model"):
                        (folder / "model.bin").write_bytes(model)
                    else:
                        runs = next(runs for runs in archive.captures() if run in runs)
                        outcome = rebuild(archive, runs[: runs.index(run) + 1])
                        outcome.made_for = capture_name(run.store, run.capture)
                        write_outcome(folder, outcome, self._started)
            except InputError as error:
                print(f"run {run.number} was not written: {error}")
            else:
                print(f"wrote {self._folder(run)}" + (", with parts missing" if run.missing() else ""))

"""A payload process with a store and a key of its own."""

import json
from collections.abc import Mapping
from pathlib import Path

from flight_app.classifier.sensor.calibration import Calibration, dump_calibration
from flight_app.payload.config import create_key, load_config
from flight_app.rules import Rule
from ground_sim.simulation.children import Child, python_command
from ground_sim.station.session import Link

FAST_LINK = {"downlink_rate": 10**9, "housekeeping_period": 50}


class Rig:
    """Its sockets are files in `folder`, whose path must be short."""

    def __init__(
        self,
        folder: Path,
        parameters: Mapping[str, int | str],
        store: Path | None = None,
        calibration: Calibration | None = None,
        rules: tuple[Rule, ...] = (),
        clock: str = "system",
    ) -> None:
        self.folder, self.config_file = folder, folder / "payload.toml"
        settings = "\n".join(f"{name} = {json.dumps(value)}" for name, value in parameters.items())
        sensor = 'frames = "ipc://frames"\n'
        if calibration:
            (folder / "calibration.npz").write_bytes(dump_calibration(calibration))
            sensor += 'calibration = "calibration.npz"\n'
        mission = ""
        if rules or clock != "system":
            texts = json.dumps([rule.text for rule in rules], ensure_ascii=False)
            mission = f'[mission]\nrules = {texts}\nclock = "{clock}"\n'
        self.config_file.write_text(
            f"[store]\ndirectory = {json.dumps(str(store or 'store'), ensure_ascii=False)}\n"
            f"[sensor]\n{sensor}"
            '[link]\ntelemetry = "ipc://telemetry"\ncommands = "ipc://commands"\n'
            f"{mission}[parameters]\n{settings}\n",
            encoding="utf-8",
        )
        self.config = load_config(self.config_file)
        self.link = Link(self.config.telemetry, self.config.commands, create_key(self.config.key_file))

    def start(self, program: list[str] | None = None) -> Child:
        program = program or [*python_command(), "-m", "flight_app"]
        return Child("payload", [*program, "--config", str(self.config_file)], self.folder / "payload.log")

    def start_sensor(self, arguments: list[str]) -> Child:
        command = [*python_command(), "-m", "ground_sim", "sensor", "--frames", self.config.frames, *arguments]
        return Child("sensor", command, self.folder / "sensor.log")

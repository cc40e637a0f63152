"""The emulated board, which the scripts in hardware/ build and start."""

import os
import struct
import subprocess
from pathlib import Path

import flight_app
from ground_sim.errors import RunError

_COUNTER_SLOT = struct.Struct("<QQ48x")  # thread id, instructions; see hardware/counter.c


def hardware_folder() -> Path:
    package = Path(__file__).parents[1]
    for folder in (package.parent, package / "_board"):
        if (folder / "hardware" / "build.sh").exists():
            return folder / "hardware"
    raise RunError("this installation has no hardware/ folder, so it cannot emulate the board")


def with_this_flight_app() -> dict[str, str]:
    """The environment for those scripts."""
    return os.environ | {"ANCHORLINE_FLIGHT_APP": str(Path(flight_app.__file__).parent)}


def arm_python(counter: Path | None = None) -> list[str]:
    """The command that starts the board's Python, with this flight_app. Builds the board if need be."""
    hardware = hardware_folder()
    built = subprocess.run(
        ["bash", str(hardware / "build.sh")], env=with_this_flight_app(), stdout=subprocess.PIPE, text=True, check=False
    )
    if built.returncode:
        raise RunError("the emulated board could not be built: see the message above")
    counting = ["--count", str(counter)] if counter else []
    return ["bash", str(hardware / "arm-python.sh"), "--board", built.stdout.strip(), *counting]


def read_counter(path: Path) -> dict[int, int]:
    """Guest instructions so far, by thread id."""
    return {thread: count for thread, count in _COUNTER_SLOT.iter_unpack(path.read_bytes()) if thread}

"""A whole emulated board, with a kernel of its own, where memory and its limits are real."""

import re
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

from ground_sim.errors import RunError
from ground_sim.simulation.board import hardware_folder
from ground_sim.station.session import Link

_PATIENCE = 900  # seconds
_PRELUDE = """set -e
trap 'echo "== ended with $?"; journalctl -u anchorline -n 30 --no-pager; echo "== end"' EXIT
"""
INSTALL = """
anchorline-bundle/install.sh
sed -i 's/127.0.0.1/10.0.2.15/' /etc/anchorline/payload.toml # the emulated board's end of the forwarded ports
systemctl restart anchorline
echo "== key $(cat /etc/anchorline/command.key)"
"""


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


class WholeBoard:
    """Boots with `files` as its folder, and runs `script` there. That speaks in lines that start with `== `."""

    def __init__(self, files: Path, script: str) -> None:
        (files / "run.sh").write_text(_PRELUDE + script)
        ports = free_ports(3)
        self.frames, self._telemetry, self._commands = (f"tcp://127.0.0.1:{port}" for port in ports)
        self._console = files.with_suffix(".console")
        command = ["bash", str(hardware_folder() / "arm-system.sh"), str(files), *map(str, ports)]
        with self._console.open("w") as log:
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)

    def said(self, start: str) -> str:
        """Waits for such a line, and gives the rest of it."""
        deadline = time.monotonic() + _PATIENCE
        while not (found := re.search(f"== {start}(.*)\n", text := self._console.read_text(errors="replace"))):
            if "== end\n" in text or self._process.poll() is not None or time.monotonic() > deadline:
                raise RunError(f"the board never said {start}: {text[-4000:]}")
            time.sleep(0.05)
        return found[1].strip()

    def link(self) -> Link:
        """To the payload, once the script has run INSTALL."""
        return Link(self._telemetry, self._commands, bytes.fromhex(self.said("key")))

    def go_on(self) -> None:
        """Ends a `read -r _ </dev/console` of the script."""
        assert self._process.stdin
        self._process.stdin.write(b"\n")
        self._process.stdin.flush()

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

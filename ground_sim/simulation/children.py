"""Child processes that never outlive us, and whose end is explained."""

import ctypes
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import psutil

from flight_app.base.errors import InputError
from ground_sim.errors import RunError

_PR_SET_PDEATHSIG = 1
_GRACE_SECONDS = 2


def python_command() -> list[str]:
    """Under qemu-user a guest cannot start its own interpreter, so the image names the way to."""
    return shlex.split(os.environ.get("ANCHORLINE_PYTHON", "")) or [sys.executable, "-P"]


class Child:
    def __init__(self, name: str, command: list[str], log: Path) -> None:
        self.name, self._log = name, log
        prctl = getattr(ctypes.CDLL(None), "prctl", lambda *_: None)
        with log.open("ab") as output:
            # In a session of its own, Ctrl-C reaches only us. Should we be killed, so is it.
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL)),
            )

    def finished(self) -> bool:
        """Whether it has ended well. Raises if it has ended badly."""
        status = self.process.poll()
        if not status:
            return status == 0
        if status < 0:
            raise RunError(f"the {self.name} was killed by {signal.Signals(-status).name}")
        last_words = (self._log.read_text(errors="replace").strip().splitlines() or ["no message"])[-1]
        raise (InputError if status == 2 else RunError)(f"the {self.name} ended with status {status}: {last_words}")

    def processor_time(self) -> float:
        return sum(psutil.Process(self.process.pid).cpu_times()[:2])

    def file_traffic(self) -> tuple[int, int]:
        """Bytes read and written so far, cached or not. Sockets do not count."""
        counters = psutil.Process(self.process.pid).io_counters()
        return counters.read_chars, counters.write_chars

    def close(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(_GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.process.kill()
            self.process.wait()

"""Running `anchorline`, as a process or within this one."""

import contextlib
import io
import json
import signal
import subprocess
import sys
import time
from dataclasses import dataclass

import numpy as np

from ground_sim.cli import main

ANCHORLINE = [sys.executable, "-m", "ground_sim"]


@dataclass
class Ran:
    status: int
    out: str
    err: str


def call(*arguments):
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    out, err = io.StringIO(), io.StringIO()
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            return Ran(main(list(map(str, arguments))), out.getvalue(), err.getvalue())
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def succeed(*arguments):
    ran = call(*arguments)
    assert ran.status == 0, ran.err
    return ran.out


def refused(*arguments):
    """The one line with which bad input is refused."""
    ran = call(*arguments)
    assert (ran.status, ran.err.count("\n")) == (2, 1), ran
    return ran.err


def spawn(*arguments):
    return subprocess.Popen(
        [*ANCHORLINE, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def report(folder):
    return json.loads((folder / "report.json").read_text(encoding="utf-8"))


def map_in(folder):
    return np.load(folder / "labels.npy")


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value

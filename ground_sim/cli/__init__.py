"""`anchorline`. Exit status: 0 done, 2 bad input, 1 anything else."""

import gc
import importlib
import os
import signal
import sys
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from flight_app import InputError, __version__
from flight_app.__main__ import use_one_blas_thread
from flight_app.base.allocator import keep_freed_memory
from ground_sim.errors import RunError


def _interrupt(number: int, _: object) -> NoReturn:
    raise KeyboardInterrupt(signal.Signals(number).name)


def _fail(reason: object, status: int) -> int:
    print(f"anchorline: {' '.join(str(reason).split())}", file=sys.stderr)
    return status


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """For loading modules, which it would walk through again and again, and once more at exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def parser(command: str = "") -> ArgumentParser:
    """The groups of commands after that of `command` are left out, since they are slow to load."""
    from ground_sim.cli.options import Parser  # it loads numpy, which must wait until its number of threads is set

    purpose = "Hyperspectral classification on board a small satellite."
    top = Parser(prog="anchorline", description=purpose, example="anchorline demo")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for group in ("mapping", "rehearse", "operations", "send", "place", "models", "validate", "studies"):
        importlib.import_module(f"ground_sim.cli.{group}").register(commands)
        if command in commands.choices:
            break
    return top


def main(argv: Sequence[str] | None = None) -> int:
    use_one_blas_thread()
    keep_freed_memory()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        words = sys.argv[1:] if argv is None else argv
        with _without_garbage_collection():
            arguments = parser(words[0] if words else "").parse_args(words)
        arguments.run(arguments)
    except InputError as error:
        return _fail(error, 2)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (RunError, OSError) as error:
        return _fail(error, 1)
    except MemoryError:
        return _fail("there is not enough memory for this", 1)
    except KeyboardInterrupt as interruption:
        return _fail(f"interrupted by {interruption}", 1)
    return 0

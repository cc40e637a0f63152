"""The folder that `--process` writes. It never shows a file in part, nor one capture's results as another's."""

import fcntl
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.base.files import sync_directory, unfinished_path

_LAST = "downlink.bin"  # it says that the others are whole
_OF_A_CAPTURE = _LAST, "verdict.json", "withheld.bin", "labels.bin"


@contextmanager
def claiming(out: Path) -> Iterator[None]:
    """The folder, for this run alone and without the last capture's results. Raises InputError."""
    with ExitStack() as stack:
        try:
            is_new = not out.exists()
            out.mkdir(parents=True, exist_ok=True)
            stack.callback(os.close, descriptor := os.open(out, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.path.samestat(os.fstat(descriptor), out.stat()):  # a run that failed has just removed it
                raise BlockingIOError
        except OSError as error:
            cause = "another --process is writing there" if isinstance(error, BlockingIOError) else error.strerror
            raise InputError(f"cannot use {out} as the output folder: {cause}") from error
        _withdraw(out)
        try:
            yield
        finally:
            with suppress(OSError):  # it is not empty
                if is_new:
                    out.rmdir()


def _withdraw(out: Path) -> None:
    """The last capture's files become `NAME.previous`. If a kill interrupts this, the next run carries on."""
    _drop_unfinished(out)
    names = [name for name in _OF_A_CAPTURE if (out / name).is_file()]
    if _LAST in names or any((out / f"{name}.previous").exists() for name in names):
        _drop_previous(out)  # they are of a capture before that one
    for name in names:
        (out / name).rename(out / f"{name}.previous")
        sync_directory(out)


def _remove(out: Path, paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(FileNotFoundError):
            path.unlink()
            sync_directory(out)  # the order must outlast a power cut


def _drop_previous(out: Path) -> None:
    _remove(out, (out / f"{name}.previous" for name in _OF_A_CAPTURE))


def _drop_unfinished(out: Path) -> None:
    """While the last file has its other name, those that are in place are of a run that did not end."""
    if unfinished_path(out / _LAST).exists() and not (out / _LAST).exists():
        _remove(out, (out / name for name in _OF_A_CAPTURE))
    _remove(out, (unfinished_path(out / name) for name in ("model.bin", *_OF_A_CAPTURE)))


def write_results(out: Path, files: dict[str, Iterable[bytes]]) -> None:
    """All are on the card before any appears, in the order given. An earlier model is kept: it may have cost labels."""
    try:
        for name, parts in reversed(files.items()):
            with unfinished_path(out / name).open("wb") as file:
                file.writelines(parts)
                file.flush()
                os.fsync(file.fileno())
        if "model.bin" in files:
            with suppress(FileNotFoundError):
                (out / "model.bin").rename(next(p for n in count(1) if not (p := out / f"model.{n}.bin").exists()))
        for name in sorted(files, key=lambda name: name == _LAST):
            unfinished_path(out / name).rename(out / name)
            sync_directory(out)
    finally:
        _drop_unfinished(out)
    _drop_previous(out)

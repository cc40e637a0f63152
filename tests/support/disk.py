"""A disk that fails on request, in the payload's own process."""

import errno
import fcntl
import io
import os
import time
from contextlib import contextmanager
from pathlib import Path

CALLS = "open", "pwrite", "pread", "fsync", "fdatasync", "ftruncate", "rename", "mkdir", "statvfs", "file"


def plant(folder):
    """In the payload. `file` stands for opening a Python file object; the rest are functions of `os`."""
    folder, touch, close = Path(folder), os.open, os.close

    def fault_for(name, target):
        try:
            call, fault, part = str((folder / "fault").readlink()).split(",")
        except FileNotFoundError:
            return None
        path = str(Path(f"/proc/self/fd/{target}").readlink() if isinstance(target, int) else target)
        return fault if call in (name, "all") and f"{folder}/store{part}" in path else None

    def failing(name, real):
        def call(target, *arguments, **keywords):
            while fault := fault_for(name, target):
                close(touch(folder / "was-hit", os.O_CREAT))
                if fault != "slow":
                    raise OSError(getattr(errno, fault), os.strerror(getattr(errno, fault)))
                time.sleep(0.01)
            return real(target, *arguments, **keywords)

        return call

    for name in CALLS[:-1]:
        setattr(os, name, failing(name, getattr(os, name)))
    io.open, fcntl.flock = failing("file", io.open), failing("flock", fcntl.flock)

    from flight_app.payload.link import keeper
    from flight_app.payload.store import outbox

    keeper.RETRY_SECONDS = outbox.RETRY_SECONDS = 0.1


PLANT = "import os, sys; from tests.support.disk import plant; plant(os.path.dirname(sys.argv[-1]))"


@contextmanager
def failing(b, call, fault, part=""):
    """`fault` is an errno's name, or `slow`, which lasts as long as the block. Gives whether a call has met it."""
    link, hit = b.rig.folder / "fault", b.rig.folder / "was-hit"
    hit.unlink(missing_ok=True)
    link.symlink_to(f"{call},{fault},{part}")
    try:
        yield hit.exists
    finally:
        link.unlink()

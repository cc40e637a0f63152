"""What a disk's errors mean to the ground."""

import errno

from flight_app.base.errors import InputError
from flight_app.protocol.packets import Refusal


def is_full(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def explain(error: Exception) -> tuple[str, str]:
    """The dictionary's kind of failure, and the reason in words."""
    if isinstance(error, InputError):
        return error.failure if isinstance(error, Refusal) else "bad_argument", str(error)
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        return (
            ("no_space", f"the disk is full: {cause}") if is_full(error) else ("internal", f"the disk fails: {cause}")
        )
    return "internal", f"{type(error).__name__}: {error}"

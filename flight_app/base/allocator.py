"""Settings of glibc's allocator. With another C library they do nothing."""

import ctypes

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # as in malloc.h


def _call(name: str, *arguments: int) -> None:
    if function := getattr(ctypes.CDLL(None), name, None):
        function(*arguments)


def share_one_heap() -> None:
    """For the board: with a heap for each thread, none could use what another has freed."""
    _call("mallopt", _ARENA_MAX, 1)


def return_freed_memory() -> None:
    """Between two jobs, so that the second's memory does not add to what the first has left."""
    _call("malloc_trim", 0)


def keep_freed_memory() -> None:
    """For a desktop: begins at the limits to which glibc would slowly rise, and so fetches fewer pages anew."""
    _call("mallopt", _MMAP_THRESHOLD, 2**25)
    _call("mallopt", _TRIM_THRESHOLD, 2**26)

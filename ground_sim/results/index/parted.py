"""A file in numbered parts, which is written again only from the first part that has changed."""

import os
from itertools import accumulate
from pathlib import Path

from flight_app.base.files import replacing


def stamp(path: Path) -> list[int] | None:
    """It differs once the file has been edited, or left half written."""
    try:
        return [(found := path.stat()).st_size, found.st_mtime_ns]
    except FileNotFoundError:
        return None


def write_parts(
    path: Path, sizes: list[int], changed: dict[int, bytes], end: bytes = b"", comma: bool = False
) -> list[int]:
    """`sizes` are those of the parts that it holds, and the new ones are returned. Part 0 is its head.

    With `comma`, each later part is empty or begins with a comma, and the first of these commas is left blank.
    """
    starts, count = [0, *accumulate(sizes)], max(len(sizes), max(changed, default=0) + 1)
    parts = dict(changed)
    if sizes:
        with path.open("rb") as file:

            def held(number: int) -> bytes:
                part = os.pread(file.fileno(), sizes[number], starts[number]) if number < len(sizes) else b""
                return b"," + part[1:] if comma and number and part else part

            differing = [number for number, part in changed.items() if part != held(number)]
            first = min([*differing, len(sizes)])
            parts |= {number: held(number) for number in range(first, count) if number not in changed}
    else:
        first = 0
    tail = [parts.get(number, b"") for number in range(first, count)]
    sizes = [*sizes[:first], *map(len, tail)]
    if comma and (opening := next((n for n in range(1, count) if sizes[n]), -1)) >= first:
        tail[opening - first] = b" " + tail[opening - first][1:]
    if first == 0:
        with replacing(path) as whole:
            whole.writelines([*tail, end])
    elif tail:
        with path.open("r+b") as rest:
            rest.seek(starts[first])
            rest.writelines([*tail, end])
            rest.truncate()
            rest.flush()
            os.fdatasync(rest.fileno())
    return sizes

"""How much of its capture a camera has still to send."""

import math

from flight_app.base.errors import InputError
from flight_app.protocol.frames import decode_frame
from flight_app.protocol.zmtp import Oversized


def bytes_to_come(message: list[bytes] | Oversized) -> float:
    """Of samples, after this message; infinite if it does not say."""
    try:
        frame = decode_frame([] if isinstance(message, Oversized) else message)
    except InputError:
        return math.inf
    lines_sent = {"start": 0, "line": frame.line + 1, "end": frame.geometry.lines}[frame.kind]
    return (frame.geometry.lines - lines_sent) * frame.geometry.line_bytes

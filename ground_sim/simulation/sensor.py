"""Replays a cube as a push-broom camera."""

import fcntl
import itertools
import os
import secrets
import termios
import time
from collections.abc import Iterator

import zmq
from zmq.utils.monitor import recv_monitor_message

from flight_app.protocol.frames import Frame, Geometry, encode_frame
from ground_sim.inputs import Cube

BUFFERED_LINES = 32
_PACED_LINGER_SECONDS = 5


def frames(cube: Cube, token: int | None = None) -> Iterator[Frame]:
    token = secrets.randbits(32) if token is None else token
    geometry = Geometry(*cube.shape, cube.dtype.name)
    yield Frame("start", token, geometry, metadata=cube.stored_metadata.without_scaling)  # the lines come scaled
    for start, stop in cube.chunks():
        for line, samples in enumerate(cube[start:stop].astype(geometry.sample_type, copy=False), start):
            yield Frame("line", token, geometry, line, samples.tobytes())
    yield Frame("end", token, geometry)


def replay(cube: Cube, endpoint: str, fps: float | None = None, captures: int = 1) -> int:
    """Send the cube as one capture, or as several end to end; gives the number of lines dropped.

    Unpaced, it waits for the payload and drops none. Paced, it never waits, and drops what it cannot buffer.
    """
    dropped, context = 0, zmq.Context()
    socket = context.socket(zmq.PUSH)
    socket.sndhwm = BUFFERED_LINES
    connections = socket.get_monitor_socket(zmq.EVENT_CONNECTED)
    held = None
    try:
        socket.connect(endpoint)
        due = time.monotonic()
        for frame in itertools.chain.from_iterable(frames(cube) for _ in range(captures)):
            if fps and frame.kind == "line":
                time.sleep(max(due - time.monotonic(), 0))
                due += 1 / fps
            try:
                socket.send_multipart(encode_frame(frame), zmq.NOBLOCK if fps else 0)
            except zmq.Again:
                dropped += frame.kind == "line"
        deadline = time.monotonic() + _PACED_LINGER_SECONDS if fps else float("inf")
        if endpoint.startswith("ipc:") and connections.poll(1000 * _PACED_LINGER_SECONDS if fps else None):
            while connections.poll(0):
                descriptor = int(recv_monitor_message(connections)["value"])
            held = os.dup(descriptor)
        socket.disable_monitor()
        connections.close(linger=0)
        socket.close(linger=1000 * _PACED_LINGER_SECONDS if fps else -1)
        context.term()
        # A busy ZeroMQ receiver discards what is unread when an ipc peer hangs up, so stay until it is read.
        while held and any(fcntl.ioctl(held, termios.TIOCOUTQ, bytes(4))) and time.monotonic() < deadline:
            time.sleep(0.01)
    finally:
        context.destroy(linger=0)
        if held:
            os.close(held)
    return dropped

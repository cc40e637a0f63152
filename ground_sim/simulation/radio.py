"""A radio link: one that loses packets and flips bits, and one that is also slow, and in view only at times."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import zmq

from flight_app.base.value_class import value_class
from ground_sim.station.session import Link

_BUFFER_SECONDS = 10.0  # of airtime; the radio drops what it has no room for
_TICK_MS = 3


class Channel:
    def __init__(self, loss: float = 0.0, bit_error_rate: float = 0.0, seed: int = 0) -> None:
        self.loss, self._bit_error_rate = loss, bit_error_rate
        self._random = np.random.default_rng(seed)

    def carry(self, packet: bytes) -> bytes | None:
        if self.loss and self._random.random() < self.loss:
            return None
        if not self._bit_error_rate:
            return packet
        flips = np.packbits(self._random.random(8 * len(packet)) < self._bit_error_rate)
        return (np.frombuffer(packet, np.uint8) ^ flips).tobytes()


@value_class
class Airwaves:
    rate: float = 9600.0  # bit/s, each way
    round_trip: float = 1.0  # seconds
    loss: float = 0.1  # of packets, each way

    def faster(self, times: float) -> "Airwaves":
        return replace(self, rate=self.rate * times, round_trip=self.round_trip / times)


class _Direction:
    """Packets take their turn on the air, and then their time to cross."""

    def __init__(self, airwaves: Airwaves, seed: int) -> None:
        self._airwaves, self._channel = airwaves, Channel(airwaves.loss, seed=seed)
        self._crossing: deque[tuple[float, bytes]] = deque()
        self._free_at = 0.0
        self.bytes_sent = 0

    def send(self, packet: bytes) -> None:
        now = time.monotonic()
        self.bytes_sent += len(packet)
        if self._free_at - now < _BUFFER_SECONDS:
            self._free_at = max(self._free_at, now) + 8 * len(packet) / self._airwaves.rate
            if self._channel.carry(packet):
                self._crossing.append((self._free_at + self._airwaves.round_trip / 2, packet))

    def arrivals(self) -> Iterator[bytes]:
        while self._crossing and self._crossing[0][0] <= time.monotonic():
            yield self._crossing.popleft()[1]


class Radio(threading.Thread):
    """It is always subscribed to the payload, which so cannot tell whether anyone hears. The ground uses `link`.

    `overhear` is given every packet that the payload sends, in view or not, on the radio's thread.
    """

    def __init__(
        self,
        payload: Link,
        folder: Path,
        airwaves: Airwaves,
        seed: int = 0,
        overhear: Callable[[bytes], None] = lambda packet: None,
    ) -> None:
        super().__init__(name="radio", daemon=True)
        self.link = replace(payload, telemetry=f"ipc://{folder}/radio-down", commands=f"ipc://{folder}/radio-up")
        self.is_in_view = False
        self.down, self.up = _Direction(airwaves, 2 * seed), _Direction(airwaves, 2 * seed + 1)
        self._payload, self._overhear, self._closing = payload, overhear, threading.Event()
        self.start()

    def run(self) -> None:
        context = zmq.Context()
        from_payload, to_payload, from_ground, to_ground = map(context.socket, (zmq.SUB, zmq.PUSH, zmq.PULL, zmq.PUB))
        from_payload.subscribe(b"")
        to_payload.immediate = 1
        from_payload.reconnect_ivl = to_payload.reconnect_ivl = 20
        from_payload.connect(self._payload.telemetry)
        to_payload.connect(self._payload.commands)
        from_ground.bind(self.link.commands)
        to_ground.bind(self.link.telemetry)
        poller = zmq.Poller()
        for source in (from_payload, from_ground):
            poller.register(source, zmq.POLLIN)
        while not self._closing.is_set():
            for source, _ in poller.poll(_TICK_MS):
                packet = source.recv()
                if source is from_payload:
                    self._overhear(packet)
                if self.is_in_view:
                    (self.down if source is from_payload else self.up).send(packet)
            for direction, sink in ((self.down, to_ground), (self.up, to_payload)):
                for packet in direction.arrivals():
                    if self.is_in_view:
                        with suppress(zmq.Again):  # the payload is off
                            sink.send(packet, zmq.NOBLOCK)
        context.destroy(linger=0)

    def close(self) -> None:
        self._closing.set()
        self.join()

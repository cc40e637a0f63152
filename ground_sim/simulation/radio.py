"""A radio link that loses packets and flips bits."""

import numpy as np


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

"""Events that the bridge takes while no ground system is connected. The payload will not send them again."""

from pathlib import Path

_MOST_BYTES = 2**22  # some 50,000 events


class HeldEvents:
    """With a station's folder, they outlast the bridge."""

    def __init__(self, folder: Path | None) -> None:
        self._file = folder / "held-events.bin" if folder else None
        self._packets = bytearray(self._file.read_bytes() if self._file and self._file.exists() else b"")

    def add(self, packet: bytes) -> None:
        if len(self._packets) < _MOST_BYTES:
            self._packets += packet
            if self._file:
                with self._file.open("ab") as file:
                    file.write(packet)

    def take(self) -> bytes:
        packets, self._packets = bytes(self._packets), bytearray()
        if self._file:
            self._file.unlink(missing_ok=True)
        return packets

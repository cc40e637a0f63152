"""The pieces of one extract in a folder: `N.c123` when whole, and `N.part` with the segments of one that is not."""

import struct
from contextlib import suppress
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.base.files import replace_file
from flight_app.extracts.pieces import Piece

_RECORD = struct.Struct(">HHH")  # segment, segments, and the size of the data that follows


class Pieces:
    """Only the piece that is arriving is held in memory."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.whole = {int(path.stem) for path in folder.glob("[0-9]*.c123") if path.stem.isdigit()}
        if self._path(0).exists():
            self.whole.add(0)
        self._arriving, self._count = -1, 0
        self._segments: dict[int, bytes] = {}
        self._is_saved = True
        for number in [int(path.stem) for path in folder.glob("[0-9]*.part") if path.stem.isdigit()]:
            count, segments = self._read_part(number)
            if number in self.whole or len(segments) == count:  # left by a kill
                self._join(number, count, segments)

    def _path(self, number: int, suffix: str = "") -> Path:
        if not number and not suffix:
            return self.folder / "description.bin"
        return self.folder / f"{number:06}{suffix or '.c123'}"

    def _read_part(self, number: int) -> tuple[int, dict[int, bytes]]:
        data, at, count, segments = b"", 0, 0, {}
        with suppress(FileNotFoundError):
            data = self._path(number, ".part").read_bytes()
        while at + _RECORD.size <= len(data):
            segment, count, size = _RECORD.unpack_from(data, at)
            at += _RECORD.size + size
            if at <= len(data) and segment < count:
                segments[segment] = data[at - size : at]
        return count, segments

    def save(self) -> None:
        if not self._is_saved:
            records = (_RECORD.pack(n, self._count, len(data)) + data for n, data in self._segments.items())
            self.folder.mkdir(parents=True, exist_ok=True)
            replace_file(self._path(self._arriving, ".part"), b"".join(records))
            self._is_saved = True

    def rest(self) -> None:
        """Frees the memory, since another extract is arriving."""
        self.save()
        self._arriving, self._segments = -1, {}

    def add(self, number: int, segment: int, count: int, data: bytes) -> bool:
        """Whether that has made its piece whole."""
        if number in self.whole or segment >= count:
            return False
        if number != self._arriving:
            self.save()
            self._arriving, (self._count, self._segments) = number, self._read_part(number)
        if count != self._count:  # the size of packets has changed
            self._count, self._segments = count, {}
        self._segments[segment], self._is_saved = data, False
        if len(self._segments) < count:
            return False
        segments, self._segments, self._is_saved = self._segments, {}, True
        self._join(number, count, segments)
        return number in self.whole

    def _join(self, number: int, count: int, segments: dict[int, bytes]) -> None:
        with suppress(InputError):  # it is then asked for again, whole
            self._keep(number, Piece.unseal(b"".join(segments.get(n, b"") for n in range(count))))
        self._path(number, ".part").unlink(missing_ok=True)

    def _keep(self, number: int, piece: Piece) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        if piece.lost_lines:
            replace_file(self._path(number, ".lost"), "".join(f"{line}\n" for line in piece.lost_lines).encode())
        replace_file(self._path(number), piece.data)
        self.whole.add(number)

    def missing(self, number: int) -> list[int] | None:
        """Its segments; None if nothing of it has come."""
        count, segments = (self._count, self._segments) if number == self._arriving else self._read_part(number)
        return [n for n in range(count) if n not in segments] or None if segments else None

    def read(self, number: int) -> Piece | None:
        if number not in self.whole:
            return None
        lost = self._path(number, ".lost")
        return Piece(
            self._path(number).read_bytes(), tuple(map(int, lost.read_text().split())) if lost.exists() else ()
        )

    def are_all_in(self, path: Path) -> bool:
        """Whether that file was written after the last of them."""
        return path.exists() and all(self._path(n).stat().st_mtime <= path.stat().st_mtime for n in self.whole)

    @property
    def size(self) -> int:
        return sum(self._path(number).stat().st_size for number in self.whole)

"""A run's file: records, each a header, the header's CRC-32, and a product.

It is `<run>-<capture>.making`, then `.waiting`, `.sent` once the radio has taken it, and `.delivered` once the ground
has acknowledged it. Under a budget the suffix ends with that, as in `.sent-map`.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from flight_app.base.sealed import crc_holds, with_crc
from flight_app.base.value_class import value_class
from flight_app.payload.store.durable import STORE_VERSION, OnDamage
from flight_app.protocol.kinds import BY_NUMBER, Kind
from flight_app.protocol.products import Summary
from flight_app.protocol.segments import Header

_HEADER = struct.Struct(">BBBHHII")  # version, contents, kind, part, parts, size, CRC-32


@value_class
class Stored(Header):
    offset: int


@dataclass(eq=False)
class Run:
    number: int
    capture: int
    path: Path  # its suffix is the state
    size: int = 0
    contents: int = 0  # every segment names the kinds in its run, so that the ground can tell when one is missing
    held: list[Stored] = field(default_factory=list)

    @property
    def state(self) -> str:
        return self.path.suffix[1:].partition("-")[0]

    @property
    def budget(self) -> str:
        """What of it goes down by itself."""
        return self.path.suffix.partition("-")[2] or "all"

    def offers(self, stored: Stored) -> bool:
        return stored.kind.goes_under(self.budget)

    def become(self, state: str = "", budget: str = "") -> None:
        suffix = f".{state or self.state}-{budget or self.budget}".removesuffix("-all")
        self.path = self.path.rename(self.path.with_suffix(suffix))

    def append(self, kind: Kind, data: bytes, part: int = 0, parts: int = 1) -> Stored:
        self.contents |= kind.bit
        fields = part, parts, len(data), zlib.crc32(data)
        header = with_crc(_HEADER.pack(STORE_VERSION, self.contents, kind.number, *fields))
        with self.path.open("ab") as file:
            file.write(header + data)
        stored = Stored(kind, *fields, offset=self.size + len(header))
        self.size = stored.offset + len(data)
        return stored

    def sync(self) -> None:
        with self.path.open("ab") as file:
            os.fsync(file.fileno())

    def read(self, stored: Stored) -> bytes:
        with self.path.open("rb", buffering=0) as file:
            return os.pread(file.fileno(), stored.size, stored.offset)

    def parts(self, kind: str) -> dict[int, bytes]:
        """Those that are whole."""
        return {each.part: self.read(each) for each in self.products(lambda _: None) if each.kind.name == kind}

    def summary(self) -> Summary:
        """Raises InputError."""
        return Summary.decode(self.parts("summary").get(0, b""))

    def products(self, on_damage: OnDamage) -> Iterator[Stored]:
        """Those that are whole on disk, and of a kind that this release knows."""
        with self.path.open("rb") as file:
            while file.tell() < self.size:
                header = file.read(_HEADER.size + 4)
                if len(header) < _HEADER.size + 4 or not crc_holds(header):
                    on_damage(f"the rest of run {self.number} is unreadable")
                    return
                _, contents, number, part, parts, size, checksum = _HEADER.unpack_from(header)
                self.contents, offset = self.contents | contents, file.tell()
                is_sound = zlib.crc32(file.read(size)) == checksum
                if (kind := BY_NUMBER.get(number)) and is_sound:
                    yield Stored(kind, part, parts, size, checksum, offset)
                elif kind:
                    on_damage(f"{kind.name} {part} of run {self.number} fails its CRC")

"""A run's file: records, each a header, the header's CRC-32, and a product.

It is `<run>-<capture>.making`, then `.waiting`, `.sent` once the radio has taken it, and `.delivered` once the ground
has acknowledged it.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from flight_app.base.sealed import crc_holds, with_crc
from flight_app.payload.store.durable import STORE_VERSION, OnDamage
from flight_app.protocol.dictionary import KINDS

_HEADER = struct.Struct(">BBBHHII")  # version, contents, kind, part, parts, size, CRC-32


@dataclass(frozen=True)
class Product:
    contents: int
    kind: int
    part: int
    parts: int
    size: int
    checksum: int
    offset: int


@dataclass(eq=False)
class Run:
    number: int
    capture: int
    path: Path  # its suffix is the state
    size: int = 0
    contents: int = 0
    held: list[Product] = field(default_factory=list)

    def announce(self, *kinds: str) -> None:
        """Every segment names the kinds in its run, so that the ground can tell when one is missing."""
        self.contents = sum(1 << KINDS.index(kind) for kind in kinds)

    @property
    def state(self) -> str:
        return self.path.suffix[1:]

    def become(self, state: str) -> None:
        self.path = self.path.rename(self.path.with_suffix(f".{state}"))

    def append(self, kind: str, data: bytes, part: int, parts: int) -> Product:
        fields = self.contents, KINDS.index(kind), part, parts, len(data), zlib.crc32(data)
        header = with_crc(_HEADER.pack(STORE_VERSION, *fields))
        with self.path.open("ab") as file:
            file.write(header + data)
        product = Product(*fields, offset=self.size + len(header))
        self.size = product.offset + len(data)
        return product

    def sync(self) -> None:
        with self.path.open("ab") as file:
            os.fsync(file.fileno())

    def read(self, product: Product) -> bytes:
        with self.path.open("rb", buffering=0) as file:
            return os.pread(file.fileno(), product.size, product.offset)

    def summary(self) -> bytes:
        """Empty if it has none."""
        found = (product for product in self.products(lambda _: None) if KINDS[product.kind] == "summary")
        return next(map(self.read, found), b"")

    def strips(self) -> dict[int, bytes]:
        """Those that are whole."""
        return {p.part: self.read(p) for p in self.products(lambda _: None) if KINDS[p.kind] == "strip"}

    def products(self, on_damage: OnDamage) -> Iterator[Product]:
        """Those that are whole on disk."""
        with self.path.open("rb") as file:
            while file.tell() < self.size:
                header = file.read(_HEADER.size + 4)
                if len(header) < _HEADER.size + 4 or not crc_holds(header):
                    on_damage(f"the rest of run {self.number} is unreadable")
                    return
                product = Product(*_HEADER.unpack_from(header)[1:], offset=file.tell())  # type: ignore[misc]
                if zlib.crc32(file.read(product.size)) == product.checksum:
                    yield product
                else:
                    on_damage(f"{KINDS[product.kind]} {product.part} of run {self.number} fails its CRC")

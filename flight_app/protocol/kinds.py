"""The kinds of product, in one table. docs/development.md says how to add one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flight_app.base.value_class import value_class
from flight_app.protocol import codec, products
from flight_app.protocol.novelty import Finds, Mask
from flight_app.protocol.place import Place
from flight_app.protocol.products import Summary
from flight_app.rules import BUDGETS, covers


@value_class
class Kind:
    name: str
    number: int  # in packets and on disk
    priority: int  # the lowest goes down first
    encode: Callable[[Any], bytes]
    decode: Callable[[bytes], Any]  # raises InputError
    budget: str | None = "all"  # the least under which it goes down by itself; None if it is only for use on board

    def goes_under(self, budget: str) -> bool:
        return self.budget is not None and covers(budget, self.budget)

    @property
    def bit(self) -> int:
        """In a segment's `contents`, which has room for only the first eight kinds. The summary lists them all."""
        return (1 << self.number) & 0xFF


KINDS = {
    kind.name: kind
    for kind in (
        Kind("summary", 0, 0, Summary.encode, Summary.decode, "summary"),
        Kind("anchors", 1, 10, lambda labels: products.encode_labels(*labels), products.decode_labels),
        Kind("strip", 2, 20, codec.encode_strip, codec.decode_strip, "map"),
        Kind("model", 3, 30, bytes, bytes),
        Kind("quicklook", 4, 40, products.encode_quick_look, products.decode_quick_look),
        Kind("spectra", 5, 50, products.encode_spectra, products.decode_spectra),
        Kind("chip", 6, 60, products.encode_chip, products.decode_chip),
        Kind("confidence", 7, 70, products.encode_confidence, products.decode_confidence),
        Kind("finds", 8, 2, Finds.encode, Finds.decode),
        Kind("novel", 9, 4, Mask.encode, Mask.decode),
        Kind("novel_strip", 10, 80, Mask.encode, Mask.decode, None),  # exact, for extracts to choose by
        Kind("place", 11, 18, Place.encode, Place.decode, "map"),
    )
}
BY_NUMBER = {kind.number: kind for kind in KINDS.values()}


def contents_within(budget: str) -> int:
    """The bits of the kinds that it sends."""
    return sum(kind.bit for kind in KINDS.values() if kind.goes_under(budget))


def budget_of(contents: int) -> str:
    return next(budget for budget in BUDGETS if not contents & ~contents_within(budget))


@dataclass(frozen=True, eq=False)
class Product:
    kind: str
    content: Any  # what its kind encodes
    part: int = 0
    parts: int = 1

    @cached_property
    def data(self) -> bytes:
        return KINDS[self.kind].encode(self.content)

"""What a map says of its capture."""

import re
from collections.abc import Collection, Mapping

from flight_app.base.errors import InputError
from flight_app.base.names import name_key
from flight_app.base.value_class import value_class

NOVEL = 255  # stands for the novel pixels, where a class's number could. They also have classes of their own
QUOTES = "\"'“”‘’ "
_BETWEEN_NAMES = re.compile(r"(\s*,\s*(?:and\s+)?|\s+and\s+)", re.IGNORECASE)


@value_class
class Extractable:
    """What a cube allows of an extract."""

    never: str = ""  # why none can be made of it
    least_bytes: int = 0  # the smallest cap

    def refusal(self, max_bytes: int) -> str:
        is_too_small = 0 < max_bytes < self.least_bytes
        return (
            self.never or f"an extract of this cube needs a cap of at least {self.least_bytes:,} bytes" * is_too_small
        )


@value_class
class Findings:
    pixels: Mapping[int, int]  # by class, 0 being unknown; a class that the model has and the map lacks counts 0
    names: Mapping[int, str]
    source: str  # of the classes: clusters, labels or model
    fit: str | None = None
    untaught: frozenset[int] = frozenset()  # classes that the model names, and has no example of
    empty_pixels: int = 0  # those of the unknown that have no data
    extractable: Extractable = Extractable()
    novel_pixels: int | None = None  # None if the map does not say

    def name(self, number: int) -> str:
        if number == NOVEL:
            return "novel"
        unnamed = "cluster" if self.source == "clusters" else "class"
        return self.names.get(number, f"{unnamed} {number}") if number else "unknown"

    @property
    def classes(self) -> list[int]:
        return sorted({*self.pixels, *self.names} - {0})

    @property
    def shares(self) -> dict[int, float]:
        """In percent of all pixels, largest first."""
        total, present = sum(self.pixels.values()), [n for n, count in self.pixels.items() if count]
        return {n: 100 * self.pixels[n] / total for n in sorted(present, key=lambda n: -self.pixels[n])}

    @property
    def total(self) -> int:
        return max(sum(self.pixels.values()), 1)

    def count(self, number: int) -> int:
        return self.novel_pixels or 0 if number == NOVEL else self.pixels.get(number, 0)

    def undecided(self, numbers: Collection[int]) -> int:
        """The unknown pixels that might be of these classes. A model calls those with data novel."""
        if 0 in numbers:
            return 0
        return self.empty_pixels if NOVEL in numbers else self.count(0)

    def number_of(self, name: str) -> int | None:
        """None if there is no such class. Clusters are no classes."""
        numbers = {"unknown": 0}
        if self.source != "clusters":
            numbers |= {f"class {number}": number for number in self.classes} | {"novel": NOVEL}
        numbers |= {name_key(known): number for number, known in self.names.items()}
        return numbers.get(name_key(name))

    def names_in(self, listed: str) -> list[str]:
        """Of a list with commas or `and` between. A name may hold those itself, so the longest known one is taken."""
        parts, names = _BETWEEN_NAMES.split(listed), []
        while parts:
            joined = ("".join(parts[:end]) for end in range(len(parts), 0, -2))
            name = next((each for each in joined if self.number_of(each.strip(QUOTES)) is not None), parts[0])
            names.append(name.strip(QUOTES))
            parts = parts[len(_BETWEEN_NAMES.split(name)) + 1 :]
        return [name for name in names if name]

    def numbers_in(self, listed: str) -> list[int]:
        """For an extract, which may also name a class by its bare number, or a cluster. Raises InputError."""
        others = {word: n for n in self.classes for word in (str(n), name_key(self.name(n)))}
        numbers = set()
        for name in self.names_in(listed) or [listed]:
            if (number := self.number_of(name)) is None and (number := others.get(name_key(name))) is None:
                raise InputError(self.why_not(name))
            numbers.add(number)
        return sorted(numbers)

    def why_not(self, name: str) -> str:
        """For a name that has no number."""
        if self.source == "clusters":
            return f"the map has only clusters, and no class named {name}"
        return f"no class is named {name}: the classes are {', '.join(map(self.name, self.classes))}"

    def why_blind(self, numbers: Collection[int]) -> str:
        """Empty if the model could have found all these classes."""
        if NOVEL in numbers and self.novel_pixels is None:
            which = "from labels" if self.source == "labels" else "of an earlier release"
            return f"a map {which} does not say what is novel"
        return "".join([f"the model has no example of {self.name(n)}" for n in numbers if n in self.untaught][:1])

    def describe(self, most: int) -> str:
        """The largest few shares, and that of the novel pixels if it is worth saying."""
        shares, novel = list(self.shares.items())[:most], 100 * self.count(NOVEL) / self.total
        return ", ".join(f"{self.name(n)} {share:.0f}%" for n, share in shares + [(NOVEL, novel)] * (novel >= 1))

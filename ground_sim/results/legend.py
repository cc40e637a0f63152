"""Common numbers for the classes of many truths or label files."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher
from itertools import combinations
from pathlib import Path

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_CLASS
from flight_app.base.names import name_key
from ground_sim.inputs.truth import NO_CODE, Truth, code_as_text, names_for_a_model

_ALIKE = 0.8  # by difflib's ratio; one wrong letter in five


def look_alike(one: str, other: str) -> bool:
    """Whether two names may be one, misspelt or in the plural. "Corn 1" and "Corn 2" are meant to differ."""
    one, other = (re.sub(r"[\W_]", "", name_key(name)) for name in (one, other))
    if re.findall(r"\d+", one) != re.findall(r"\d+", other):
        return False
    short, long = sorted((one, other), key=len)
    if long in (short, f"{short}s", f"{short}es", f"{short[:-1]}ies"):
        return True
    return len(long) - len(short) <= 1 and SequenceMatcher(None, short, long).ratio() >= _ALIKE


def short_names(paths: list[Path]) -> list[str]:
    """An archive often has a folder for each capture, with files of the same name in each."""
    parts = [path.absolute().parts for path in paths]
    depth = next(n for n in range(1, 1 + max(map(len, parts))) if len({p[-n:] for p in parts}) == len(set(parts)))
    return [str(Path(*each[-depth:])) for each in parts]


def _some(sources: Iterable[str]) -> str:
    listed = list(dict.fromkeys(sources))
    return ", ".join(listed[:3]) + f" and {len(listed) - 3} more" * (len(listed) > 3)


class Legend:
    """Classes match by name, or else by their code in the file. A class keeps its own number if it can."""

    def __init__(self) -> None:
        self.names: dict[int, str] = {}
        self.codes: dict[int, int] = {}  # has every class
        self._spellings: dict[int, dict[str, list[str]]] = {}  # the files that have each
        self._named_files: list[str] = []
        self._bare_files: list[str] = []

    def numbered(self, truth: Truth, source: str) -> np.ndarray:
        """Its map in the common numbers. `source` names its file in notes."""
        present = [number for number in np.flatnonzero(np.bincount(truth.classes.ravel())).tolist() if number]
        codes = {number: truth.codes.get(number, number) for number in present}
        names = {number: truth.names[number] for number in present if number in truth.names}
        by_name = {name_key(name): number for number, name in self.names.items()}
        common = {number: by_name[name_key(name)] for number, name in names.items() if name_key(name) in by_name}
        first = {name_key(name): number for number, name in reversed(names.items())}
        twins = {number: first[name_key(name)] for number, name in names.items() if first[name_key(name)] != number}
        new = [number for number in present if number not in common and number not in twins]
        for number in new:
            same_code = (n for n, code in self.codes.items() if code == codes[number] != NO_CODE)
            for known in same_code:
                if known not in common.values() and not (number in names and known in self.names):
                    common.setdefault(number, known)
        for number in sorted((n for n in new if n not in common), key=lambda n: n in self.codes):
            free = [each for each in (number, *range(1, MAX_CLASS + 1)) if each not in self.codes]
            if not free:
                raise InputError(f"with {source} there would be more than {MAX_CLASS} classes")
            common[number], self.codes[free[0]] = free[0], codes[number]
        common |= {number: common[twin] for number, twin in twins.items()}
        for number, name in names.items():
            self.names.setdefault(common[number], name)
            self._spellings.setdefault(common[number], {}).setdefault(name, []).append(source)
        (self._named_files if names else self._bare_files).append(source)
        table = np.zeros(256, np.uint8)
        table[list(common)] = list(common.values())
        return table[truth.classes]

    def title(self, number: int) -> str:
        """What its file calls a class."""
        return self.names.get(number) or code_as_text(self.codes.get(number, number))

    @property
    def model_names(self) -> dict[int, str]:
        """For a model that is taught from these files."""
        return names_for_a_model(self.names, self.codes)

    @property
    def notes(self) -> list[str]:
        spelled = {
            number: [f"{name!r} ({_some(files)})" for name, files in spellings.items()]
            for number, spellings in self._spellings.items()
        }
        notes = [
            f"these names are alike, and are one class: {' and '.join(each)}" for each in spelled.values() if each[1:]
        ]
        notes += [
            f"{spelled[one][0]} and {spelled[other][0]} are kept as two classes: if they are one, spell them alike"
            for one, other in combinations(self.names, 2)
            if look_alike(self.names[one], self.names[other]) and not self._share_a_file(one, other)
        ]
        if self._named_files and self._bare_files:
            taken = ", ".join(f"{code} as {self.names[n]}" for n, code in self._coded_names())
            notes.append(
                f"classes have names in {_some(self._named_files)}, and only numbers in {_some(self._bare_files)}: "
                + (f"a number is taken as the class of that code, {taken}" if taken else "they are kept apart")
            )
        return notes

    def _coded_names(self) -> list[tuple[int, int]]:
        first = {code: number for number, code in reversed(self.codes.items()) if code != NO_CODE}
        return [(number, code) for code, number in sorted(first.items()) if number in self.names]

    def _share_a_file(self, one: int, other: int) -> bool:
        """In every file that has either: then they are meant to differ."""
        files = [{file for each in self._spellings[number].values() for file in each} for number in (one, other)]
        return files[0] == files[1] and len(files[0]) > 1

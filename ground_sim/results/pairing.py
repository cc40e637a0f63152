"""The one way of pairing a truth's classes with a map's. docs/results.md gives it in words.

1. Classes of the same name are partners. Classes of different names never are.
2. Bare numbers that are plainly those that the model was taught stay so, however poor the map.
3. The rest are paired one to one, so that most pixels agree.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.names import name_key
from flight_app.base.value_class import value_class
from ground_sim.inputs.truth import code_in
from ground_sim.results.legend import Legend, look_alike

__all__ = ["Legend", "Pairing", "pair"]

_MUCH_BETTER = 0.2  # in overall accuracy; another pairing that gains so much is pointed out

Pairs = dict[int, int]  # the map's class for each of the truth's


@value_class
class Pairing:
    # (256,) uint8: the map's number for each of the legend's, or a free one if it has no partner.
    # It is 0 for a truth's 0 that turns out to mean unlabelled: such pixels are not scored.
    table: np.ndarray
    names: dict[int, str]  # the map's, and those of the truth's classes that have no partner
    notes: list[str]


def pair(counts: np.ndarray, legend: Legend, classes: Iterable[int], names: Mapping[int, str]) -> Pairing:
    """`counts` (256, 256) is the legend's numbers by the map's, over all that is scored together.

    `classes` and `names` are the map's.
    """
    theirs = [n for n in np.flatnonzero(counts.sum(axis=1)).tolist() if n]
    ours = sorted({*map(int, classes), *names, *np.flatnonzero(counts.sum(axis=0)).tolist()} - {0})
    stated = {n: code_in(names[n]) if n in names else n for n in ours}
    our_codes = {code: n for n, code in stated.items() if code is not None}
    their_codes = {legend.codes.get(n, n): n for n in theirs if n not in legend.names}
    titles = {n: names.get(n, f"class {n}") for n in ours}

    by_name = _by_name({n: legend.names[n] for n in theirs if n in legend.names}, names)
    by_code = _by_code(counts, their_codes, our_codes)
    pairs, notes = by_name | by_code, []
    if (zero := their_codes.get(0)) and zero not in pairs and _is_unlabelled(counts, zero, theirs, ours, by_code):
        theirs.remove(zero)
        notes.append(
            f"the truth's 0 fits none of the map's classes, so it is taken as unlabelled, and {counts[zero].sum():,}"
            f" pixels, {counts[zero].sum() / counts.sum():.0%} of the truth, are not scored. If it is a class, name it"
        )

    def may_pair(their: int, our: int) -> bool:
        is_named = their in legend.names, stated[our] is None
        return not all(is_named) and (any(is_named) or not by_code)

    rows, columns = [n for n in theirs if n not in pairs], [n for n in ours if n not in pairs.values()]
    inferred = _by_overlap(counts, rows, columns, np.array([[may_pair(r, c) for c in columns] for r in rows]))
    pairs |= inferred

    def listed(some: Pairs) -> str:
        return ", ".join(f"{legend.title(their)} as {titles[our]}" for their, our in some.items())

    total = max(counts[theirs].sum(), 1)
    if inferred:
        note = f"with no names to go by, the truth's classes are paired with the map's by overlap: {listed(inferred)}"
        by_number = {n: legend.codes.get(n, n) for n in inferred}
        if by_number != inferred and set(by_number.values()) <= set(ours):
            note += f". By their numbers alone, the accuracy would be {_agreed(counts, pairs | by_number) / total:.3f}"
        notes.append(note)
    may_gain = (_at_best(counts, by_code) - _agreed(counts, by_code)) / total > _MUCH_BETTER
    best = _by_overlap(counts, list(by_code), list(our_codes.values())) if may_gain else {}
    if (gain := (_agreed(counts, best) - _agreed(counts, by_code)) / total) > _MUCH_BETTER:
        notes.append(
            "the truth's numbers are taken as those that the model was taught. If they are not, name the classes:"
            f" with {listed(best)}, the accuracy would be {_agreed(counts, pairs) / total + gain:.3f}"
        )
    alone = {n: legend.title(n) for n in theirs if n not in pairs}
    notes += _notes_on_the_rest(alone, [titles[n] for n in ours if n not in pairs.values()])

    table, all_names = np.zeros(256, np.uint8), dict(names)
    table[list(pairs)] = list(pairs.values())
    for number in sorted(alone, key=lambda n: n in ours):
        free = [each for each in (number, *range(1, 256)) if each not in ours and each not in all_names]
        if not free:
            raise InputError("the map and the truth have more than 255 classes between them")
        table[number], all_names[free[0]] = free[0], legend.names.get(number, f"{alone[number]} in the truth")
    return Pairing(table, all_names, notes)


def _agreed(counts: np.ndarray, pairs: Pairs) -> int:
    return int(sum(counts[each] for each in pairs.items()))


def _at_best(counts: np.ndarray, theirs: Iterable[int]) -> int:
    """No pairing makes more of these classes' pixels agree. It mostly saves looking for the best one."""
    return int(counts[list(theirs), 1:].max(axis=1).sum())


def _by_name(theirs: Mapping[int, str], ours: Mapping[int, str]) -> Pairs:
    by_key = {name_key(name): n for n, name in ours.items()}
    spelled = {name.casefold(): n for n, name in ours.items()}  # an earlier release kept Corn and Corn. apart
    return {
        n: spelled.get(name.casefold(), by_key[key]) for n, name in theirs.items() if (key := name_key(name)) in by_key
    }


def _by_code(counts: np.ndarray, theirs: Mapping[int, int], ours: Mapping[int, int]) -> Pairs:
    """Each side's bare classes are given by code. Empty if the two sides number their classes differently."""
    pairs = {number: ours[code] for code, number in theirs.items() if code in ours}
    if not pairs or theirs.keys() <= ours.keys() or (ours.keys() <= theirs.keys() and (0 in ours or 0 not in theirs)):
        return pairs
    # Such as 0, 1, 2 against 1, 2, 3. Only the map can tell another first number from another choice of classes.
    if 2 * _agreed(counts, pairs) >= _at_best(counts, pairs):
        return pairs
    best = _by_overlap(counts, list(pairs), list(ours.values()))
    return pairs if 2 * _agreed(counts, pairs) >= _agreed(counts, best) else {}


def _by_overlap(counts: np.ndarray, rows: list[int], columns: list[int], allowed: np.ndarray | bool = True) -> Pairs:
    if not rows or not columns or not (overlap := counts[np.ix_(rows, columns)] * allowed).any():
        return {}
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    keeps_its_number = 0.001 * np.equal.outer(rows, columns)  # breaks ties
    chosen = zip(*linear_sum_assignment(overlap + keeps_its_number, maximize=True), strict=True)
    return {rows[row]: columns[column] for row, column in chosen if overlap[row, column]}


def _is_unlabelled(counts: np.ndarray, zero: int, theirs: list[int], ours: list[int], by_code: Pairs) -> bool:
    """A warp declares its rim as no data, and leaves 0 for unlabelled. Such a 0 lies among the other classes."""
    if by_code:  # the model was taught these numbers, and 0 was not among them
        return True
    if len(theirs) in (1, len(ours)):
        return False
    claimed = {int(counts[number, 1:].argmax()) + 1 for number in theirs if number != zero}
    return bool(2 * counts[zero, list(claimed)].sum() > counts[zero, 1:].sum())


def _notes_on_the_rest(theirs: Mapping[int, str], ours: list[str]) -> list[str]:
    notes = []
    if theirs:
        alike = [
            f". Is {one} the map's {other}?" for one in theirs.values() for other in ours if look_alike(one, other)
        ]
        notes.append(
            f"these classes of the truth have no partner in the map, and count as wrong: {', '.join(theirs.values())}"
            + (f"{alike[0]} Then spell them alike" if alike else "")
        )
    if ours:
        notes.append(f"these classes of the map have no partner in the truth: {', '.join(ours)}")
    return notes

"""Which layers of a file that has several are the labels."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import NamedTuple

from flight_app.base.errors import InputError
from flight_app.inputs.answers import clean
from flight_app.inputs.labels import CLASS_HEADINGS, heading
from ground_sim.inputs.labels.layers import OTHER_CLASS_FIELDS, Feature, Layer, Shape, shapes_of
from ground_sim.inputs.places import DEGREES

Found = dict[str, tuple[list[Feature], str]]  # by layer: its features and its system. A "/" parts nested names

# Words in a layer's name that say it must not be mixed with the others.
_TRAINING = re.compile(r"\b(train|calib|cal\b|learn|entrain|entrena)")
_HELD_OUT = re.compile(r"\b(valid|val\b|test|eval|verif|check|hold ?out|held ?out|accuracy|assess|reference)")
_OUTLINE = re.compile(r"\b(aoi|study|area of interest|boundar|extent|footprint|outline)")
_MOST_LISTED = 20


class _Purpose(NamedTuple):
    training: bool
    held_out: bool
    outline: bool


def listed(names: Collection[str]) -> str:
    more = f", and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(list(names)[:_MOST_LISTED]) + more


def named(names: Collection[str], layer: str | None) -> list[str]:
    """The layer of that name, or all within a folder of that name. With no name, all."""
    if layer is None:
        return list(names)
    within = [name for name in names if f"/{name}/".startswith(f"/{layer}/")]
    within = within or [name for name in names if f"/{clean(layer)}/".casefold() in f"/{clean(name)}/".casefold()]
    if not within:
        raise InputError(f"it has no layer named {layer}; its layers are {listed(names) or 'none'}")
    return within


def as_layer(found: Found, class_field: str | None, layer: str | None, notes: Iterable[str] = ()) -> Layer:
    """`found` has the layers that are `named`."""
    if not found:
        raise InputError(f"its layer {layer} has no shapes" if layer else "it has no shapes")
    taken = _with_classes(found, class_field)
    if len(found) > 1:
        _require_one_purpose(taken, found)
    if len({found[name][1] for name in taken}) > 1:
        raise InputError(f"its layers {listed(taken)} are in different systems: choose one with --layer")
    shapes: list[Shape] = []
    notes = list(notes)
    for name in taken:
        own, note = shapes_of(found[name][0], class_field, f"{name}, " if len(found) > 1 else "")
        shapes += own
        notes.append(note)
    if layer or len(found) > 1:
        left = [name for name in found if name not in taken]
        notes.append(
            f"the labels are taken from the layer{'s' * (len(taken) > 1)} {listed(taken)}"
            + (f", and not from {listed(left)}" if left else "")
            + ("" if layer else "; --layer chooses one")
        )
    crs = found[taken[0]][1]
    return Layer(shapes, (crs,) if crs and "Undefined" not in crs else ("", DEGREES), notes=tuple(dict.fromkeys(notes)))


def _with_classes(found: Found, class_field: str | None) -> list[str]:
    """Almost any layer has names. Beside one with classes, they count only if some are those classes."""
    fields = {name: set(map(heading, {key for _, each in found[name][0] for key in each})) for name in found}
    wanted = {heading(clean(class_field))} if class_field else set(CLASS_HEADINGS) - {"name"}
    plain = [name for name in found if fields[name] & wanted]
    if len(plain) == len(found) or (plain and class_field):
        return plain
    if not plain:
        return [name for name in found if fields[name] & {"name", *OTHER_CLASS_FIELDS}] or list(found)

    def classes(name: str) -> set[str]:
        with suppress(InputError):  # a layer that is taken is read again, and then says what is wrong
            return {str(shape.answer).casefold() for shape in shapes_of(found[name][0], None)[0] if shape.answer}
        return set()

    known = set().union(*map(classes, plain))
    return [
        name for name in found if name in plain or (fields[name] - {"id", "fid"} and _are_named(classes(name), known))
    ]


def _are_named(own: set[str], known: set[str]) -> bool:
    """A number that both have proves nothing."""
    return any(not each.isdigit() for each in own & known)


def _require_one_purpose(taken: list[str], found: Found) -> None:
    def purpose(name: str) -> _Purpose:
        words = re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", name).casefold()
        return _Purpose(*(bool(each.search(words)) for each in (_TRAINING, _HELD_OUT, _OUTLINE)))

    purposes = set(map(purpose, taken))
    left = [purpose(name) for name in found if name not in taken]
    # A layer whose class has an unusual heading is passed over, and must not leave the validation to stand for it.
    is_passed_over = any(each.training or (not each.outline and any(p.held_out for p in purposes)) for each in left)
    if len(purposes) > 1 or is_passed_over:
        raise InputError(f"its layers {listed(found)} seem to serve different purposes: choose one with --layer")

"""Renaming, merging and dropping a model's classes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_NAME_LENGTH
from flight_app.base.names import name_key
from flight_app.classifier.common.regression import fit_to_all
from flight_app.classifier.model.earlier import without_anchors
from flight_app.classifier.model.extension import scores_at_its_anchors
from flight_app.classifier.model.model import NO_SAY, Model, anchor_links
from ground_sim.inputs.truth import code_in


def edited(model: Model, renames: Sequence[Sequence[str]], drops: Sequence[str]) -> Model:
    """Each old name is one of the model as given, so two names can be swapped. Raises InputError."""
    dropped = [_class_called(model, name) for name in drops]
    renamed = [(_class_called(model, old), _checked(new)) for old, new in renames]
    for number, count in Counter([*dropped, *(number for number, _ in renamed)]).items():
        if count > 1:
            raise InputError(f"{_title(model, number)} is edited twice: give each class one --rename or --drop")
    return _renamed(_without(model, dropped) if dropped else model, dict(renamed))


def _title(model: Model, number: int) -> str:
    return model.names.get(number, f"class {number}")


def _class_called(model: Model, name: str) -> int:
    """By its name, or else by its number."""
    classes: list[int] = model.classes.tolist()
    found = [n for n in classes if _title(model, n) == name]
    found = found or [n for n in classes if name_key(_title(model, n)) == name_key(name)]
    if not (found := found or [n for n in classes if n == code_in(name)]):
        raise InputError(f"the model has no class {name!r}; it has {', '.join(_title(model, n) for n in classes)}")
    return found[0]


def _checked(name: str) -> str:
    if not (name := " ".join(name.split())) or not name.isprintable() or len(name) > MAX_NAME_LENGTH:
        raise InputError(f"a class's name must be printable text of 1 to {MAX_NAME_LENGTH} characters")
    return name


def _without(model: Model, dropped: list[int]) -> Model:
    if not model.training:
        raise InputError("a cluster cannot be dropped; to merge it with another, give both one name")
    is_dropped = np.isin(model.classes[model.answers], dropped)
    if is_dropped.all():
        raise InputError("that would leave the model no class")
    rest = without_anchors(model, is_dropped)
    classes, answers = np.unique(rest.classes[rest.answers], return_inverse=True)
    coefficients = None
    if model.coefficients is not None:
        targets = scores_at_its_anchors(model, classes)[~is_dropped]
        weights = np.where(model.silent, NO_SAY, model.training.weights)[~is_dropped]
        coefficients = fit_to_all(rest.anchors, model.rate, rest.anchors, targets, weights)
    return replace(
        rest,
        classes=classes,
        answers=answers,
        coefficients=coefficients,
        names={number: name for number, name in model.names.items() if number not in dropped},
        examples={number: count for number, count in model.examples.items() if number not in dropped},
    )


def _renamed(model: Model, new_names: dict[int, str]) -> Model:
    """A class that takes the name of another joins it. Stage one is linear, so their coefficients add up."""
    classes: list[int] = model.classes.tolist()
    owners = {name_key(_title(model, number)): number for number in classes if number not in new_names}
    becomes = {number: number for number in classes}
    for number, name in new_names.items():
        by_number = owners.get(f"class {code_in(name)}", number)
        becomes[number] = owners.setdefault(name_key(name), by_number)
    kept, column = np.unique(list(becomes.values()), return_inverse=True)
    answers, examples = column[model.answers], Counter[int]()
    for number, count in model.examples.items():
        examples[becomes.get(number, number)] += count
    names = {
        number: name for number, name in (model.names | new_names).items() if becomes.get(number, number) == number
    }
    model = replace(model, names=names, examples=dict(examples))
    if len(kept) == len(classes):
        return model
    targets, weights = anchor_links(model.anchors, answers)
    return replace(
        model,
        classes=kept.astype(np.uint8),
        answers=answers,
        link_targets=targets,
        link_weights=weights,
        coefficients=None if model.coefficients is None else model.coefficients @ np.eye(len(kept))[column],
    )

"""What the rules make of a capture."""

import re
from dataclasses import asdict
from typing import Any, NamedTuple

from flight_app.base.errors import InputError
from flight_app.base.sealed import entry
from flight_app.base.value_class import value_class

PRIORITIES = ("low", "normal", "high")
CUBE_FATES = ("keep", "may_go_once_delivered", "may_go")
CANNOT_BE_JUDGED = "cannot be judged"
BUDGETS = ("summary", "map", "all")  # what goes down by itself; each takes in those before it
_ERROR = re.compile(r",? within (\d+) counts?\b", re.IGNORECASE)
# Three digits after a point or a comma could be either thousands or thousandths, so they do not match.
_CAP = re.compile(r",? up to (\d{1,9}(?:[.,]\d{1,2})?) ?([kM])B\b", re.IGNORECASE)

ACTIONS: dict[str, tuple[str, object]] = {
    **{f"{priority} priority": ("priority", priority) for priority in PRIORITIES},
    "keep it": ("cube", "keep"),
    "cube may go once delivered": ("cube", "may_go_once_delivered"),
    "cube may go": ("cube", "may_go"),
    "survey it": ("survey", True),
    "send summary only": ("sends", "summary"),
    "send map only": ("sends", "map"),
}


class ExtractTerms(NamedTuple):
    classes: str  # none is every pixel
    error: int  # counts
    max_bytes: int  # 0 is no cap


@value_class
class Verdict:
    priority: str = "normal"  # of its products in the downlink, and of its cube on a full disk
    cube: str = "keep"  # one of CUBE_FATES
    survey: bool = False
    reason: str = "no rule applies"
    extract: str = ""  # the words after `extract`, if the rule asks for one
    sends: str = "all"  # one of BUDGETS

    @property
    def is_in_doubt(self) -> bool:
        """Whether the cube is kept since a rule cannot be judged. The reason says so, wherever a verdict goes."""
        return self.reason.split(" ", 2)[-1].startswith(CANNOT_BE_JUDGED)

    def lets_go(self, is_delivered: bool) -> bool:
        return self.cube == "may_go" or (self.cube == "may_go_once_delivered" and is_delivered)

    def describe(self) -> str:
        """In the words of a rule."""
        actions = [words for words, (key, value) in ACTIONS.items() if getattr(self, key) == value]
        return ", ".join(actions + [f"extract {self.extract}"] * bool(self.extract))

    @property
    def extract_terms(self) -> ExtractTerms:
        error, cap = _ERROR.search(self.extract), _CAP.search(self.extract)
        classes = _CAP.sub("", _ERROR.sub("", self.extract, 1), 1)
        size = max(round(float(cap[1].replace(",", ".")) * (10**3 if cap[2] in "kK" else 10**6)), 1) if cap else 0
        is_all = classes.lower() in ("all", "everything", "it")
        return ExtractTerms("" if is_all else classes, int(error[1]) if error else 0, size)

    def as_map(self) -> dict[str, Any]:
        return {
            key: value for key, value in asdict(self).items() if (key, value) not in (("extract", ""), ("sends", "all"))
        }

    @classmethod
    def from_map(cls, content: dict[str, Any]) -> "Verdict":
        priority, cube, reason = (entry(content, key, str) for key in ("priority", "cube", "reason"))
        if priority not in PRIORITIES or cube not in CUBE_FATES:
            raise InputError(f"a verdict of {priority!r} and {cube!r} is not known")
        extract = entry(content, "extract", str) if "extract" in content else ""
        sends = content["sends"] if content.get("sends") in BUDGETS else "all"
        return cls(priority, cube, entry(content, "survey", bool), reason, extract, sends)


def covers(budget: str, other: str) -> bool:
    return BUDGETS.index(budget) >= BUDGETS.index(other)


def order_of_going(priority: str, is_delivered: bool, capture: int) -> tuple[int, bool, int]:
    """Of the cubes that may go: the lowest priority first; of those, the delivered ones, and the oldest."""
    return PRIORITIES.index(priority), not is_delivered, capture

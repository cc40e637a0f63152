"""What the rules make of a capture."""

import re
from dataclasses import asdict, dataclass
from typing import Any

from flight_app.base.errors import InputError
from flight_app.base.sealed import entry

PRIORITIES = ("low", "normal", "high")
CUBE_FATES = ("keep", "may_go_once_delivered", "may_go")
CANNOT_BE_JUDGED = "cannot be judged"
_EXTRACT = re.compile(r"(.+?)(?: within (\d+) counts?)?", re.IGNORECASE)

ACTIONS: dict[str, tuple[str, object]] = {
    **{f"{priority} priority": ("priority", priority) for priority in PRIORITIES},
    "keep it": ("cube", "keep"),
    "cube may go once delivered": ("cube", "may_go_once_delivered"),
    "cube may go": ("cube", "may_go"),
    "survey it": ("survey", True),
}


@dataclass(frozen=True)
class Verdict:
    priority: str = "normal"  # of its products in the downlink, and of its cube on a full disk
    cube: str = "keep"  # one of CUBE_FATES
    survey: bool = False
    reason: str = "no rule applies"
    extract: str = ""  # the words after `extract`, if the rule asks for one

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
    def extract_terms(self) -> tuple[str, int]:
        """Its classes, of which none means every pixel, and its error limit."""
        match = _EXTRACT.fullmatch(self.extract)
        classes, error = (match[1], int(match[2] or 0)) if match else ("", 0)
        return "" if classes.lower() in ("all", "everything", "it") else classes, error

    def as_map(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value or key != "extract"}

    @classmethod
    def from_map(cls, content: dict[str, Any]) -> "Verdict":
        priority, cube, reason = (entry(content, key, str) for key in ("priority", "cube", "reason"))
        if priority not in PRIORITIES or cube not in CUBE_FATES:
            raise InputError(f"a verdict of {priority!r} and {cube!r} is not known")
        extract = entry(content, "extract", str) if "extract" in content else ""
        return cls(priority, cube, entry(content, "survey", bool), reason, extract)


def order_of_going(priority: str, is_delivered: bool, capture: int) -> tuple[int, bool, int]:
    """Of the cubes that may go: the lowest priority first; of those, the delivered ones, and the oldest."""
    return PRIORITIES.index(priority), not is_delivered, capture

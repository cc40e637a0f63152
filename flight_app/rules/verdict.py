"""What the rules make of a capture."""

from dataclasses import asdict, dataclass
from typing import Any

from flight_app.errors import InputError
from flight_app.sealed import entry

PRIORITIES = ("low", "normal", "high")
CUBE_FATES = ("keep", "may_go_once_delivered", "may_go")
CANNOT_BE_JUDGED = "cannot be judged"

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

    @property
    def is_in_doubt(self) -> bool:
        """Whether the cube is kept since a rule cannot be judged. The reason says so, wherever a verdict goes."""
        return self.reason.split(" ", 2)[-1].startswith(CANNOT_BE_JUDGED)

    def lets_go(self, is_delivered: bool) -> bool:
        return self.cube == "may_go" or (self.cube == "may_go_once_delivered" and is_delivered)

    def describe(self) -> str:
        """In the words of a rule."""
        return ", ".join(words for words, (key, value) in ACTIONS.items() if getattr(self, key) == value)

    def as_map(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_map(cls, content: dict[str, Any]) -> "Verdict":
        priority, cube, reason = (entry(content, key, str) for key in ("priority", "cube", "reason"))
        if priority not in PRIORITIES or cube not in CUBE_FATES:
            raise InputError(f"a verdict of {priority!r} and {cube!r} is not known")
        return cls(priority, cube, entry(content, "survey", bool), reason)


def order_of_going(priority: str, is_delivered: bool, capture: int) -> tuple[int, bool, int]:
    """Of the cubes that may go: the lowest priority first; of those, the delivered ones, and the oldest."""
    return PRIORITIES.index(priority), not is_delivered, capture

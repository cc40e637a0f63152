"""What a user chooses, and the constants of the method that only an evaluation varies."""

from numbers import Integral

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_ANCHORS, MAX_ASKED, MAX_CLASS, MAX_ROUNDS
from flight_app.base.value_class import value_class

FEATURES = ("auto", "pixel", "context", "pca")
SOLVES = ("fast", "whole")
RANGES = {
    "anchors": (1, MAX_ANCHORS),
    "classes": (1, MAX_CLASS),
    "theta": (1, 100_000),
    "seed": (0, 2**32 - 1),
    "ask": (0, MAX_ASKED),
    "rounds": (1, MAX_ROUNDS),
}


@value_class
class Settings:
    anchors: int = 80
    classes: int | None = None  # None chooses the number of clusters from the data
    features: str = "auto"
    theta: int = 3000
    seed: int = 0
    ask: int = 0  # pixels to propose after a class map
    rounds: int = 1  # over which an analyst is asked for the anchors
    solve: str = "fast"  # `whole` gives every pixel both stages, and not only those in doubt

    def __post_init__(self) -> None:
        if self.features not in FEATURES:
            raise InputError(f"features is {self.features!r}: choose from {', '.join(FEATURES)}")
        if self.solve not in SOLVES:
            raise InputError(f"solve is {self.solve!r}: choose from {', '.join(SOLVES)}")
        for name, (least, most) in RANGES.items():
            value = getattr(self, name)
            if (name, value) != ("classes", None) and not (isinstance(value, Integral) and least <= int(value) <= most):
                raise InputError(f"{name} is {value!r}: it must be a whole number from {least} to {most:,}")

    @property
    def uses_neighbours(self) -> bool:
        return self.features in ("auto", "context")


@value_class
class Tuning:
    neighbours: int = 4  # k: edges from a pixel to other pixels
    steps: int | None = None  # of conjugate gradients; None is as many as α needs, 0 stops after stage one
    sharpness: float = 1.0  # 1 / 2σ², in units of the squared distance to the nearest anchor
    seed_pixels: bool = True  # False replaces F0 by zeros in stage two
    beta: float = 2.0  # the rank penalty that clustering starts from
    links: int = 8  # h: edges from an anchor to other anchors


TUNED = Tuning()

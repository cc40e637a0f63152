"""How much of the two stages a slice gets: one plan for each space, and one for `--solve whole`."""

from flight_app.base.value_class import value_class
from flight_app.classifier.model.model import Model

SLICES_AFTER_TRIAGE = 3


@value_class
class Plan:
    # Triage settles a pixel whose squared distance to the nearest anchor is under this share of that to the nearest
    # of another class. With 0 there is no triage, and stage two takes every pixel.
    triage_ratio: float
    stage_two_share: float  # of a slice, at most
    candidates: int  # pixels among which each one's k nearest are sought
    node_step: int = 1  # the graph spans every so many pixels, and the others borrow from the nearest two

    @property
    def slices_at_once(self) -> int:
        """After triage a slice leaves so little to do that calling the kernels would be a quarter of its cost."""
        return SLICES_AFTER_TRIAGE if self.triage_ratio else 1


WHOLE = Plan(0, 1, candidates=128)
FAST = {
    "spectral": Plan(0.4, 0.03, candidates=32),
    # With 30 dimensions, triage itself takes most of what a pixel may cost.
    "pca": Plan(0.4, 0.02, candidates=32),
    # Much of a pixel's place is noise, so no pixel is beyond doubt until the graph has averaged that.
    "mnf": Plan(0, 1, candidates=64, node_step=4),
    # Smoothed fields are tight: triage can be bolder, and any few candidates will do.
    "context": Plan(0.55, 0.02, candidates=16),
    "context+spectral": Plan(0.55, 0.02, candidates=16),
}


def plan_for(model: Model, solve: str) -> Plan:
    return WHOLE if solve == "whole" or model.needs_whole_solve else FAST[model.space.name]

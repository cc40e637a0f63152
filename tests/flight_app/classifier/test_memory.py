import tracemalloc

import pytest

from flight_app import InputError, classify
from flight_app.classifier.memory import fit_theta, memory_needed
from tests.support.scenes import fields


def test_the_estimate_covers_what_is_allocated():
    cube, _ = fields(lines=100, samples=300, bands=16)
    tracemalloc.start()
    try:
        classify(cube, classes=8, anchors=20, theta=9000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < memory_needed(300, 16, 2, 9000, 20, 8)


def test_theta_shrinks_only_as_far_as_it_must():
    scene = 684, 120, 2
    need = memory_needed(*scene, 3000, 80, 16)
    assert [fit_theta(budget, 3000, *scene, 80, 16) for budget in (need, need - 1)] == [3000, 1500]
    with pytest.raises(InputError, match="even with θ = 256"):
        fit_theta(2**20, 3000, *scene, 80, 16)

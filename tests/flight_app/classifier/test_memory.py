import tracemalloc

import numpy as np
import pytest

from flight_app import InputError, classify
from flight_app.classifier.memory import fit_theta, memory_needed
from tests.support.scenes import fields


@pytest.mark.parametrize(("bands", "theta", "calibrated"), [(16, 9000, False), (120, 3000, True)])
def test_the_estimate_covers_what_is_allocated(bands, theta, calibrated):
    cube, _ = fields(lines=100, samples=300, bands=bands)
    smile = np.linspace(400, 800, bands) + np.linspace(0, 1, 300)[:, None]
    calibration = {"gain": np.ones(smile.shape), "wavelengths": smile} if calibrated else None
    tracemalloc.start()
    try:
        classify(cube, classes=8, anchors=20, theta=theta, calibration=calibration)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < memory_needed(300, bands, 2, theta, 20, 8, calibrated)


def test_theta_shrinks_only_as_far_as_it_must():
    scene = 684, 120, 2
    need = memory_needed(*scene, 3000, 80, 16)
    assert [fit_theta(budget, 3000, *scene, 80, 16) for budget in (need, need - 1)] == [3000, 1500]
    with pytest.raises(InputError, match="even with θ = 256"):
        fit_theta(2**20, 3000, *scene, 80, 16)

"""No covariance, however singular, may stop a run."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from flight_app import classify
from flight_app.classifier.common.moments import principal_axes
from tests.support.scenes import fields
from tests.support.tools import IS_EMULATED


@st.composite
def singular_cubes(draw):
    lines, samples = draw(st.integers(1, 30)), draw(st.integers(1, 30))
    real, bands = draw(st.integers(1, 12)), draw(st.integers(1, 70))
    cube = fields(lines, samples, real, noise=draw(st.sampled_from([0, 0.4, 30, 3000])))[0].astype(float)
    if draw(st.booleans()):  # a few pixels far brighter than the rest, whose products round the others away
        cube[np.random.default_rng(0).random((lines, samples)) < 0.02] *= 15
    place = np.linspace(0, real - 1, bands)
    below = place.astype(int)
    share = (place - below) * draw(st.booleans())  # interpolated bands, or repeated ones
    cube = cube[..., below] * (1 - share) + cube[..., np.minimum(below + 1, real - 1)] * share
    step = draw(st.sampled_from([1e-9, 1, 500]))
    cube = (cube / step).round() * step + draw(st.sampled_from([0, 0, 1e7]))
    return cube.astype(draw(st.sampled_from([np.float32, np.float64, np.int32])))


@settings(max_examples=4 if IS_EMULATED else 60)
@given(singular_cubes(), st.sampled_from(["auto", "pixel", "context", "pca"]))
def test_every_mode_gives_a_map(cube, features):
    clusters = classify(cube, features=features, anchors=8)
    labelled = classify(cube, labels=lambda pixels: 1 + pixels[:, 0] % 3, features=features, anchors=8, rounds=2)
    again = classify(cube[::-1] * 0.9, model=labelled.model)
    extended = classify(cube[::-1] * 0.9, labels=lambda pixels: 2 + pixels[:, 0] % 3, anchors=4, extend=labelled.model)
    assert clusters.labels.any() and labelled.labels.any() and extended.labels.any()
    assert 0 <= again.fit_score <= 1


def test_noise_that_rounding_has_made_negative():
    values, axes = principal_axes(np.diag([8.0, 2.0, 0.0]), 2, np.diag([2.0, 1.0, -1e-7]))
    assert_allclose(values, [4, 2], rtol=1e-5)
    assert_allclose(axes, [[0.5**0.5, 0], [0, 1], [0, 0]], atol=1e-5)

import zlib

import numpy as np
import pytest

from flight_app import InputError
from flight_app.inputs.cube import from_array
from ground_sim.simulation.sky import Sky, draw_sky, parse_sky, under_sky
from tests.support.scenes import relit

RAMP = (np.arange(4 * 5 * 40).reshape(4, 5, 40) * 37 % 900 + 1000).astype(np.uint16)


def test_released_seeds_draw_what_they_drew():
    assert [zlib.crc32(relit(RAMP, seed).tobytes()) for seed in (1, 7)] == [539364603, 3189685565]


def test_drawn_skies_span_real_ones():
    drawn = np.array([list(vars(draw_sky(seed)).values()) for seed in range(200)])
    assert (drawn.max(axis=0) > (73, 53, 0.55)).all() and (drawn.max(axis=0) <= (75, 55, 0.6)).all()
    assert parse_sky(str(draw_sky(3))) == parse_sky("sky:3") == draw_sky(3)


def test_the_usual_sky_changes_nothing_and_a_low_hazy_one_dims_and_flattens():
    assert np.array_equal(under_sky(from_array(RAMP), Sky())[:], RAMP)
    seen = under_sky(from_array(RAMP), Sky(75, 55, 0.6))[:].astype(float)
    assert seen[..., -1].mean() < 0.5 * RAMP[..., -1].mean()
    blue, red = (seen[..., band].std() / seen[..., band].mean() for band in (0, -1))
    assert blue < red < RAMP[..., -1].std() / RAMP[..., -1].mean()


@pytest.mark.parametrize("text", ["sky:", "sun=-3", "sun=1,sun=2", "moon=3", "view=80"])
def test_a_sky_that_makes_no_sense_is_refused(text):
    with pytest.raises(InputError):
        parse_sky(text)

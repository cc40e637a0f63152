import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app.protocol.novelty import Mask, novel_lines


@pytest.mark.parametrize("shape", [(1, 1), (33, 9), (290, 83), (700, 17)])
@pytest.mark.parametrize("step", [1, 2, 8, 64, 512])
def test_a_square_is_set_if_any_of_its_pixels_is(shape, step):
    novel = np.random.default_rng(0).random(shape) < 0.5 / step**2
    strips = [Mask.of(novel[line : line + 32]) for line in range(0, shape[0], 32)]
    expected = np.zeros(shape, bool)
    for line, sample in np.argwhere(novel) // step * step:
        expected[line : line + step, sample : sample + step] = True
    assert_array_equal(Mask.decode(Mask.joined(strips, step, 10**6).encode()).pixels(), expected)
    lines = range(shape[0] // 3, shape[0])
    assert_array_equal(novel_lines([strip.encode() for strip in strips], lines), novel[lines.start :])

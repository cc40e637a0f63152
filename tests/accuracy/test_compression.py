import pytest

from ground_sim.studies.bench.cubes import read_map
from ground_sim.studies.bench.extracts import coded_bytes, indian_pines_at, link_bytes, of_a_third


@pytest.mark.parametrize(("error", "floor"), [(0, 2.2), (8, 4.8)])
def test_indian_pines_shrinks_and_packets_add_little(error, floor):
    cube = indian_pines_at(145, 145)
    assert cube.nbytes / coded_bytes(cube, error) >= floor
    assert link_bytes(cube, error) <= 1.2 * coded_bytes(cube, error)


def test_a_class_of_a_real_maps_shape_takes_about_its_share(data):
    share, cost = of_a_third(read_map(data / "hypso1-colour/124_imperialvalley.npz"), error=8)
    assert 0.2 < share < 0.5 and cost <= 1.15

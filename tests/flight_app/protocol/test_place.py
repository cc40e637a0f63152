import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from flight_app import InputError, classify
from flight_app.base.metadata import Metadata, read_metadata
from flight_app.base.places import Grid
from flight_app.classifier.model.file import load_model
from flight_app.protocol.frames import Frame, Geometry, decode_frame, encode_frame
from flight_app.protocol.place import Place
from tests.support.messages import mutated
from tests.support.scenes import fields

SIZE = 956, 684
GRID = {"transform": [30, 0, 500_000, 0, -30, 5_600_000], "crs": "EPSG:32632"}


def lattice(count=9, size=SIZE):
    """Across 180°."""
    line, sample = (each.ravel() for each in np.meshgrid(*(np.linspace(0, n - 1, count) for n in size)))
    down, across = line / (size[0] - 1) - 0.5, sample / (size[1] - 1) - 0.5
    return np.column_stack([line, sample, 10 - 2.1 * down + across**2 / 77, 180 + 0.7 * across + down / 3]).tolist()


def read(**content):
    return read_metadata(content, 3, SIZE)


def test_points_come_down_to_a_centimetre_in_under_a_kilobyte():
    data = Place.of(read(control_points=lattice())[0]).encode()
    points = np.array(Place.decode(data).control_points)
    points[:, 3] %= 360
    assert_allclose(points, lattice(), rtol=0, atol=1e-7)
    assert len(data) < 1000


@pytest.mark.parametrize("grid", [GRID, {"envi": {"map info": "UTM, 1, 1, 500000, 5600000, 30, 30, 32, North"}}])
def test_a_grid_comes_down_exactly(grid):
    assert Place.decode(Place.of(read(grid=grid)[0]).encode()).grid.as_map() == grid


def test_the_centre_follows_from_the_points_unless_it_is_stated():
    latitude, longitude = read(control_points=lattice())[0].place
    assert_allclose([latitude, longitude % 360], [10, 180], atol=0.01)
    assert read(control_points=lattice(), place=[1, 2])[0].place == (1, 2)


def test_the_most_points_and_the_most_wavelengths_fit_in_a_start():
    metadata = read_metadata({"control_points": lattice(16), "wavelengths": np.linspace(400, 900, 1024)}, 1024, SIZE)[0]
    start = Frame("start", 1, Geometry(*SIZE, 1024, "uint8"), metadata=metadata)
    assert decode_frame(encode_frame(start)).metadata == metadata


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ([5, 5, float("nan"), 0], "finite"),
        ([5, 5, 10], "four"),
        ("5 5 10 180", "four"),
        ([5, 5, 180, 10], "latitude"),
        ([5000, 5, 10, 180], "outside"),
        ([0, 0, 50, 50], "second place"),
    ],
)
def test_a_senseless_point_costs_only_itself(row, cause):
    metadata, (fault,) = read(control_points=[*lattice(), row], name="Fiji")
    assert cause in fault and "row 81" in fault
    assert metadata == read(control_points=lattice(), name="Fiji")[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"control_points": lattice()[:9]}, "on a line"),
        ({"control_points": [[*row[:2], 0, 0] for row in lattice()]}, "on a line"),
        ({"control_points": lattice(17)}, "3 to 256"),
        ({"control_points": "here"}, "3 to 256"),
        ({"control_points": [lattice()[0]] * 4}, "fewer than three"),
        ({"grid": GRID | {"transform": [0] * 6}}, "area"),
        ({"grid": GRID | {"crs": "/etc/hostname"}}, "WKT"),
        ({"grid": GRID | {"crs": "PROJCS[" * 1000}}, "longer"),
        ({"grid": {"envi": {"map info": "UTM}\nbands = 9"}}}, "ENVI"),
    ],
)
def test_a_senseless_place_is_left_out(content, cause):
    metadata, (fault,) = read(**content, name="Fiji")
    assert cause in fault and metadata == Metadata(name="Fiji")


@given(
    st.sampled_from([Place(tuple(map(tuple, lattice(3)))), Place(grid=Grid((1, 0, 0, 0, 1, 0)))]).flatmap(
        lambda place: mutated(place.encode())
    )
)
def test_a_damaged_place_is_refused_or_whole(data):
    try:
        place = Place.decode(data)
    except InputError:
        return
    assert place.grid or len(place.control_points) >= 3


def test_a_model_keeps_no_place():
    cube = fields()[0]
    placed = classify(cube, classes=4, capture={"control_points": lattice(size=cube.shape[:2]), "grid": GRID})
    assert placed.model == classify(cube, classes=4).model and load_model(placed.model).metadata == Metadata()

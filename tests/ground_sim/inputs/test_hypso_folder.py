import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from flight_app import InputError
from flight_app.inputs.stored import open_on_board
from ground_sim.inputs import open_cube
from ground_sim.inputs.maps import open_truth
from tests.support.formats import as_hypso_raw

CUBE = np.random.default_rng(0).integers(100, 900, (25, 17, 6)).astype("u2")
LINE, SAMPLE = np.indices(CUBE.shape[:2])


def add_positions(folder, ending="", north=60.0, east=9.0):
    (work := folder / "processing-temp").mkdir(exist_ok=True)
    (north - LINE / 64).astype("<f4").tofile(work / f"latitudes{ending}.dat")
    ((east + SAMPLE / 64 + 180) % 360 - 180).astype("<f4").tofile(work / f"longitudes{ending}.dat")
    return work


def as_l1a(folder, name="erie-l1a.nc"):
    with netCDF4.Dataset(folder / name, "w") as file:
        for axis, size in zip(("lines", "samples", "bands"), CUBE.shape, strict=True):
            file.createDimension(axis, size)
        file.createVariable("products/dn", "u2", ("lines", "samples", "bands"))[:] = CUBE
        file.timestamp_acquired = "2025-01-01T00:00:01.500000+00:00Z"
    return folder / name


@pytest.mark.parametrize("east", [9.0, 179.875])
def test_the_corrected_positions_place_a_raw_capture(tmp_path, east):
    add_positions(as_hypso_raw(tmp_path, CUBE), north=50)
    add_positions(tmp_path, "_indirectgeoref", east=east)
    on_board, on_ground = open_on_board(tmp_path), open_cube(tmp_path / "hsi0" / "binned_cube.bip")
    assert len(on_board.metadata.control_points) == 81
    assert on_ground.georeference.read_grids
    for cube in (on_board, on_ground):
        line, sample, latitude, longitude = np.array(cube.metadata.control_points).T
        assert (line.max(), sample.max()) == (24, 16)
        assert_allclose(latitude, 60 - line / 64)
        assert_allclose(longitude % 360, east + sample / 64)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bytes(40), "has 40 bytes"),
        (None, "is missing"),
        (np.full(LINE.shape, 7e6, "<f4").tobytes(), "no latitudes"),
        (np.full(LINE.shape, np.nan, "<f4").tobytes(), "are missing"),
    ],
    ids=range(4),
)
def test_positions_that_do_not_fit_give_a_note_and_no_place(tmp_path, content, cause):
    add_positions(as_hypso_raw(tmp_path, CUBE))
    latitudes = add_positions(tmp_path, "_indirectgeoref") / "latitudes_indirectgeoref.dat"
    latitudes.write_bytes(content) if content else latitudes.unlink()
    for cube in (open_on_board(tmp_path), open_cube(tmp_path)):
        assert (cube.georeference, cube.metadata.control_points, len(cube.notes)) == (None, None, 1)
        assert cause in cube.notes[0]


def test_an_l1a_has_its_time_and_the_positions_beside_it(tmp_path):
    add_positions(tmp_path)
    for path in (as_l1a(tmp_path), tmp_path):
        cube = open_cube(path)
        assert_array_equal(cube[:], CUBE)
        assert cube.metadata.time == 1_735_689_601.5
        assert_allclose(cube.metadata.place, (60 - 12 / 64, 9 + 8 / 64), atol=1e-3)
    other = open_cube(as_l1a(tmp_path, "other-l1a.nc"))
    assert other.metadata.place is None
    assert "another L1A's" in other.notes[0]
    with pytest.raises(InputError, match="several captures"):
        open_cube(tmp_path)


def test_the_lab_s_map_is_a_truth_with_names(tmp_path):
    path = add_positions(tmp_path) / "sea-land-cloud.labels"
    scene = open_cube(as_l1a(tmp_path))
    for values in (LINE % 3, LINE * 0, LINE % 2 + 1):
        values.astype("u1").tofile(path)
        truth = open_truth(path, scene)
        assert_array_equal(truth.classes, values + 1)
        assert truth.names == {1: "Sea", 2: "Land", 3: "Cloud"}
    for values, cause in ((LINE % 4, "the value 3"), (LINE[1:] % 3, "408 bytes")):
        values.astype("u1").tofile(path)
        with pytest.raises(InputError, match=cause):
            open_truth(path, scene)

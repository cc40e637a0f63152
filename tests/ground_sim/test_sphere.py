"""One geometry: across 180°, over a pole and on the far side of the Earth."""

import json

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.features import rasterize
from rasterio.transform import GCPTransformer
from rasterio.warp import transform

from flight_app.inputs.cube import Georeference
from ground_sim.inputs.labels import shapes
from ground_sim.inputs.labels.trimming import Surroundings
from ground_sim.inputs.places import DEGREES, Locator, centre_of, from_grids, reprojected, with_control_points
from ground_sim.results import gis
from ground_sim.results.areas import class_areas, footprint

SHAPE = 40, 60
MIDDLES = {"Norway": (10, 63), "180°": (180, -17), "north pole": (30, 89.9), "south pole": (-100, -89.95)}
MIDDLES |= {"near a pole": (179, 86), "69°": (20, 68)}


def about(longitude, latitude):
    return f"+proj=laea +lon_0={longitude} +lat_0={latitude} +datum=WGS84"


def moved(x, y, source, target):
    return np.reshape(transform(source, target, np.ravel(x), np.ravel(y)), (2, *np.shape(x)))


def degrees_of(line, sample, middle):
    """Pixels of 2 km, whose areas are true."""
    return moved(2000 * (np.asarray(sample) - 30), 2000 * (20 - np.asarray(line)), about(*middle), DEGREES)


def km_between(one, other):
    one, other = (np.array(transform(DEGREES, "EPSG:4978", *each, 0 * each[0])) for each in (one, other))
    return np.linalg.norm(one - other, axis=0) / 1000


def placed(kind, middle):
    if kind == "transform":
        return Georeference(transform=(2000, 0, -60000, 0, -2000, 40000), crs=about(*middle))
    grids = from_grids(*degrees_of(*np.indices(SHAPE) + 0.5, middle), DEGREES)
    return grids if kind == "grids" else with_control_points(grids.control_points, DEGREES)


def by_gdal(folder, placement, shape, line, sample, tps):
    """Longitudes and latitudes, from each of the rasters that we write."""
    raster = np.ones(shape, np.uint8), ["unknown", "sea"], {0: "#000000", 1: "#0000ff"}, placement
    gis.write_geotiff(folder / "labels.tif", *raster)
    gis.write_envi(folder / "labels.img", *raster)
    for name in ("labels.tif", "labels.img"):
        with rasterio.open(folder / name) as dataset:
            assert dataset.nodata == 0
            points, crs = dataset.gcps
        with GCPTransformer(points, tps=tps) as model:
            yield moved(*model.xy(line, sample, offset="ul"), crs, DEGREES)


def covered(placement, ring, kind="Polygon"):
    locator = Locator(placement, SHAPE)
    mask = np.zeros(SHAPE, bool)
    for rings in Surroundings(locator, SHAPE, DEGREES).pieces([np.array(ring, float)], kind == "Polygon"):
        pixels = shapes.pixels_of(rings[0], locator, DEGREES)[:, ::-1].tolist()
        mask |= rasterize([{"type": kind, "coordinates": [pixels] if kind == "Polygon" else pixels}], SHAPE) > 0
    return mask


def box(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north), (west, south)]


@pytest.fixture(params=["transform", "points", "grids"])
def kind(request):
    return request.param


@pytest.fixture(params=list(MIDDLES)[:4])
def middle(request):
    return MIDDLES[request.param]


def test_pixels_are_placed_and_found_again(kind, middle):
    locator, pixels = Locator(placed(kind, middle), SHAPE), np.indices(SHAPE).reshape(2, -1) + 0.3
    true = degrees_of(*pixels, middle)
    assert km_between(locator.to_ground(*pixels, DEGREES), true).max() < 0.01
    assert_allclose(locator.to_pixels(*true, DEGREES), pixels, atol=0.01)
    assert km_between(np.c_[list(centre_of(placed(kind, middle), SHAPE)[::-1])], np.c_[list(middle)]) < 0.01


def test_nothing_from_elsewhere_lands_on_the_scene(kind, middle):
    near_antipode = degrees_of(*np.indices((8, 12)) * 5, (middle[0] - 180, -middle[1])).reshape(2, -1)
    world = np.reshape(np.meshgrid(np.arange(-175, 180, 10.0), np.arange(-85, 90, 10.0)), (2, -1))
    found = np.array(Locator(placed(kind, middle), SHAPE).to_pixels(*np.hstack([near_antipode, world]), DEGREES)).T
    assert not ((found >= 0) & (found < SHAPE)).all(axis=1).any()


def test_polygons(kind, middle):
    placement = placed(kind, middle)
    corners = np.array(box(10, 20, 30, 45)).T
    expected = np.zeros(SHAPE, bool)
    expected[10:30, 20:45] = True
    assert_array_equal(covered(placement, degrees_of(*corners, middle).T), expected)
    assert not covered(placement, degrees_of(*corners, (middle[0] - 180, -middle[1])).T).any()
    assert covered(placement, box(-180, -90, 180, 90)).all()


def test_a_cap_and_a_parallel_about_the_pole(kind):
    placement = placed(kind, middle := MIDDLES["north pole"])
    latitude = degrees_of(*np.indices(SHAPE) + 0.5, middle)[1]
    assert (covered(placement, box(-180, 89.8, 180, 90)) != (latitude > 89.8)).sum() <= 2
    assert_allclose(latitude[covered(placement, [(-180, 89.8), (180, 89.8)], "LineString")], 89.8, atol=0.02)
    assert covered(placement, [(x, 70) for x in (0, 60, 120, 179, -120, -60, 0)]).all()


def test_a_polygon_across_the_meridian_opposite_a_grid_in_degrees():
    placement = Georeference(transform=(0.1, 0, -3, 0, -0.1, 2), crs=DEGREES)
    assert not covered(placement, box(179, -5, -179, 5)).any()
    assert not covered(placement, box(170, -5, 190, 5)).any()
    assert covered(placement, box(-100, -5, 100, 5)).all()


def test_a_mercator_grid_that_runs_past_180_degrees():
    locator = Locator(Georeference(transform=(2000, 0, 2e7, 0, -2000, 0), crs="EPSG:3857"), SHAPE)
    pixels = np.array([[5.0, 30], [2, 55]])
    assert_allclose(locator.to_pixels(*locator.to_ground(*pixels, DEGREES), DEGREES), pixels)


def test_a_point_without_a_place_costs_no_other():
    x, _ = reprojected((np.array([9.0, 99, 9, 9]), np.array([50.0, 0, 95, 51])), DEGREES, "EPSG:32632")
    assert_allclose(x, [5e5, np.nan, np.nan, 5e5])
    assert np.isnan(reprojected((np.array([170.0]), np.zeros(1)), DEGREES, "+proj=geos +h=35785831 +R=6371000")).all()


def test_areas_and_footprints(kind, middle):
    labels = np.zeros(SHAPE, np.uint8)
    labels[:10], labels[30:, :7] = 3, 1
    assert class_areas(labels, placed(kind, middle)) == pytest.approx({0: 6920, 1: 280, 3: 2400}, rel=1e-3)
    geometry = json.loads(json.dumps(footprint(placed(kind, middle), SHAPE)))
    assert (geometry["type"] == "MultiPolygon") == (middle[0] == 180)
    total = 0
    for (ring,) in geometry["coordinates"] if middle[0] == 180 else [geometry["coordinates"]]:
        assert ring[0] == ring[-1] and (np.abs(ring) <= (180, 90)).all()
        x, y = np.radians(ring).T
        total -= np.diff(x) @ (np.sin(y[1:]) + np.sin(y[:-1])) / 2 * 6371**2  # positive if anticlockwise
    assert total == pytest.approx(9600, rel=0.015)


def test_a_grid_that_is_not_on_the_earth_has_neither():
    placement = Georeference(transform=(1, 0, 0, 0, -1, 0))
    assert footprint(placement, SHAPE) is None and not class_areas(np.ones(SHAPE, np.uint8), placement)


@pytest.mark.parametrize("where", MIDDLES)
def test_gdal_places_a_real_swath(where, data, tmp_path):
    with np.load(data / "geo/hypso1_swath.npz") as swath:
        flat = moved(swath["longitude"], swath["latitude"], DEGREES, about(5, 44))
    true, shape = moved(*flat, about(*MIDDLES[where]), DEGREES), flat.shape[1:]
    placement = with_control_points(from_grids(*true, DEGREES).control_points, DEGREES)
    pixels, true = np.indices(shape).reshape(2, -1)[:, ::7] + 0.5, true.reshape(2, -1)[:, ::7]
    for found in (Locator(placement, shape).to_ground(*pixels), *by_gdal(tmp_path, placement, shape, *pixels, True)):
        assert km_between(found, true).max() < 0.4
    centres = np.linalg.norm(np.cross(*(np.dstack([*np.gradient(flat, axis=n), 0 * flat[0]]) for n in (1, 2))), axis=2)
    assert class_areas(np.zeros(shape, np.uint8), placement)[0] == pytest.approx(centres.sum() / 1e6, rel=0.01)


@pytest.mark.parametrize("name", ["erie", "frohavet"])
def test_picked_points_are_fitted_by_a_quadratic(name, data, tmp_path):
    line, sample, latitude, longitude = np.loadtxt(data / f"geo/{name}.csv", delimiter=",", skiprows=1).T
    points = np.column_stack([line + 0.5, sample + 0.5, longitude, latitude])
    terms = np.column_stack([line**0, line, sample, line**2, line * sample, sample**2])
    errors = []
    for fold in range(4):
        out = np.arange(len(points)) % 4 == fold
        placement, pixels = with_control_points(points[~out], DEGREES), points[out, :2].T
        found = [(terms[out] @ np.linalg.lstsq(terms[~out], points[~out, 2:], rcond=None)[0]).T]
        found += [Locator(placement, (956, 684)).to_ground(*pixels)]
        found += by_gdal(tmp_path, placement, (956, 684), *pixels, False)
        errors += [[km_between(each, points[out, 2:].T) for each in found]]
    quadratic, *ours = np.hstack(errors).mean(axis=1)
    assert max(ours) < 1.1 * quadratic

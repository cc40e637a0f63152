"""One cube in random layouts, through other people's writers."""

import itertools
import warnings

import h5py
import numpy as np
import pytest
import rasterio
import scipy.io
import tifffile
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from flight_app import InputError, classify
from flight_app.inputs.cube import from_array
from ground_sim.inputs import indian_pines, open_cube
from ground_sim.inputs.axes import doubt_of, parse_axes
from tests.support import formats, missions
from tests.support.commandline import map_in, refused, succeed
from tests.support.public import scene
from tests.support.scenes import fields, some_labels

CUBE, TRUTH = fields(lines=21, samples=16, bands=10, noise=200)
LABELS = some_labels(TRUTH)
HOLE = np.zeros(TRUTH.shape, bool)
HOLE[0], HOLE[9, 5] = True, True
PLAIN = np.where(HOLE[..., None], -np.inf, CUBE).astype(np.float32)
EXPECTED = {False: classify(CUBE, labels=LABELS).labels, True: classify(PLAIN, labels=LABELS).labels}
ORDERS = ["".join(order) for order in itertools.permutations("lsb")]
NAMES = [
    {"l": "y", "s": "x", "b": "wl"},
    {"l": "northing", "s": "easting", "b": "band"},
    {"l": "y", "s": "x", "b": "k"},
]


def turned(cube, order):
    return cube.transpose(["lsb".index(axis) for axis in order])


def as_cf(path, draw, stored, gain, offset, fill):
    order, names, rows = draw(st.sampled_from(ORDERS)), draw(st.sampled_from(NAMES)), draw(st.sampled_from([1, -1]))
    x, y = missions.centres(CUBE.shape)
    attributes = {"scale_factor": gain[0], "add_offset": offset[0], "grid_mapping": "crs"}
    image = xarray.Variable([names[axis] for axis in order], turned(stored[::rows], order), attributes)
    crs = (), 0, {"crs_wkt": rasterio.CRS.from_string(missions.CRS).to_wkt()}
    engine = "scipy" if stored.dtype.kind != "u" and draw(st.booleans()) else "netcdf4"
    dataset = xarray.Dataset({"values": image, "crs": crs}, {names["l"]: y[::rows, 0], names["s"]: x[0]})
    dataset.to_netcdf(path, engine=engine, encoding={"values": {"_FillValue": fill}})
    return path, None


def as_bare_hdf5(path, draw, stored, gain, offset, fill):
    order, clue = draw(st.sampled_from(ORDERS)), draw(st.sampled_from(["latitudes", "labels", "flag"]))
    with h5py.File(path, "w") as file:
        image = file.create_dataset("data/cube", data=turned(stored, order))
        image.attrs.update(
            {"scale_factor": gain, "add_offset": offset} | ({} if fill is None else {"_FillValue": fill})
        )
        if clue == "latitudes":
            file["geo/lon"], file["geo/lat"] = missions.degrees(CUBE.shape)
        for dimension, axis in zip(image.dims, order, strict=True):
            dimension.label = {"l": "Line", "s": "Sample", "b": "Channel"}[axis] if clue == "labels" else ""
    return path, order if clue == "flag" else None


def as_envi(path, draw, stored, gain, offset, fill):
    header = {"data gain values": gain.tolist(), "data offset values": offset.tolist()}
    header |= {} if fill is None else {"data ignore value": fill}
    layout = draw(st.sampled_from(["bip", "bil", "bsq"])), draw(st.sampled_from([0, 1]))
    return formats.as_envi(path, stored, *layout, **header), None


def as_geotiff(path, draw, stored, gain, offset, fill):
    is_masked, interleave = fill is not None and draw(st.booleans()), draw(st.sampled_from(["pixel", "band"]))
    formats.as_geotiff(path, stored, nodata=None if is_masked else fill, interleave=interleave, **missions.PLACED)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=draw(st.booleans())), rasterio.open(path, "r+") as tiff:
        tiff.scales, tiff.offsets = gain.tolist(), offset.tolist()
        if is_masked:
            tiff.write_mask(~HOLE)
    return path, None


def as_bare_array(path, draw, stored):
    order, kind = draw(st.sampled_from(ORDERS)), draw(st.sampled_from(["npy", "npz", "mat", "tiff"]))
    array = draw(st.sampled_from([np.ascontiguousarray, np.asfortranarray]))(turned(stored, order))
    is_told = kind in ("npy", "tiff") or order.index("s") < order.index("l")
    if kind == "npy":
        formats.as_numpy(path, np.save, array)
    elif kind == "npz":
        formats.as_numpy(path, np.savez, cube=array, wavelengths=missions.wavelengths(CUBE))
    elif kind == "mat":
        scipy.io.savemat(path, {"s": {"cube": array, "wl": missions.wavelengths(CUBE)}}, appendmat=False)
    else:
        tifffile.imwrite(path, array, photometric="minisblack")
        with pytest.raises(InputError, match="pages, which could be bands or lines: give --axes"):
            open_cube(path)
    return path, order if is_told else None


@settings(max_examples=100)
@given(st.data())
def test_any_layout_gives_the_same_map(tmp_path_factory, data):
    path, draw = tmp_path_factory.mktemp("layout") / "scene", data.draw
    dtype = np.dtype(draw(st.sampled_from(["u2", "i2", "i4", "f4", "f8"])))
    write, has_hole = draw(st.sampled_from([as_cf, as_bare_hdf5, as_envi, as_geotiff, as_bare_array])), False
    if write is as_bare_array:
        path, axes = write(path, draw, CUBE.astype(dtype))
    else:
        by_band = np.arange(CUBE.shape[2]) * (write is not as_cf and draw(st.booleans()))
        gain, offset = (
            0.5 ** ((by_band + draw(st.integers(0, 2))) % 3),
            10.0 * by_band + draw(st.sampled_from([0, 300])),
        )
        stored, fill = ((CUBE - offset) / gain).astype(dtype), None
        if has_hole := draw(st.booleans()):
            fills = {"u": [0, 65535], "i": [0, -9999], "f": [-9999, np.nan, -3.4e38]}[dtype.kind]
            stored[HOLE] = fill = dtype.type(draw(st.sampled_from(fills))).item()
        with warnings.catch_warnings(action="ignore"):
            path, axes = write(path, draw, stored, gain, offset, fill)
    cube = open_cube(path, axes=axes)
    assert_array_equal(cube[:], PLAIN if has_hole else CUBE)
    assert_array_equal(classify(cube, labels=LABELS).labels, EXPECTED[has_hole])


@pytest.mark.parametrize("words", ["band,line,sample", "bls", "BSQ", "band y x", "bands, rows, cols", "c-y-x"])
def test_axes_as_people_write_them(words):
    assert parse_axes(words) == "bls"


def test_a_band_first_array_is_warned_of_and_the_flag_reaches_the_sensor(tmp_path):
    pines = np.load(indian_pines.paths()[0])[:60, :50, ::5]
    np.save(path := tmp_path / "cube.npy", pines.transpose(2, 0, 1))
    assert "give --axes band,line,sample" in succeed("info", path)
    assert "--axes is 'band,band,x'" in refused("info", path, "--axes", "band,band,x")
    succeed("simulate", path, "--axes", "band,line,sample", "--classes", 4, "--out", tmp_path / "out")
    assert_array_equal(map_in(tmp_path / "out"), classify(pines, classes=4).labels)
    assert "leave out --axes" in refused("info", formats.as_envi(tmp_path / "scene", CUBE), "--axes", "bls")


@pytest.mark.parametrize("name", ["jasper", "pavia_pixels", "cloud_landsat7", "slovenia_2", "enmap_potsdam"])
def test_real_spectra_show_their_axis(data, name):
    cube = scene(data, name)[0]
    assert not doubt_of(from_array(cube))
    assert "--axes band,line,sample" in doubt_of(from_array(turned(cube, "bls")))
    assert "--axes line,band,sample" in doubt_of(from_array(turned(cube, "lbs")))


def test_pictures_lists_strips_and_stripes_are_not_doubted():
    pines = np.load(indian_pines.paths()[0])
    pixels = pines.reshape(-1, 1, 200)
    for cube in (pines[..., [29, 19, 9]], pixels, pixels[None, :999, 0], pines[:5], fields(100, 120, 40, 16)[0]):
        assert not doubt_of(from_array(cube))

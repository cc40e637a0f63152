"""What is said of a cube's values outside its own file, or in keys that are seldom used."""

import netCDF4
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

from flight_app import InputError
from flight_app.inputs.stored import open_on_board
from ground_sim.inputs import open_cube
from tests.support import missions
from tests.support.formats import as_envi, as_geotiff

CUBE = np.random.default_rng(0).integers(100, 900, (5, 7, 3)).astype("i2")
FIELDS = {"wavelength": [450, 550, 650], "bbl": [0, 1, 1], "data gain values": [2, 2, 2], "data ignore value": -1}


def header_alone(path, cube=CUBE, **fields):
    path.with_suffix(".hdr").unlink(missing_ok=True)
    path.with_suffix(".img").unlink(missing_ok=True)
    header = as_envi(path, cube, **fields)
    header.write_text(header.read_text().replace("ENVI Standard", fields.get("file type", "ENVI Standard")))
    path.with_suffix(".img").unlink()
    return header


def says_the_fields(cube):
    assert (cube.wavelengths, cube.bad_bands, cube.ignore_value, cube.notes) == ((450, 550, 650), (0,), -1, ())
    assert_array_equal(cube[:][..., 1:], 2 * CUBE[..., 1:])


@pytest.mark.parametrize("file_type", ["TIFF", "ENVI Standard"])
def test_a_header_beside_a_tiff(tmp_path, file_type):
    header = header_alone(tmp_path / "scene", **FIELDS, **{"file type": file_type, "map info": missions.MAP_INFO})
    for path in (as_geotiff(tmp_path / "scene.tif", CUBE), header):
        says_the_fields(cube := open_cube(path))
        assert cube.georeference.transform == tuple(missions.GRID)[:6]
    with pytest.raises(InputError, match="only the ground tools" if file_type == "TIFF" else "header alone"):
        open_on_board(header)


def test_the_envi_domain_of_a_tiff(tmp_path):
    with rasterio.open(path := as_geotiff(tmp_path / "scene.tif", CUBE, **missions.PLACED), "r+") as file:
        tags = {key.replace(" ", "_"): str(value).replace("[", "{").replace("]", "}") for key, value in FIELDS.items()}
        file.update_tags(ns="ENVI", **tags)
    says_the_fields(open_cube(path))


def test_the_header_of_another_image_is_not_the_tiff_s(tmp_path):
    tiff = as_geotiff(tmp_path / "scene.tif", CUBE)
    as_envi(tmp_path / "scene", CUBE, **FIELDS)
    assert (open_cube(tiff).gains, open_cube(tmp_path / "scene.hdr").format) == (None, "ENVI BIP")
    header = header_alone(tmp_path / "scene", CUBE[1:], **FIELDS)
    assert open_cube(tiff).gains is None
    assert "gives 4 lines" in open_cube(tiff).notes[0]
    with pytest.raises(InputError, match="does not describe"):
        open_cube(header)


def test_desis_by_its_header(tmp_path):
    folder = missions.desis(tmp_path / "desis", CUBE)
    cube = open_cube(header_alone(folder / "DESIS-HSI-L2A-SPECTRAL_IMAGE", **{"data gain values": [0.5] * 3}))
    assert cube.format == "DESIS GeoTIFF"
    assert_array_equal(cube[:], CUBE)


def test_reflectance_gains_apply_where_there_are_no_others(tmp_path):
    fields = {"data reflectance gain values": [1, 2, 4], "data reflectance offset values": [0, 0, 1]}
    assert_array_equal(open_cube(as_envi(tmp_path / "a", CUBE, **fields))[:], CUBE * [1, 2, 4] + [0, 0, 1])
    assert_array_equal(open_cube(as_envi(tmp_path / "b", CUBE, **fields, **{"data gain values": [3]}))[:], 3 * CUBE)


@pytest.mark.parametrize("reader", [open_cube, open_on_board])
def test_gdal_s_side_file(tmp_path, reader):
    header = as_envi(tmp_path / "scene", CUBE)

    def opened(*bands, end="</PAMDataset>"):
        parts = (f'<PAMRasterBand band="{n}">{band}</PAMRasterBand>' for n, band in enumerate(bands, 1))
        (tmp_path / "scene.img.aux.xml").write_text(f"<PAMDataset>{''.join(parts)}{end}")
        return reader(header)

    cube = opened(*["<NoDataValue>0.0E+00</NoDataValue><Offset>1</Offset><Scale>2</Scale>"] * 3)
    assert cube.ignore_value == 0
    assert_array_equal(cube[:], 2 * CUBE + 1)
    assert np.isnan(opened("", f"<NoDataValue>{CUBE[0, 0, 1]}</NoDataValue>")[:][0, 0]).tolist() == [False, True, False]
    assert "cut short" in opened("<Scale>2</Scale>", end="").notes[0]
    assert "other bands" in opened(*["<Scale>2</Scale>"] * 4).notes[0]


def test_cloud_that_is_brighter_than_pace_s_valid_max_stays(tmp_path):
    reflectance = np.tile(CUBE, 2) / 1000
    reflectance[0, 0], reflectance[0, 1, 0], reflectance[0, 2, 0] = 1.6, 9999, -32767
    with netCDF4.Dataset(path := missions.pace_level_1b(tmp_path / "pace.nc", reflectance), "a") as file:
        for name in ("blue", "red", "SWIR"):
            file[f"observation_data/rhot_{name}"].setncatts({"valid_min": np.float32(0), "valid_max": np.float32(1.3)})
    reflectance[0, 1:3, 0] = np.nan
    assert_allclose(open_cube(path)[:], reflectance, rtol=1e-6)

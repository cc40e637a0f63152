"""One cube in the layouts of the missions' products, which are not real granules.

HYPSO's are written by the lab's own code. PACE's level 1B follows the source of its writer, in NASA's OCSSW. PRISMA's,
NEON's, EMIT's and Tanager's follow published listings of real granules. The others follow their public readers.

Each writer gives the path to open. The ground is the same in all: `GRID` in `CRS`.
"""

import importlib
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from types import ModuleType, SimpleNamespace

import h5py
import netCDF4
import numpy as np
import rasterio
import rasterio.warp
import xarray

from tests.support import formats
from tests.support.tools import need, unavailable

CRS, GRID = "EPSG:32632", rasterio.Affine(30, 0, 500_010, 0, -30, 7_000_020)
PLACED = {"crs": CRS, "transform": GRID}


def wavelengths(cube):
    return 400.5 + 50 * np.arange(cube.shape[2])


def centres(shape):
    line, sample = np.indices(shape[:2]) + 0.5
    return GRID.c + GRID.a * sample, GRID.f + GRID.e * line


def degrees(shape):
    x, y = centres(shape)
    return [np.reshape(each, x.shape) for each in rasterio.warp.transform(CRS, "EPSG:4326", x.ravel(), y.ravel())]


def prisma(path, cube, level="L2D"):
    """Two cubes, each from red to blue with a band that is switched off."""
    half, swath = cube.shape[2] // 2, f"HDFEOS/SWATHS/PRS_{level}_HCO"
    with h5py.File(path, "w") as file:
        for name, bands, gain in (("Vnir", slice(half), 0.5), ("Swir", slice(half, None), 0.25)):
            stored = np.pad((cube[..., bands][..., ::-1] - 100) / gain, ((0, 0), (0, 0), (1, 0))).astype("u2")
            file[f"{swath}/Data Fields/{name.upper()}_Cube"] = stored.transpose(0, 2, 1)
            file[f"{swath}/Data Fields/{name.upper()}_PIXEL_L2_ERR_MATRIX"] = stored.transpose(0, 2, 1) * 0
            file.attrs[f"List_Cw_{name}"] = np.r_[0, wavelengths(cube)[bands][::-1]].astype("f4")
            if level == "L1":
                file[f"HDFEOS/SWATHS/PRS_L1_HRC/Data Fields/{name.upper()}_Cube"] = stored.transpose(0, 2, 1) * 0
                file.attrs.update({f"ScaleFactor_{name}": 1 / gain, f"Offset_{name}": -100})
            else:
                file.attrs.update({f"L2Scale{name}Min": 100, f"L2Scale{name}Max": 100 + 65535 * gain})
        for name, grid in zip(("Longitude", "Latitude"), degrees(cube.shape), strict=True):
            file[f"{swath}/Geolocation Fields/{name}{'_VNIR' if level == 'L1' else ''}"] = grid
        file["KDP_AUX/Cw_Vnir_Matrix"] = np.zeros((cube.shape[1], 256), "f4")
        file[f"{swath}/Data Fields/Cloud_Mask"] = np.zeros(cube.shape[:2], "u1")
        panchromatic = swath.replace("HCO", "PCO")
        for name in ("Data Fields/Cube", "Geolocation Fields/Latitude", "Geolocation Fields/Longitude"):
            file[f"{panchromatic}/{name}"] = np.ones((6 * cube.shape[0], 6 * cube.shape[1]), "f4")
        if level == "L2D":
            fields = [
                f'DataFieldName="{n}_Cube"\n DimList=("nEastingPixel","nBands","nNorthingPixel")'
                for n in ("VNIR", "SWIR")
            ]
            fields += [
                f'GeoFieldName="{n}"\n DimList=("nEastingPixel","nNorthingPixel")' for n in ("Latitude", "Longitude")
            ]
            file["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_("\n".join(fields))
            file.attrs["Epsg_Code"] = np.uint32(32632)
            for name, grid in zip(("easting", "northing"), centres(cube.shape), strict=True):
                file.attrs.update({f"Product_ULcorner_{name}": grid[0, 0], f"Product_LRcorner_{name}": grid[-1, -1]})
    return path


def _netcdf(path, sizes, variables):
    with netCDF4.Dataset(path, "w") as file:
        for name, size in sizes.items():
            file.createDimension(name, size)
        for name, (dimensions, values, attributes) in variables.items():
            variable = file.createVariable(name, values.dtype, dimensions, fill_value=attributes.pop("fill", None))
            variable[:] = values
            variable.setncatts(attributes)
    return path


def emit(path, cube):
    image, (longitude, latitude) = ("downtrack", "crosstrack"), degrees(cube.shape)
    variables = {
        "reflectance": ((*image, "bands"), cube.astype("f4"), {"fill": -9999}),
        "sensor_band_parameters/wavelengths": (("bands",), wavelengths(cube).astype("f4"), {"units": "nm"}),
        "sensor_band_parameters/fwhm": (("bands",), np.full(cube.shape[2], 8.5), {}),
        "location/lon": (image, longitude, {}),
        "location/lat": (image, latitude, {}),
        "location/elev": (image, 0 * latitude, {}),
        **{f"location/glt_{axis}": (("ortho_y", "ortho_x"), np.ones((30, 31), "i4"), {"fill": 0}) for axis in "xy"},
    }
    _netcdf(path, dict(zip((*image, "bands"), cube.shape, strict=True)) | {"ortho_y": 30, "ortho_x": 31}, variables)
    with netCDF4.Dataset(path, "a") as file:  # these are of the lookup table's grid, and not of the image
        file.setncatts({"geotransform": [9, 5e-4, 0, 63.2, 0, -5e-4], "spatial_ref": rasterio.CRS.from_epsg(4326).wkt})
    return path


def pace_level_2(path, cube):
    axes, (longitude, latitude) = ("number_of_lines", "pixels_per_line", "wavelength_3d"), degrees(cube.shape)
    packing = {"scale_factor": np.float32(0.5), "add_offset": np.float32(9000), "fill": -32767}
    variables = {
        "geophysical_data/Rrs": (axes, (2 * cube.astype("i4") - 18000).astype("i2"), dict(packing)),
        "geophysical_data/Rrs_unc": (axes, cube.astype("i2"), packing),
        "sensor_band_parameters/wavelength": (("number_of_bands",), 300 + np.arange(cube.shape[0]), {}),
        "sensor_band_parameters/wavelength_3d": (axes[2:], wavelengths(cube), {}),
        "navigation_data/longitude": (axes[:2], longitude, {}),
        "navigation_data/latitude": (axes[:2], latitude, {}),
    }
    return _netcdf(path, dict(zip(axes, cube.shape, strict=True)) | {"number_of_bands": len(cube)}, variables)


def pace_level_1b(path, cube):
    sizes, (longitude, latitude) = {"scans": cube.shape[0], "pixels": cube.shape[1]}, degrees(cube.shape)
    variables = {
        "geolocation_data/longitude": (tuple(sizes), longitude, {}),
        "geolocation_data/latitude": (tuple(sizes), latitude, {}),
    }
    for name, bands in zip(("blue", "red", "SWIR"), np.array_split(np.arange(cube.shape[2]), 3), strict=True):
        axes, sizes[f"{name}_bands"] = (f"{name}_bands", "scans", "pixels"), len(bands)
        variables[f"observation_data/rhot_{name}"] = axes, cube[..., bands].transpose(2, 0, 1).astype("f4"), {}
        variables[f"observation_data/qual_{name}"] = axes, np.zeros((len(bands), *cube.shape[:2]), "u1"), {}
        variables[f"sensor_band_parameters/{name}_wavelength"] = axes[:1], wavelengths(cube)[bands], {"units": "nm"}
        variables[f"sensor_band_parameters/{name}_solar_irradiance"] = axes[:1], np.full(len(bands), 1500.0), {}
        for table in ("m12", "m13"):
            sides = axes[0], "HAM_sides", "polarization_coefficients"
            variables[f"sensor_band_parameters/{name}_{table}_coef"] = sides, np.zeros((len(bands), 2, 3), "f4"), {}
    variables["geolocation_data/solar_zenith"] = (
        ("scans", "pixels"),
        np.full(cube.shape[:2], 3000, "i2"),
        {"scale_factor": 0.01},
    )
    variables["navigation_data/att_ang"] = ("scans", "vector_elements"), np.zeros((len(cube), 3), "f4"), {}
    return _netcdf(path, sizes | {"HAM_sides": 2, "polarization_coefficients": 3, "vector_elements": 3}, variables)


def neon(path, cube):
    with h5py.File(path, "w") as file:
        site = file.create_group("SJER/Reflectance")
        site["Reflectance_Data"] = 2 * cube.astype("i2")
        site["Reflectance_Data"].attrs.update(Scale_Factor=[2.0], Data_Ignore_Value=[-9999.0], Interleave="BSQ")
        site["Metadata/Spectral_Data/Wavelength"] = wavelengths(cube)
        site["Metadata/Ancillary_Imagery/Weather_Quality_Indicator"] = np.zeros((*cube.shape[:2], 3), "u1")
        site["Metadata/Ancillary_Imagery/Smooth_Surface_Elevation"] = np.zeros(cube.shape[:2], "f4")
        site["Metadata/Logs/160154/ATCOR_Processing_Log"] = "a log"
        site["Metadata/Coordinate_System/Proj4"] = "+proj=UTM +zone=32 +ellps=WGS84 +datum=WGS84 +units=m +no_defs"
        site["Metadata/Coordinate_System/EPSG Code"] = "32632"
        site["Metadata/Coordinate_System/Map_Info"] = (
            f"UTM,  1.000,  1.000,  {GRID.c},  {GRID.f},  3.0e+001,  3.0e+001,  32,  North,  WGS-84,  units=Meters, 0"
        )
    return path


def tanager(path, cube):
    (left, top), (right, bottom) = GRID * (0, 0), GRID * cube.shape[1::-1]
    with h5py.File(path, "w") as file:
        fields = file.create_group("HDFEOS/GRIDS/HYP/Data Fields")
        fields["surface_reflectance"] = fields["surface_reflectance_uncertainty"] = cube.transpose(2, 0, 1).astype("f4")
        fields["surface_reflectance"].attrs.update(wavelengths=wavelengths(cube), _FillValue=-9999.0)
        fields["nodata_pixels"] = np.zeros(cube.shape[:2], "u1")
        file["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(
            f'GridName="HYP"\nUpperLeftPointMtrs=({left},{top})\nLowerRightMtrs=({right},{bottom})\n'
            "Projection=HE5_GCTP_UTM\nZoneCode=32\n"
            'DataFieldName="surface_reflectance"\n\tDimList=("Band","YDim","XDim")\n'
        )
    return path


def tanager_swath(path, cube):
    with h5py.File(path, "w") as file:
        swath = file.create_group("HDFEOS/SWATHS/HYP")
        swath["Data Fields/toa_radiance"] = cube.transpose(2, 0, 1).astype("f4")
        swath["Data Fields/toa_radiance"].attrs.update(wavelengths=wavelengths(cube), fwhm=[5.5] * cube.shape[2])
        for name in ("nodata_pixels", "beta_cloud_mask", "beta_cirrus_mask"):
            swath[f"Data Fields/{name}"] = np.zeros(cube.shape[:2], "u1")
        swath["Geolocation Fields/Longitude"], swath["Geolocation Fields/Latitude"] = degrees(cube.shape)
    return path


def desis(path, cube):
    path.mkdir()
    formats.as_geotiff(path / "DESIS-HSI-L2A-SPECTRAL_IMAGE.tif", (2 * (cube.astype(int) - 7)).astype("i2"), **PLACED)
    bands = "".join(
        f"<band><bandNumber>{n}</bandNumber><wavelengthCenterOfBand>{nm}</wavelengthCenterOfBand>"
        "<gainOfBand>0.5</gainOfBand><offsetOfBand>7</offsetOfBand></band>"
        for n, nm in enumerate(wavelengths(cube), 1)
    )
    (path / "DESIS-HSI-L2A-METADATA.xml").write_text(
        f"<hsi_doc><specific><sunZenithAngle>41.5</sunZenithAngle><bandCharacterisation>{bands}</bandCharacterisation>"
        "<backgroundValue>0</backgroundValue></specific></hsi_doc>"
    )
    return path


def enmap(path, cube):
    path.mkdir()
    gains = 0.5 ** (np.arange(cube.shape[2]) % 3)
    formats.as_geotiff(path / "ENMAP01-L1C-SPECTRAL_IMAGE.TIF", ((cube - 7) / gains).astype("u2"), **PLACED)
    formats.as_geotiff(path / "ENMAP01-L1C-QL_VNIR.TIF", cube[..., :3], **PLACED)
    bands = "".join(
        f'<bandID number="{n}"><wavelengthCenterOfBand>{nm}</wavelengthCenterOfBand>'
        f"<GainOfBand>{gain}</GainOfBand><OffsetOfBand>7</OffsetOfBand></bandID>"
        for n, (nm, gain) in enumerate(zip(wavelengths(cube), gains, strict=True), 1)
    )
    (path / "ENMAP01-L1C-METADATA.XML").write_text(
        f"<level_X><specific><bandCharacterisation>{bands}</bandCharacterisation>"
        "<backgroundValue>0</backgroundValue></specific></level_X>"
    )
    return path


def cf_by_parameters(path, cube):
    """South row first, x before y, with a time, in km, and with its projection only as CF's parameters."""
    x, y = centres(cube.shape)
    coordinates = {
        "x": ("x", x[0] / 1000, {"units": "km", "standard_name": "projection_x_coordinate"}),
        "y": ("y", y[::-1, 0] / 1000, {"units": "km", "standard_name": "projection_y_coordinate"}),
        "nu": ("nu", wavelengths(cube) / 1000, {"units": "um"}),
    }
    projection = {
        "grid_mapping_name": "transverse_mercator",
        "longitude_of_central_meridian": 9.0,
        "latitude_of_projection_origin": 0.0,
        "scale_factor_at_central_meridian": 0.9996,
        "false_easting": 500_000.0,
        "false_northing": 0.0,
        "semi_major_axis": 6378137.0,
        "inverse_flattening": 298.257223563,
    }
    image = ("time", "nu", "x", "y"), cube[::-1].transpose(2, 1, 0)[None], {"grid_mapping": "utm"}
    xarray.Dataset({"radiance": image, "utm": ((), 0, projection)}, coordinates).to_netcdf(path)
    return path


def _with_wavelengths(path, cube):
    return formats.as_envi(path, cube, wavelength=wavelengths(cube).tolist(), **{"map info": MAP_INFO}).with_suffix(
        ".img"
    )


MAP_INFO = f"{{UTM, 1, 1, {GRID.c}, {GRID.f}, 30, 30, 32, North, WGS-84}}"


def by_gdal(driver, ending, *options):
    def write(path, cube):
        source, path = _with_wavelengths(path.with_name("source"), cube.astype("i2")), path.with_suffix(ending)
        subprocess.run([need("gdal_translate"), "-q", "-of", driver, *options, source, path], check=True)
        return path

    return write


def one_file_a_band(path, cube):
    path.mkdir()
    formats.as_geotiff(path / "LC09_20240101_QA_PIXEL.TIF", cube[..., :1], **PLACED)
    for band, nm in enumerate(wavelengths(cube)):
        name = formats.as_geotiff(path / f"LC09_20240101_B{band + 1}.TIF", cube[..., band, None] + 5, **PLACED)
        with rasterio.open(name, "r+") as tiff:
            tiff.offsets, tiff.descriptions = (-5,), (f"{nm} nm",)
    return path


def gzipped_envi(path, cube):
    subprocess.run(["gzip", _with_wavelengths(path, cube)], check=True)
    return path.with_suffix(".hdr")


def lab_folder(name):
    if not (folder := Path(sys.prefix, "hypso", name)).is_dir():
        unavailable(f"the lab's {name} is not in the virtual environment: run `make setup`")
    return folder


def lab_module(folder, name):
    """The lab's own, without the rest of its package, whose imports are many."""
    package = f"lab_{folder.replace('/', '_')}"
    sys.modules.setdefault(package, ModuleType(package)).__path__ = [str(lab_folder(folder))]
    return importlib.import_module(f"{package}.{name}")


def _hypso_writer(level):
    return getattr(lab_module("hypso/write", f"{level}_nc_writer"), f"{level}_nc_writer")


def hypso(level, datacube=True, direct=False, listed=True):
    def write(path, cube):
        longitude, latitude = degrees(cube.shape)
        ending = "_direct" if direct else ""
        capture = SimpleNamespace(
            image_width=cube.shape[2],
            image_height=cube.shape[1],
            nc_attrs={"date_aquired": "2024-05-06T10:00:00Z"},
            nc_capture_config_attrs={"frame_count": len(cube), "exposure": 30.0},
            **{f"nc_{name}_attrs": {} for name in ("timing", "adcs", "corrections", "database", "temperature")},
            nc_dimensions={"adcssamples": 2},
            nc_adcs_vars=defaultdict(lambda: np.zeros(2)),
            nc_timing_vars={"timestamps": np.zeros(len(cube))},
            fwhm=np.full(cube.shape[2], 3.3),
            wavelengths=wavelengths(cube) if listed else np.arange(cube.shape[2]),  # so it is for a level 1a
            spectral_coeffs=wavelengths(cube),
            rad_coeffs=np.ones(cube.shape[1:]),
            **{
                "l1b_cube": xarray.DataArray(cube),
                "l1d_cube": xarray.DataArray(cube),
                f"latitudes{ending}": latitude,
                f"longitudes{ending}": longitude,
            },
        )
        _hypso_writer(level)(capture, str(path), datacube=datacube)
        return path

    return write


WRITERS = {
    "PRISMA L2D": prisma,
    "PRISMA L1": lambda path, cube: prisma(path, cube, "L1"),
    "EMIT": emit,
    "PACE L2": pace_level_2,
    "PACE L1B": pace_level_1b,
    "NEON": neon,
    "Tanager": tanager,
    "Tanager's swath": tanager_swath,
    "DESIS": desis,
    "EnMAP": enmap,
    "EnMAP by its metadata": lambda path, cube: enmap(path, cube) / "ENMAP01-L1C-METADATA.XML",
    "CF": cf_by_parameters,
    "GDAL's classic NetCDF": by_gdal("netCDF", ".nc"),
    "GDAL's NetCDF-4": by_gdal("netCDF", ".nc", "-co", "FORMAT=NC4"),
    "VRT": by_gdal("VRT", ".vrt"),
    "ERDAS Imagine": by_gdal("HFA", ".img"),
    "one file a band": one_file_a_band,
    "gzipped ENVI": gzipped_envi,
    "HYPSO L1c": hypso("l1c"),
    "HYPSO L1c with bare band numbers": hypso("l1c", listed=False),
    "HYPSO L1c by band": hypso("l1c", datacube=False),
    "HYPSO L1d placed by its attitude": hypso("l1d", direct=True),
}

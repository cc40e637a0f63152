"""One cube in every format, written by other people's libraries wherever there is one; and a check of JSON."""

import itertools
import warnings

import h5py
import netCDF4
import numpy as np
import rasterio
import scipy.io
from spectral.io import envi

UTM = {"crs": "EPSG:32632", "transform": rasterio.Affine(30, 0, 500_000, 0, -30, 7_000_000)}


def as_envi(path, cube, interleave="bip", byteorder=0, ext=".img", **metadata):
    envi.save_image(
        str(path.with_suffix(".hdr")), cube, interleave=interleave, byteorder=byteorder, ext=ext, metadata=metadata
    )
    return path.with_suffix(".hdr")


def as_geotiff(path, cube, **options):
    lines, samples, bands = cube.shape
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.open(path, "w", "GTiff", samples, lines, bands, dtype=cube.dtype, **options) as tiff,
    ):
        tiff.write(cube.transpose(2, 0, 1))
    return path


def as_matlab(path, version, **arrays):
    if version == 5:
        scipy.io.savemat(path, arrays, appendmat=False, do_compression=True)
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=np.atleast_2d(array).T, compression="gzip")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def as_table(cube):
    return {"Y": cube.reshape(-1, cube.shape[2], order="F").T, "nRow": cube.shape[0], "nCol": cube.shape[1]}


def as_hypso_l1(path, cube, by_band=False):
    lines, samples, bands = cube.shape
    wavelengths = np.linspace(950, 1050, bands)  # their names do not sort as they do
    with netCDF4.Dataset(path, "w") as file:
        for name, size in zip(("lines", "samples", "bands"), cube.shape, strict=True):
            file.createDimension(name, size)
        for band in range(bands * by_band):
            variable = file.createVariable(f"products/Lt_{int(wavelengths[band])}", "f4", ("lines", "samples"), "zlib")
            variable[:], variable.band, variable.wavelength = cube[..., band], band, wavelengths[band]
        if not by_band:
            variable = file.createVariable("products/Lt", "f4", ("lines", "samples", "bands"), "zlib")
            variable[:], variable.wavelengths = cube, wavelengths
        file.createVariable("metadata/corrections/gains", "f4", ("lines", "samples", "bands"))[:] = 1
        for name, grid in zip(("latitude", "longitude"), np.indices((lines, samples)), strict=True):
            file.createVariable(f"geometry/{name}", "f4", ("lines", "samples"))[:] = 60 + grid / 64
    return path


def as_bands_first_netcdf(path, cube):
    with netCDF4.Dataset(path, "w") as file:
        for name, size in zip(("y", "x", "band"), cube.shape, strict=True):
            file.createDimension(name, size)
        variable = file.createVariable("radiance", "i4", ("band", "y", "x"))
        variable.scale_factor = 0.5
        variable[:] = cube.transpose(2, 0, 1)
    return path


def as_hypso_raw(path, cube):
    (path / "hsi0").mkdir(parents=True)
    cube[..., ::-1].astype("<u2").tofile(path / "hsi0" / "binned_cube.bip")
    lines, samples, bands = cube.shape
    (path / "capture_config.ini").write_text(
        f"flags = 0x00000200\n"
        f"frame_count = {lines}\nrow_count = {samples}\ncolumn_count = {9 * bands}\nbin_factor = 9\n"
    )
    return path


def as_numpy(path, save, *arguments, **arrays):
    with path.open("wb") as file:
        save(file, *arguments, **arrays)
    return path


WRITERS = {
    "npy": lambda path, cube: as_numpy(path, np.save, cube),
    "npy by column": lambda path, cube: as_numpy(path, np.save, np.asfortranarray(cube.astype(">f8"))),
    "npz": lambda path, cube: as_numpy(path, np.savez_compressed, bands=np.arange(3), cube=cube),
    "ENVI bip": as_envi,
    "ENVI bil": lambda path, cube: as_envi(path, cube.astype("i4"), "bil", 1, ".whatever"),
    "ENVI bsq data": lambda path, cube: as_envi(path, cube.astype("f4"), "bsq", ext="").with_suffix(""),
    "GeoTIFF": lambda path, cube: as_geotiff(path, cube, compress="lzw", interleave="band", tiled=True, **UTM),
    "MATLAB 5": lambda path, cube: as_matlab(path, 5, cube=cube, note="text"),
    "MATLAB 5 table": lambda path, cube: as_matlab(path, 5, **as_table(cube)),
    "MATLAB 7.3": lambda path, cube: as_matlab(path, 7.3, cube=cube),
    "MATLAB 7.3 table": lambda path, cube: as_matlab(path, 7.3, **as_table(cube)),
    "HYPSO L1": as_hypso_l1,
    "HYPSO L1 by band": lambda path, cube: as_hypso_l1(path, cube, by_band=True),
    "NetCDF bands first": as_bands_first_netcdf,
    "HYPSO folder": as_hypso_raw,
    "HYPSO cube": lambda path, cube: as_hypso_raw(path, cube) / "hsi0" / "binned_cube.bip",
}


def lost_keys(released, found, path=""):
    """The paths in released JSON that are now missing, or hold another type."""
    if isinstance(released, dict) and isinstance(found, dict):
        lost = [f"{path}/{key}" for key in released.keys() - found.keys()]
        pairs = [(key, released[key], found[key]) for key in released.keys() & found.keys()]
    elif isinstance(released, list) and isinstance(found, list):
        lost, pairs = [], zip(itertools.count(), released, found)
    else:
        types = {type(released), type(found)}
        return [] if released is None or len(types) == 1 or types == {int, float} else [path]
    return lost + [each for key, old, new in pairs for each in lost_keys(old, new, f"{path}/{key}")]

"""GeoTIFF, through GDAL."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import rasterio
from rasterio.enums import ColorInterp

from flight_app.errors import InputError
from flight_app.inputs.cube import Cube, Georeference, in_nanometres
from ground_sim.inputs.arrays import Wanted, as_three_axes
from ground_sim.inputs.places import centre_of
from ground_sim.inputs.staging import staged


def placement_of(dataset: rasterio.DatasetReader) -> Georeference | None:
    points, crs = dataset.gcps
    if points:
        return Georeference(
            crs=crs.to_string() if crs else "", control_points=tuple((p.row, p.col, p.x, p.y) for p in points)
        )
    if dataset.transform.is_identity and not dataset.crs:
        return None
    return Georeference(transform=tuple(dataset.transform)[:6], crs=dataset.crs.to_wkt() if dataset.crs else "")


def placement_of_envi_fields(fields: dict[str, str]) -> Georeference | None:
    layout = "ENVI\nsamples = 2\nlines = 2\nbands = 1\ndata type = 1\ninterleave = bsq\n"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "place.hdr").write_text(layout + "".join(f"{k} = {{{v}}}\n" for k, v in fields.items()), "utf-8")
        Path(folder, "place.img").write_bytes(bytes(4))
        with (
            warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.open(Path(folder, "place.img"), driver="ENVI") as dataset,
        ):
            return placement_of(dataset)


def open_geotiff(path: Path, wanted: Wanted) -> Cube:
    with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
        dataset = rasterio.open(path.absolute(), driver="GTiff")
    if len(dataset.subdatasets) > 1:
        raise InputError(
            f"{path} is a stack of {len(dataset.subdatasets)} pages, which could be bands or lines:"
            " save it as one image with several bands"
        )
    dtype = np.dtype(dataset.dtypes[0].replace("complex_int16", "complex64"))
    bands = [
        band
        for band, role in zip(dataset.indexes, dataset.colorinterp, strict=True)
        if role != ColorInterp.alpha or dataset.count > 4
    ]
    shape = as_three_axes(path, (dataset.height, dataset.width, len(bands)), dtype, wanted)
    tags = [dataset.tags(band) for band in bands]
    cube = Cube(
        "GeoTIFF",
        shape,
        dtype,
        lambda start, stop: dataset.read(bands, window=((start, stop), (0, shape[1]))).transpose(1, 2, 0),
        wavelengths=in_nanometres(
            [t.get("wavelength", "nan") for t in tags], tags[0].get("wavelength_units", "").lower(), shape[2]
        ),
        ignore_value=dataset.nodata,
        georeference=placement_of(dataset),
        is_label_map=dataset.colorinterp[0] == ColorInterp.palette,
        capture={"place": centre_of(placement_of(dataset), shape)},
    )
    return staged(cube)

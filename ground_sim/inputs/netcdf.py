"""NetCDF-4 and other HDF5, HYPSO's L1 products among them: one cube, or one variable a band."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from flight_app.inputs.cube import Cube, Georeference, in_nanometres
from flight_app.inputs.values import as_time
from ground_sim.inputs.arrays import Wanted, as_three_axes, choose, that_fit
from ground_sim.inputs.places import centre_of
from ground_sim.inputs.staging import staged

_CONTROL_POINTS_A_SIDE = 9


def _number(dataset: Any, *names: str) -> float | None:
    found = (np.ravel(dataset.attrs[name]) for name in names if name in dataset.attrs)
    return next((float(values[0]) for values in found if values.size and values.dtype.kind in "uif"), None)


def _band_series(datasets: dict[str, Any]) -> dict[str, list[Any]]:
    """Variables such as products/Lt_389, products/Lt_392, … under the name products/Lt."""
    series: dict[str, list[tuple[float, Any]]] = defaultdict(list)
    for name, dataset in datasets.items():
        if dataset.ndim == 2 and (match := re.fullmatch(r"(.+)_(\d+)", name)):
            band = _number(dataset, "band")
            series[match[1]].append((int(match[2]) if band is None else band, dataset))
    ordered = {name: [dataset for _, dataset in sorted(bands, key=lambda b: b[0])] for name, bands in series.items()}
    return {
        n: bands
        for n, bands in ordered.items()
        if len(bands) > 1 and len({b.shape for b in bands}) == 1 and n not in datasets
    }


def _band_axis(dataset: Any) -> int:
    """The last, unless a dimension's name says otherwise."""
    names = [dimension[0].name.rpartition("/")[2].lower() if len(dimension) else "" for dimension in dataset.dims]
    return next((axis for axis, name in enumerate(names) if re.search("band|wavelength", name)), dataset.ndim - 1)


def _control_points(datasets: dict[str, Any], shape: tuple[int, ...]) -> Georeference | None:
    grids = {name.rpartition("/")[2].lower(): dataset for name, dataset in datasets.items() if dataset.shape == shape}
    if not {"latitude", "longitude"} <= set(grids):
        return None
    lines, samples = (
        np.unique(np.linspace(0, size - 1, _CONTROL_POINTS_A_SIDE).astype(int)).tolist() for size in shape
    )
    latitude, longitude = (grids[name][lines][:, samples].astype(float) for name in ("latitude", "longitude"))
    valid = np.argwhere((np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)).tolist()
    points = tuple((lines[i] + 0.5, samples[j] + 0.5, longitude[i, j], latitude[i, j]) for i, j in valid)
    return Georeference(crs="EPSG:4326", control_points=points) if len(points) >= 3 else None


def _capture(file: Any, datasets: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    zeniths = (d for name, d in datasets.items() if name.endswith("solar_zenith") and d.shape == shape)
    times = (as_time(file.attrs[key]) for key in ("time_coverage_start", "date_aquired") if key in file.attrs)
    settings = file.get("metadata/capture_config")
    return {
        "time": next(times, None),
        "exposure": None if settings is None else _number(settings, "exposure"),
        "sun_zenith": next((float(zenith[shape[0] // 2, shape[1] // 2]) for zenith in zeniths), None),
    }


def open_netcdf(path: Path, wanted: Wanted) -> Cube:
    datasets: dict[str, Any] = {}
    file = h5py.File(path, "r")
    file.visititems(lambda n, item: datasets.update({n: item} if isinstance(item, h5py.Dataset) and item.shape else {}))
    series = _band_series(datasets)
    arrays = {n: (*bands[0].shape, len(bands)) for n, bands in series.items()} | {
        n: d.shape for n, d in datasets.items()
    }
    fitting = that_fit(arrays, wanted)
    # HYPSO keeps calibration cubes under metadata/, and the image under products/.
    name = choose(path, arrays, {n: s for n, s in fitting.items() if n.startswith("products/")} or fitting, wanted)
    first = series[name][0] if name in series else datasets[name]
    axes = list(range(len(arrays[name])))
    if first.ndim == 3:
        axes.append(axes.pop(_band_axis(first)))
    shape = as_three_axes(path, tuple(arrays[name][axis] for axis in axes), first.dtype, wanted)
    scale, offset, fill = (
        _number(first, "scale_factor"),
        _number(first, "add_offset"),
        _number(first, "_FillValue", "missing_value"),
    )
    is_packed = scale not in (None, 1) or bool(offset)

    def unpacked(dataset: Any, key: tuple[slice, ...]) -> np.ndarray:
        stored = dataset[key]
        if not is_packed:
            return stored
        return np.where(
            stored == fill,
            np.nan,
            stored * (_number(dataset, "scale_factor") or 1.0) + (_number(dataset, "add_offset") or 0.0),
        )

    def read(start: int, stop: int) -> np.ndarray:
        key = (*[slice(None)] * axes[0], slice(start, stop))
        if name in series:
            return np.stack([unpacked(band, key) for band in series[name]], axis=2)
        return unpacked(first, key).transpose(axes).reshape(stop - start, *shape[1:])

    listed = (
        [_number(band, "wavelength") or np.nan for band in series[name]]
        if name in series
        else first.attrs.get("wavelengths", ())
    )
    cube = Cube(
        f"NetCDF, variable {name}",
        shape,
        np.dtype(float) if is_packed else first.dtype,
        read,
        wavelengths=in_nanometres(np.ravel(listed).tolist(), "", shape[2]),
        ignore_value=None if is_packed else fill,
        georeference=(placement := _control_points(datasets, shape[:2])),
        capture=_capture(file, datasets, shape[:2]) | {"place": centre_of(placement, shape)},
    )
    return staged(cube)

"""HDF5, NetCDF-4 and classic NetCDF.

GDAL reads these too, but takes the last two axes for the image, which in a mission's file they seldom are.
"""

import re
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ground_sim.inputs.containers.tree import Tree, Variable, as_words, attribute, slabs_of

_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"


def list_hdf5(path: Path) -> Tree:
    import h5py

    file = h5py.File(path, "r")
    tree, scales = Tree(path, "NetCDF", {}, {"": file.attrs}), []
    structure = cache(lambda: tree.text("structmetadata.0"))

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Group):
            tree.groups[name] = item.attrs
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            scales.append(item.is_scale)
            if item.dtype.kind in "SO":
                tree.texts[name] = lambda: item[()]
            is_dimension_alone = as_words(item.attrs.get("NAME")).startswith(_NO_VARIABLE)
            if (item.dtype.kind in "uifb" or not item.shape) and not is_dimension_alone:  # a grid mapping may be text
                dimensions = cache(lambda: _dimensions(item, structure()))
                tree.variables[name] = Variable(
                    name, item.shape, slabs_of(lambda: item), lambda: item.dtype, item.attrs, dimensions
                )

    file.visititems(visit)
    is_netcdf = any(scales) or "_NCProperties" in file.attrs
    return Tree(path, "NetCDF" if is_netcdf else "HDF5", tree.variables, tree.groups, tree.texts, is_netcdf)


def _dimensions(dataset: Any, structure: str) -> tuple[str, ...]:
    """As NetCDF names them, or HDF5 itself, or an attribute, or HDF-EOS's structural metadata."""
    names = [(axis[0].name if len(axis) else axis.label).rpartition("/")[2] for axis in dataset.dims]
    if not any(names):
        listed = as_words(attribute(dataset.attrs, "Dimension_Labels", "DimensionNames", "dimensions", "dims"))
        own = re.escape(dataset.name.rpartition("/")[2])
        if found := re.search(rf'FieldName="{own}".*?\sDimList=\((.*?)\)', structure, re.DOTALL):
            listed = found[1]
        names = re.findall(r"\w+", listed)
    return tuple(names) if len(names) == dataset.ndim else ()


def list_classic(path: Path) -> Tree:
    from scipy.io import netcdf_file

    warnings.filterwarnings("ignore", "Cannot close a netcdf_file opened with mmap=True")  # it stays open to the end
    try:
        file = netcdf_file(path, mmap=True, maskandscale=False)
    except (TypeError, IndexError) as error:
        raise ValueError(f"it is a damaged NetCDF file ({error})") from error

    def samples(name: str) -> np.ndarray:
        stored = file.variables[name]
        is_unsigned = as_words(attribute(stored._attributes, "_Unsigned")).lower() == "true"
        return stored.data.view(stored.data.dtype.str.replace("i", "u")) if is_unsigned else stored.data

    def listed(name: str, stored: Any) -> Variable:
        array = partial(samples, name)
        return Variable(
            name,
            stored.data.shape,
            slabs_of(array),
            lambda: array().dtype,
            stored._attributes,
            lambda: stored.dimensions,
        )

    variables = {n: listed(n, each) for n, each in file.variables.items() if each.typecode() != "c" or not each.shape}
    return Tree(path, "NetCDF", variables, {"": file._attributes}, has_default_fill=True)

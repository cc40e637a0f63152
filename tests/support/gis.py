"""Where GDAL's own programs put a raster."""

import json
import subprocess

import numpy as np

from tests.support.tools import need


def gdalinfo(path):
    return json.loads(subprocess.check_output([need("gdalinfo"), "-json", "-proj4", path]))


def corners(path, shape, crs):
    """(4, 2) x and y in that system."""
    pixels = "".join(f"{x} {y}\n" for y in (0, shape[0]) for x in (0, shape[1]))
    printed = subprocess.check_output([need("gdaltransform"), "-t_srs", crs, path], input=pixels, text=True)
    return np.loadtxt(printed.splitlines())[:, :2]


def corners_by(transform, shape):
    return np.array([transform * (x, y) for y in (0, shape[0]) for x in (0, shape[1])])

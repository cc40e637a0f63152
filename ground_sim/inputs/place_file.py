"""`place.json`: a capture's place, as it is kept on the ground."""

import json
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.base.places import Grid, read_grid
from flight_app.base.value_class import value_class
from flight_app.inputs.cube import Georeference
from flight_app.inputs.text import read_small
from flight_app.protocol.place import Place
from ground_sim.inputs.carried import placement_from

NAME = "place.json"
_FORMAT = 1
_MOST_BYTES = 2**24


@value_class
class KeptPlace:
    placement: Georeference
    shape: tuple[int, int]
    given_by: tuple[str, ...] = ()  # the files that `anchorline place` took; none if it came with the capture
    capture: int | None = None  # their numbers on board
    run: int | None = None

    def dump(self) -> bytes:
        at = self.placement
        content = {
            "format": _FORMAT, "lines": self.shape[0], "samples": self.shape[1], "capture": self.capture,
            "run": self.run, "given_by": self.given_by, "crs": at.crs, "transform": at.transform, "envi": at.envi,
            "points": at.control_points,  # line, sample, x and y, from the first pixel's outer corner as in GDAL
        }  # fmt: skip
        rows = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        return ("{\n" + ",\n".join(rows) + "\n}\n").encode()


def read_place(path: Path) -> KeptPlace | None:
    """None if there is no such file. Raises InputError."""
    if not path.exists():
        return None
    data = read_small(path, _MOST_BYTES)
    try:
        content = json.loads(data)
        if content["format"] > _FORMAT:
            raise ValueError(f"it has format {content['format']}, and this release reads format {_FORMAT}")
        read_grid({"transform": content["transform"] or [1, 0, 0, 0, 1, 0], "crs": content["crs"]})  # only to check
        points = tuple((float(line), float(sample), float(x), float(y)) for line, sample, x, y in content["points"])
        placement = Georeference(dict(content["envi"]), tuple(content["transform"]), points, content["crs"])
        if not placement.transform and len(points) < 3:  # a station without GDAL has only the header's own fields
            fields = read_grid({"envi": placement.envi}).envi
            placement = placement_from(Place(grid=Grid(envi=fields))) or placement
        shape = int(content["lines"]), int(content["samples"])
        return KeptPlace(placement, shape, tuple(map(str, content["given_by"])), content["capture"], content["run"])
    except (ValueError, KeyError, TypeError, InputError) as error:
        raise InputError(f"{path} cannot be read ({error}): delete it, or place the capture again") from error

"""`anchorline place`."""

import os
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.base.metadata import describe_place
from ground_sim.cli.options import Arguments, Commands, add_command
from ground_sim.inputs.given_place import read_given
from ground_sim.inputs.place_file import KeptPlace
from ground_sim.inputs.places import centre_of, has_gdal
from ground_sim.results.afterwards import give_place, shape_of_run


def register(commands: Commands) -> None:
    parser = add_command(
        commands, "place", _place, "put a run's map, finds and extracts on the Earth, after the fact",
        "anchorline place mission/capture-3-run-5 latitudes.dat longitudes.dat\n"
        "anchorline place products labels.png.points",
    )  # fmt: skip
    parser.add_argument("folder", type=Path, metavar="DIR", help="a run's folder; in a mission, its capture's follow")
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE",
        help="latitudes.dat and longitudes.dat; a placed cube of the same size; a CSV of line, sample, latitude and"
        " longitude; or the .points that QGIS's georeferencer saved on labels.png",
    )  # fmt: skip
    parser.add_argument("--crs", metavar="CODE", help="of a .points file that names none, such as EPSG:32632")


def _place(arguments: Arguments) -> None:
    if not has_gdal():
        raise InputError("placing a run needs the rasterio package, which is not installed here")
    shape = shape_of_run(arguments.folder)
    given = read_given(arguments.files, shape, arguments.crs)
    if not (centre := centre_of(given.placement, shape)):
        raise InputError(f"{arguments.files[0]} puts the middle of the capture off the Earth")
    place = KeptPlace(given.placement, shape, tuple(path.name or str(path) for path in arguments.files))
    written = give_place(arguments.folder, place)
    print(*given.account, f"the centre is at {describe_place(centre)}", sep="\n")
    for path in written:
        print(f"placed {path if arguments.folder.is_absolute() else os.path.relpath(path)}")

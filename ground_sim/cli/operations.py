"""The operator's commands."""

import time
from pathlib import Path

from flight_app.errors import InputError
from flight_app.payload.config import DEFAULT_ENDPOINTS, check_endpoint
from ground_sim import sensor
from ground_sim.cli import options
from ground_sim.cli.display import show
from ground_sim.cli.options import Arguments, Commands, add_command, between
from ground_sim.results.folder import results_folder
from ground_sim.results.writer import write_archive
from ground_sim.station.archive import Archive


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "decode",
        _decode,
        "rebuild the products from a recording",
        "anchorline decode pass/downlink.bin --out products",
    )
    parser.add_argument("downlink", type=Path, metavar="DOWNLINK", help="packets end to end, as a station records them")
    options.add_out(parser)

    parser = add_command(
        commands, "sensor", _sensor, "replay a cube to a running payload", "anchorline sensor scene.hdr --fps 22"
    )
    options.add_cube(parser)
    options.add_noise(parser)
    parser.add_argument("--captures", type=between(1, 10**6, int), default=1, metavar="N", help="send it so many times")
    parser.add_argument(
        "--frames", default=DEFAULT_ENDPOINTS["frames"], metavar="ENDPOINT", help="the payload's (default: %(default)s)"
    )
    parser.add_argument(
        "--fps",
        type=between(0.01, 1e6),
        metavar="N",
        help="lines a second, never waiting (default: wait, and lose nothing)",
    )


def _decode(arguments: Arguments) -> None:
    started, archive = time.monotonic(), Archive()
    archive.load(arguments.downlink)
    if not archive.captures():
        raise InputError(f"{arguments.downlink} holds no map")
    with results_folder(arguments.out, keep=arguments.downlink) as folder:
        reports = write_archive(folder, archive, started)
    show(reports[-1], arguments.out)


def _sensor(arguments: Arguments) -> None:
    cube = options.noise_from(arguments).spoil(options.cube_from(arguments))
    dropped = sensor.replay(cube, check_endpoint("--frames", arguments.frames), arguments.fps, arguments.captures)
    print(f"sent {arguments.captures * cube.shape[0] - dropped} lines, dropped {dropped}")

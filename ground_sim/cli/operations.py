"""The operator's commands."""

import sys
import time
from pathlib import Path

from flight_app.classifier.calibration import dump_calibration
from flight_app.errors import InputError
from flight_app.payload.config import DEFAULT_ENDPOINTS
from ground_sim.cli import options
from ground_sim.cli.console import Console
from ground_sim.cli.display import show
from ground_sim.cli.options import Arguments, Commands, add_command, between
from ground_sim.inputs import open_cube
from ground_sim.inputs.hypso_tables import from_hypso_tables
from ground_sim.results.folder import results_folder
from ground_sim.results.writer import write_archive
from ground_sim.simulation import sensor
from ground_sim.simulation.instrument import resized
from ground_sim.station.archive import Archive
from ground_sim.station.dictionary.reference import reference
from ground_sim.station.dictionary.xtce import xtce
from ground_sim.station.listing import FORMS, values_as_text, write_listing


def register(commands: Commands) -> None:
    parser = add_command(
        commands, "decode", _decode, "rebuild the products from a recording, or list its packets",
        "anchorline decode pass/downlink.bin --out products\n"
        "anchorline decode pass/downlink.bin --list csv > packets.csv",
    )  # fmt: skip
    parser.add_argument("downlink", type=Path, metavar="DOWNLINK", help="packets end to end, as a station records them")
    parser.add_argument("--out", type=Path, metavar="DIR", help="where the products go")
    parser.add_argument(
        "--list", nargs="?", const="text", choices=FORMS, help="print every whole packet (default: text)"
    )

    parser = add_command(
        commands, "station", _station, "attach to a running payload: show, record, and ask again for what is missing",
        "anchorline station --config payload.toml --out pass",
    )  # fmt: skip
    options.add_out(parser)
    options.add_link(parser)
    parser.add_argument("--listen-only", action="store_true", help="send nothing, and so need no key")
    parser.add_argument("--seconds", type=between(0), metavar="S", help="leave after so long")
    parser.add_argument(
        "--until-idle", action="store_true", help="leave when the payload is idle and nothing is missing"
    )
    parser.add_argument("--timeout", type=between(0.1), metavar="S", help="fail after so much silence (default: never)")

    parser = add_command(
        commands, "sensor", _sensor, "replay a cube to a running payload, as a camera",
        "anchorline sensor scene.hdr --frames tcp://127.0.0.1:5570 --fps 22",
    )  # fmt: skip
    options.add_cube(parser)
    parser.add_argument("--config", type=Path, metavar="FILE", help="the payload's own TOML file, for the endpoint")
    parser.add_argument("--frames", metavar="ENDPOINT", help=f"default: {DEFAULT_ENDPOINTS['frames']}")
    parser.add_argument(
        "--fps", type=between(0.01, 1e6), metavar="N", help="lines a second, never waiting (default: lose nothing)"
    )
    parser.add_argument("--captures", type=between(1, 10**6, int), default=1, metavar="N", help="send it so many times")
    options.add_camera(parser)

    parser = add_command(
        commands, "calibration", _calibration, "make a calibration file from HYPSO's published tables",
        "anchorline calibration radiometric.csv smile.csv destriping.csv --out hypso1.npz",
    )  # fmt: skip
    parser.add_argument(
        "tables", type=Path, nargs="+", metavar="TABLE", help="radiometric, smile, destriping: as .npz, .npy or CSV"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", required=True, help="the .npz file to write")
    parser.add_argument(
        "--bin-factor", type=between(1, 4096, int), default=9, metavar="N", help="samples summed in a band (default: 9)"
    )
    parser.add_argument(
        "--camera-order", action="store_true", help="bands from red to blue, for a camera that sends no wavelengths"
    )
    parser.add_argument("--like", type=Path, metavar="CUBE", help="resize the tables to this cube, for --instrument")

    parser = add_command(
        commands, "dictionary", _dictionary, "write the dictionary of commands and telemetry; by default, print it",
        "anchorline dictionary --xtce anchorline.xml",
    )  # fmt: skip
    parser.add_argument("--xtce", type=Path, metavar="FILE", help="as XTCE, for Yamcs and other ground systems")
    parser.add_argument("--markdown", type=Path, metavar="FILE", help="as the reference page")


def _decode(arguments: Arguments) -> None:
    if not arguments.out and not arguments.list:
        raise InputError("decode needs --out, --list, or both")
    started, archive = time.monotonic(), Archive()
    packets = archive.load(arguments.downlink)
    if not packets:
        raise InputError(f"{arguments.downlink} holds no whole packet in its {archive.size:,} bytes")
    if arguments.list:
        write_listing(packets, arguments.list, sys.stdout)
        print(values_as_text(archive.link_report()), file=sys.stderr)
    if not arguments.out:
        return
    if not archive.captures() and not any(run.single("model") for run in archive.runs.values()):
        raise InputError(
            f"{arguments.downlink} holds {len(packets):,} packets, but no part of a map: --list shows them"
        )
    with results_folder(arguments.out, keep=arguments.downlink) as folder:
        reports = write_archive(folder, archive, started)
    if reports and not arguments.list:
        show(reports[-1], arguments.out)
        if len(reports) > 1:
            print(f"That is the newest of {len(reports)} captures; the others are in folders beside it.")


def _station(arguments: Arguments) -> None:
    link = options.link_from(arguments, with_key=not arguments.listen_only)
    Console(link, arguments.out).run(arguments.seconds, arguments.until_idle, arguments.timeout)


def _sensor(arguments: Arguments) -> None:
    cube = options.as_the_camera_sees(options.cube_from(arguments), arguments)
    endpoint = options.endpoint_from(arguments, "frames")
    print(f"sending to {endpoint}" + ("" if arguments.fps else ", as fast as a payload there accepts"))
    dropped = sensor.replay(cube, endpoint, arguments.fps, arguments.captures)
    print(f"sent {arguments.captures * cube.shape[0] - dropped} lines, dropped {dropped}")


def _calibration(arguments: Arguments) -> None:
    calibration = from_hypso_tables(arguments.tables, arguments.bin_factor)
    if arguments.like:
        calibration = resized(calibration, *open_cube(arguments.like).shape[1:])
    if arguments.camera_order:
        calibration = calibration.with_bands_reversed()
    try:
        with arguments.out.open("xb") as file:
            file.write(dump_calibration(calibration))
    except OSError as error:
        raise InputError(f"cannot write {arguments.out}: {error.strerror}") from error
    samples, bands = calibration.gain.shape
    print(f"wrote {arguments.out}: {samples} samples × {bands} bands, {(calibration.gain == 0).sum():,} dead elements")


def _dictionary(arguments: Arguments) -> None:
    for path, content in ((arguments.xtce, xtce()), (arguments.markdown, reference().encode())):
        try:
            if path:
                path.write_bytes(content)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error
    if not arguments.xtce and not arguments.markdown:
        print(reference(), end="")

"""The operator's commands."""

import itertools
import math
import re
import sys
import time
from argparse import ArgumentTypeError
from contextlib import closing, suppress
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.classifier.sensor.calibration import Calibration, dump_calibration
from flight_app.inputs.units import in_suitable_units
from flight_app.payload.config import DEFAULT_ENDPOINTS
from ground_sim.cli import options
from ground_sim.cli.console import Console
from ground_sim.cli.display import show
from ground_sim.cli.options import Arguments, Commands, Parser, add_command, between
from ground_sim.inputs import hypso_tables, open_cube
from ground_sim.inputs.hypso_window import window_of
from ground_sim.results.added import add_recordings
from ground_sim.results.extracts import write_extracts
from ground_sim.results.folder import results_folder
from ground_sim.results.writer import write_mission
from ground_sim.simulation import sensor
from ground_sim.simulation.instrument import resized
from ground_sim.station import record, yamcs
from ground_sim.station.bridge import DEFAULT_ADDRESS, Bridge
from ground_sim.station.dictionary.reference import reference
from ground_sim.station.dictionary.xtce import xtce
from ground_sim.station.listing import FORMS, printable, values_as_text, write_listing
from ground_sim.station.mission import Mission
from ground_sim.station.session import Session


def register(commands: Commands) -> None:
    parser = add_command(
        commands, "decode", _decode, "rebuild the products from a recording, or list its packets",
        "anchorline decode pass/downlink.bin --out products\n"
        "anchorline decode pass/downlink.bin --list csv > packets.csv\n"
        "anchorline decode fjord/downlink.bin coast/downlink.bin --mission mission",
    )  # fmt: skip
    parser.add_argument(
        "downlinks", type=Path, nargs="+", metavar="DOWNLINK", help="a recording, or the folder that --process wrote"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="where the products go; as --mission, if it is a mission's folder or there are several recordings",
    )
    where.add_argument(
        "--mission", type=Path, metavar="DIR", help="add each capture to this folder's index, under the capture's name"
    )
    parser.add_argument(
        "--list", nargs="?", const="text", choices=FORMS, help="print every whole packet (default: text)"
    )

    parser = add_command(
        commands, "station", _station, "receive telemetry and send queued commands during a pass",
        "anchorline station --config payload.toml --out mission --until-idle",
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
        commands, "bridge", _bridge, "join a running payload to a ground system's TCP link, and sign its commands",
        "anchorline dictionary --yamcs yamcs\nanchorline bridge --config payload.toml --out mission",
    )  # fmt: skip
    options.add_link(parser)
    _add_listen(parser, "where the ground system connects; whoever can, can command")
    parser.add_argument("--out", type=Path, metavar="DIR", help="also be a station: record, acknowledge and ask again")
    parser.add_argument(
        "--time",
        choices=("cuc", "cds"),
        default="cuc",
        help="cuc is GPS time, for Yamcs; cds is as sent (default: cuc)",
    )
    parser.add_argument("--seconds", type=between(0), metavar="S", help="leave after so long")

    parser = add_command(
        commands, "sensor", _sensor, "replay a cube to a running payload, as a camera",
        "anchorline sensor scene.hdr --frames tcp://127.0.0.1:5570 --fps 22",
        usage="CUBE [--config FILE | --frames ENDPOINT] [--fps N]",
    )  # fmt: skip
    options.add_cube(parser)
    parser.add_argument("--config", type=Path, metavar="FILE", help="the payload's own TOML file, for the endpoint")
    parser.add_argument("--frames", metavar="ENDPOINT", help=f"default: {DEFAULT_ENDPOINTS['frames']}")
    parser.add_argument(
        "--fps", type=between(0.01, 1e6), metavar="N", help="lines a second, never waiting (default: lose nothing)"
    )
    parser.add_argument("--captures", type=between(1, 10**6, int), default=1, metavar="N", help="send it so many times")
    options.add_camera(parser)
    options.add_cube_reading(parser)

    parser = add_command(
        commands, "calibration", _calibration, "make a calibration file from HYPSO's published tables",
        "anchorline calibration radiometric.csv smile.csv destriping.csv --out hypso1.npz",
    )  # fmt: skip
    parser.add_argument(
        "tables", type=Path, nargs="+", metavar="TABLE", help="radiometric, smile, destriping: as .npz, .npy or CSV"
    )
    parser.add_argument("--out", type=Path, metavar="FILE", required=True, help="the .npz file to write")
    parser.add_argument(
        "--bin-factor", type=between(1, 4096, int), metavar="N",
        help="samples summed in a band (default: 9, or the capture's for full-frame tables)",
    )  # fmt: skip
    parser.add_argument(
        "--camera-order", action="store_true", help="bands from red to blue, for a camera that sends no wavelengths"
    )
    parser.add_argument(
        "--like", type=Path, metavar="CUBE",
        help="crop and bin full-frame tables for this HYPSO capture: its folder, capture_config.ini or L1A;"
        " other tables are resized to this cube, for --instrument",
    )  # fmt: skip

    parser = add_command(
        commands, "dictionary", _dictionary, "write the dictionary of commands and telemetry; by default, print it",
        "anchorline dictionary --xtce anchorline.xml",
    )  # fmt: skip
    parser.add_argument("--xtce", type=Path, metavar="FILE", help="as XTCE, of the packets as the payload sends them")
    parser.add_argument("--yamcs", type=Path, metavar="DIR", help="as a whole Yamcs configuration, for `bridge`")
    _add_listen(parser, "with --yamcs: where the bridge listens")
    parser.add_argument(
        "--http-port", type=between(1, 65_535, int), default=yamcs.DEFAULT_HTTP_PORT, metavar="N",
        help="with --yamcs: of its web pages, on loopback (default: %(default)s)",
    )  # fmt: skip
    parser.add_argument("--markdown", type=Path, metavar="FILE", help="as the reference page")


def _add_listen(parser: Parser, meaning: str) -> None:
    parser.add_argument(
        "--listen",
        type=_address,
        default=DEFAULT_ADDRESS,
        metavar="[HOST:]PORT",
        help=f"{meaning} (default: %(default)s)",
    )


def _address(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:tcp://)?(?:\[?([\w.:-]*?)\]?:)?(\d{1,5})", text.strip())
    if not match or not 0 < int(match[2]) < 2**16:
        raise ArgumentTypeError(f"{text!r} is not a port, or HOST:PORT")
    return match[1] or "127.0.0.1", int(match[2])


def _decode(arguments: Arguments) -> None:
    paths, out = [path / "downlink.bin" if path.is_dir() else path for path in arguments.downlinks], arguments.out
    is_a_mission = out and (out / record.NAME).exists() and paths[0].parent.resolve() != out.resolve()
    if mission := arguments.mission or (out if is_a_mission or len(paths) > 1 else None):
        if arguments.list:
            raise InputError("--list cannot go with a mission's folder: list each recording by itself")
        for line in add_recordings(mission, paths):
            print(line)
    elif not out and not arguments.list:
        raise InputError("decode needs --out, --mission or --list")
    elif len(paths) > 1:
        raise InputError("--list takes one recording: join several with cat")
    else:
        arguments.downlink = paths[0]
        _decode_one(arguments)


def _decode_one(arguments: Arguments) -> None:
    started, mission = time.monotonic(), Mission()
    packets = mission.read(arguments.downlink)
    if (first := next(packets, None)) is None:
        raise InputError(f"{arguments.downlink} holds no whole packet in its {mission.size:,} bytes")
    if arguments.list:
        write_listing(itertools.chain([first], packets), arguments.list, sys.stdout)
        print(values_as_text(mission.link_report()), file=sys.stderr)
    for _ in packets:
        pass
    if not arguments.out:
        return
    captures, lines = mission.captures(), []
    if not (captures or mission.extract_packets or any(run.single("model") for run in mission.runs.values())):
        raise InputError(
            f"{arguments.downlink} holds {mission.counts.packets:,} packets, but no part of a map: --list shows them"
        )
    with results_folder(arguments.out, keep=[arguments.downlink]) as folder:
        reports = write_mission(folder, mission, started)
        if mission.extract_packets:
            newest = (captures[-1][0].store, captures[-1][0].capture) if captures else None
            lines = write_extracts(folder, arguments.downlink, newest)
    if reports and not arguments.list:
        show(reports[-1], arguments.out)
        if len(reports) > 1:
            print(f"That is the newest of {len(reports)} captures; the others are in folders beside it.")
    for line in lines:
        print(printable(line), file=sys.stderr if arguments.list else sys.stdout)


def _station(arguments: Arguments) -> None:
    link = options.link_from(arguments, with_key=not arguments.listen_only)
    Console(link, arguments.out).run(arguments.seconds, arguments.until_idle, arguments.timeout)


def _bridge(arguments: Arguments) -> None:
    link, (host, port) = options.link_from(arguments), arguments.listen
    with closing(Bridge((host, port), arguments.time == "cds", print, arguments.out)) as bridge:
        print(f"bridging {link.telemetry} to {host}:{port}")
        if not host.startswith(("127.", "::1", "localhost")):
            print(f"note: whoever can reach {host}:{port} can command the payload", file=sys.stderr)
        if arguments.out:
            Console(link, arguments.out, bridge.turn).run(arguments.seconds, until_idle=False, timeout=None)
            return
        deadline = time.monotonic() + (math.inf if arguments.seconds is None else arguments.seconds)
        with closing(Session(link)) as session, suppress(KeyboardInterrupt):
            session.recovery.is_wanted = False  # nothing is kept here
            while time.monotonic() < deadline:
                bridge.turn(session, session.turn())
                session.mission.runs.clear()


def _sensor(arguments: Arguments) -> None:
    cube = options.as_the_camera_sees(in_suitable_units(options.cube_from(arguments), None, False), arguments)
    endpoint = options.endpoint_from(arguments, "frames")
    print(f"sending to {endpoint}" + ("" if arguments.fps else ", as fast as a payload there accepts"))
    dropped = sensor.replay(cube, endpoint, arguments.fps, arguments.captures)
    print(f"sent {arguments.captures * cube.shape[0] - dropped} lines, dropped {dropped}")


def _calibration_like(tables: hypso_tables.Tables, like: Path | None, bin_factor: int | None) -> Calibration:
    if not hypso_tables.needs_a_window(tables):
        calibration = hypso_tables.calibration_of(tables, bin_factor or hypso_tables.USUAL_BIN_FACTOR)
        return resized(calibration, *open_cube(like).shape[1:]) if like else calibration
    if not like:
        raise InputError(
            "full-frame tables are cropped and binned for a capture:"
            " give --like its folder, its capture_config.ini or its L1A"
        )
    window = window_of(like)
    if bin_factor not in (None, window.bin_factor):
        raise InputError(f"--bin-factor is {bin_factor}, and {like} has {window.bin_factor}: leave it out")
    return hypso_tables.calibration_of(hypso_tables.cut_to(tables, window), window.bin_factor)


def _calibration(arguments: Arguments) -> None:
    calibration = _calibration_like(hypso_tables.read_tables(arguments.tables), arguments.like, arguments.bin_factor)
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
    files = {arguments.xtce: xtce(), arguments.markdown: reference().encode()}
    if arguments.yamcs:
        if (arguments.yamcs / "etc").exists():
            raise InputError(f"{arguments.yamcs} holds a configuration already: give a new folder")
        made = yamcs.configuration(arguments.listen, arguments.http_port)
        files |= {arguments.yamcs / name: content for name, content in made.items()}
    files.pop(None, None)
    for path, content in files.items():
        try:
            if path not in (arguments.xtce, arguments.markdown):
                path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error
    if arguments.yamcs:
        print(f"start Yamcs in {arguments.yamcs}, and open http://127.0.0.1:{arguments.http_port}")
    if not files:
        print(reference(), end="")

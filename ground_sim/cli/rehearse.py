"""`anchorline rehearse`."""

import json
import time
from collections.abc import Iterator
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_NAME_LENGTH
from flight_app.inputs.files import read_rules
from ground_sim.cli import options
from ground_sim.cli.display import progress
from ground_sim.cli.options import Arguments, Commands, add_command, between
from ground_sim.inputs import indian_pines, open_cube, open_truth
from ground_sim.results.folder import set_aside_whole
from ground_sim.simulation.account import Account
from ground_sim.simulation.day import Scene
from ground_sim.simulation.radio import Airwaves
from ground_sim.simulation.rehearsal import Plan, rehearse


def register(commands: Commands) -> None:
    parser = add_command(
        commands, "rehearse", _rehearse, "fly a day of captures, short passes and power cycles, on a small disk",
        "anchorline rehearse\nanchorline rehearse coast.hdr fjord.nc --rules rules.txt --captures 12 --disk 4",
    )  # fmt: skip
    parser.add_argument("cubes", type=Path, nargs="*", metavar="CUBE", help="flown in turn (default: Indian Pines)")
    options.add_out(parser, "out/rehearsal")
    rules = parser.add_mutually_exclusive_group()
    options.add_rules(rules)
    rules.add_argument("--no-rules", action="store_true", help="in place of the rehearsal's own four")
    parser.add_argument(
        "--light",
        choices=("sky", "mild"),
        default="sky",
        help="sky has a sun up to 75° from the zenith, a view up to 55° off nadir and thick haze; mild changes the"
        " exposure and adds a little haze (default: sky)",
    )
    for flag, kind, default, meaning in (
        ("--captures", between(1, 1000, int), Plan.captures, "to take, in changing light, and some under cloud"),
        ("--disk", between(1, 1000, int), Plan.disk, "cubes that the disk holds"),
        ("--passes", between(1, 1000, int), Plan.passes, "spread over the day; more follow if need be"),
        ("--power-cycles", between(0, 1000, int), Plan.power_cycles, "each loses the clock"),
        ("--pass-seconds", between(5, 3600), Plan.pass_seconds, "the length of a pass"),
        ("--rate", between(2400, 10**7), Airwaves.rate, "of the radio, in bit/s each way"),
        ("--round-trip", between(0, 10), Airwaves.round_trip, "of the radio, in seconds"),
        ("--loss", between(0, 0.5), Airwaves.loss, "share of packets lost, each way"),
        ("--speed", between(1, 100), Plan.speed, "passes run so many times faster than real time"),
        ("--seed", between(0, 10**6, int), Plan.seed, "of the weather, the light and the losses"),
    ):
        parser.add_argument(flag, type=kind, default=default, metavar="N", help=f"{meaning} (default: {default:g})")


def _scenes(paths: list[Path]) -> list[Scene]:
    if not paths:
        print(indian_pines.CREDIT)
        cube_path, truth_path = indian_pines.paths()
        cube = open_cube(cube_path)
        cube.capture["place"] = indian_pines.PLACE
        return [Scene("Indian Pines", cube, open_truth(truth_path, cube).classes, indian_pines.CLASS_NAMES)]
    cubes = [open_cube(path) for path in paths]
    return [
        Scene(cube.metadata.name or path.stem[:MAX_NAME_LENGTH], cube) for path, cube in zip(paths, cubes, strict=True)
    ]


def _rehearse(arguments: Arguments) -> None:
    tell, out = progress(time.monotonic()), arguments.out
    rules = () if arguments.no_rules else read_rules(arguments.rules) if arguments.rules else Plan.rules
    sizes = {name: getattr(arguments, name) for name in ("captures", "disk", "passes", "power_cycles", "pass_seconds")}
    airwaves = Airwaves(arguments.rate, arguments.round_trip, arguments.loss)
    plan = Plan(
        **sizes,
        real_skies=arguments.light == "sky",
        speed=arguments.speed,
        airwaves=airwaves,
        rules=rules,
        seed=arguments.seed,
    )
    scenes = _scenes(arguments.cubes)
    if (out / "station.log").exists():
        set_aside_whole(out)
    elif any((out / name).exists() for name in ("downlink.bin", "report.json", "index.html")):
        raise InputError(f"{out} holds the results of another command: give the rehearsal a folder of its own")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {out} as the output folder: {error.strerror}") from error
    account = rehearse(scenes, plan, out, tell)
    (out / "account.json").write_text(json.dumps(account, indent=1) + "\n")
    _show(account, out)


def _lessons(account: Account) -> Iterator[str]:
    for name, surprise in account["surprises"].items():
        if (lesson := surprise["lesson"]).get("model"):
            later = [each for each in surprise["captures"] if each["pixels_of_its_class"]]
            found = f", and found it in capture {later[0]['capture']}" if later else ""
            yield f"{name} from {lesson['labels']} labels of capture {lesson['capture']}{found}"


def _show(account: Account, out: Path) -> None:
    cloudy, deleted = set(account["cloudy"]), set(account["deleted"])
    unaccounted = deleted - {each["capture"] for each in account["deletions"] if not each["lacks"]}
    rows = {
        "taken": f"{account['taken']} captures: {len(cloudy)} under cloud, {len(account['poor_fit'])} with a poor fit,"
        f" {account['refused']} refused",
        "learned": "; ".join(_lessons(account)) or "nothing: no surprise was asked about",
        "kept": f"{len(account['kept'])} cubes; {len(deleted)} went, {len(cloudy & deleted)} of them cloudy",
        "deleted": f"{len(deleted) - len(unaccounted)} by rule or command, with all that they waited for on the ground"
        + f"; not accounted for: {', '.join(map(str, sorted(unaccounted)))}" * bool(unaccounted),
        "delivered": f"{len(account['delivered'])} captures, exact and within their budgets;"
        f" {len(account['undelivered'])} are not on the ground",
        "lost": f"{account['refused'] + len(account['lost'])} captures, and {account['events_lost']} of"
        f" {account['events']} events, over {account['power_cycles']} power cycles",
        "link": f"{account['bytes_down']:,} bytes down and {account['bytes_up']:,} up, in {account['passes']} passes",
        "index": out / "index.html",
        "spectra": f"{account['extract_pixels']:,} pixels of {account['extracts']} captures came down, in"
        f" {account['extract_bytes']:,} bytes; their whole cubes would have taken {account['extract_cube_bytes']:,}",
    }
    print()
    for name, text in rows.items():
        print(f"{name:<11}{text}")

"""Options that several commands share, and what they turn into."""

import argparse
import math
import re
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from flight_app.base.errors import InputError
from flight_app.classifier.common.streams import ArraySource
from flight_app.classifier.model.file import load_model
from flight_app.classifier.sensor.observation import observe
from flight_app.classifier.settings import FEATURES, SOLVES, Settings
from flight_app.inputs.files import read_calibration, read_model, read_rules
from flight_app.inputs.raw import INTERLEAVES
from flight_app.inputs.units import as_stored, in_suitable_units
from flight_app.payload.config import DEFAULT_ENDPOINTS, check_endpoint, load_config, read_key
from flight_app.protocol.frames import SAMPLE_TYPES
from flight_app.protocol.packets import DEFAULT_PACKET_BYTES
from ground_sim.inputs import Cube, Geometry, open_cube, open_truth
from ground_sim.inputs.axes import parse_axes
from ground_sim.inputs.labels import data_mask, is_label_file, read_labels
from ground_sim.inputs.made_for import mark_of, notes_on_other_cubes
from ground_sim.inputs.method import Method
from ground_sim.inputs.truth import Truth
from ground_sim.results.next_steps import LocalRun
from ground_sim.simulation.instrument import through_instrument
from ground_sim.simulation.light import in_new_light
from ground_sim.simulation.noise import Noise
from ground_sim.simulation.sky import Sky, parse_sky, under_sky
from ground_sim.studies.evaluation.presets import PRESETS, PaperParameters

if TYPE_CHECKING:
    from ground_sim.station.session import Link

Commands = Any  # argparse keeps the class of its subparsers private
Arguments = argparse.Namespace
NOISE_OPTIONS = ("gaussian", "impulse", "poisson", "dead_columns", "shift", "noise_seed")
CAMERA_OPTIONS = (*NOISE_OPTIONS, "light", "instrument")
_CAPTURE_OPTIONS = ("exposure", "sun_zenith", "saturation")
_SETTINGS = ("features", "solve", "seed")
_GEOMETRY_OPTIONS = ("shape", "dtype", "interleave", "byte_order", "header_bytes")


class Parser(argparse.ArgumentParser):
    def __init__(self, example: str, **options: Any) -> None:
        examples = "".join(f"\n  {line}" for line in example.splitlines())
        # Abbreviations would become part of the interface, and a new flag could break them.
        super().__init__(
            epilog=f"example:{examples}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            **options,
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def add_command(
    commands: Commands, name: str, run: Callable[[Arguments], None], purpose: str, example: str, usage: str = ""
) -> Parser:
    """`usage` gives the usual arguments of a command that has too many to list there."""
    parser: Parser = commands.add_parser(
        name,
        help=purpose,
        description=f"{purpose[0].upper()}{purpose[1:]}.",
        example=example,
        usage=f"%(prog)s {usage} [OPTION ...]" if usage else None,
    )
    parser.set_defaults(run=run)
    return parser


def between(least: float, most: float = math.inf, kind: type = float) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        if not (least <= (value := kind(text)) <= most and math.isfinite(value)):
            raise argparse.ArgumentTypeError(f"{text} is not from {least:g} to {most:g}")
        return value

    return number


def add_out(parser: Parser, default: str | None = None) -> None:
    where = f" (default: {default})" if default else ""
    parser.add_argument(
        "--out", type=Path, metavar="DIR", required=not default, default=default, help=f"where the results go{where}"
    )


def add_cube(parser: Parser, default: str | None = None, *, many: bool = False) -> None:
    formats = "a file or a product's folder; docs/cubes.md lists the formats" + (
        f" (default: {default})" if default else ""
    )
    parser.add_argument(
        "cube", type=Path, metavar="CUBE", nargs="+" if many else "?" if default else None, help=formats
    )


def add_cube_reading(parser: Parser) -> None:
    """Few cubes need these. The help shows groups in the order in which they are added, so add them late."""
    group = parser.add_argument_group("reading the cube", "Most files need none of these.")
    group.add_argument("--variable", metavar="NAME", help="which array, in a file that holds several")
    group.add_argument("--axes", metavar="ORDER", help="of an array whose file does not say, such as band,line,sample")
    group.add_argument("--stored-values", action="store_true", help="do not apply the file's gains and offsets")
    group.add_argument("--shape", metavar="LxSxB", help="lines, samples and bands of a file without a header")
    group.add_argument(
        "--dtype", choices=SAMPLE_TYPES, metavar="TYPE", help="its sample type, such as uint16 or float32"
    )
    group.add_argument("--interleave", type=str.lower, choices=INTERLEAVES, help="its order of samples (default: bip)")
    group.add_argument("--byte-order", choices=("little", "big"), help="its byte order (default: little)")
    group.add_argument("--header-bytes", type=between(0, 2**40, int), metavar="N", help="bytes to skip at its start")
    group = parser.add_argument_group("the capture", "These overrule what the file says.")
    group.add_argument("--exposure", type=between(1e-6, 1e7), metavar="MS", help="of one line")
    group.add_argument("--sun-zenith", type=between(0, 180), metavar="DEGREES", help="the sun's angle from the zenith")
    group.add_argument("--saturation", type=between(1e-30, 1e30), metavar="COUNTS", help="where the camera clips")


def cube_from(arguments: Arguments, path: Path | None = None) -> Cube:
    """`path` is one of several cubes."""
    geometry = None
    if any(getattr(arguments, name) is not None for name in _GEOMETRY_OPTIONS):
        sizes = re.fullmatch(r"(\d{1,9})\D(\d{1,9})\D(\d{1,9})", (arguments.shape or "").replace(" ", ""))
        if not sizes or not arguments.dtype:
            raise InputError("a file without a header needs --shape LINESxSAMPLESxBANDS and --dtype")
        dtype = np.dtype(arguments.dtype).newbyteorder(">" if arguments.byte_order == "big" else "<")
        shape = int(sizes[1]), int(sizes[2]), int(sizes[3])
        geometry = Geometry(shape, dtype, arguments.interleave or "bip", arguments.header_bytes or 0)
    cube = open_cube(
        path or arguments.cube, arguments.variable, geometry, arguments.axes and parse_axes(arguments.axes)
    )
    given = {name: value for name in _CAPTURE_OPTIONS if (value := getattr(arguments, name)) is not None}
    return replace(as_stored(cube) if arguments.stored_values else cube, capture=cube.capture | given)


def require_one_for_each(cubes: list[Path], files: list[Path], flag: str, kind: str) -> None:
    if len(cubes) != len(files):
        raise InputError(
            f"{flag} needs one file for each cube, in the same order: it has {len(files)}, for {len(cubes)}"
        )
    if missing := [(cube, file) for cube, file in zip(cubes, files, strict=True) if not file.exists()]:
        (cube, file), others = missing[0], len(missing) - 1
        raise InputError(f"{file}, the {kind} of {cube}, does not exist" + f", nor do {others} more" * bool(others))


def repeat(arguments: Arguments, names: tuple[str, ...]) -> list[str]:
    """Those options again, for a child process."""
    return [f"--{name.replace('_', '-')}={value}" for name in names if (value := getattr(arguments, name)) is not None]


def repeat_cube(arguments: Arguments, cube: Cube) -> list[str]:
    """So that a child process opens it just as it is here."""
    options = repeat(arguments, ("variable", "axes", *_GEOMETRY_OPTIONS, *_CAPTURE_OPTIONS))
    return [*options, *([] if cube.gains else ["--stored-values"]), str(arguments.cube.absolute())]


def local_run(arguments: Arguments, cube: Cube) -> LocalRun:
    """For the report's next command, which must read the cube and treat it as this run did."""
    again = repeat(arguments, ("variable", "axes", *_GEOMETRY_OPTIONS, *_CAPTURE_OPTIONS, "theta"))
    again += ["--stored-values"] * arguments.stored_values
    again += repeat(arguments, tuple(n for n in _SETTINGS if getattr(arguments, n) != getattr(Settings, n)))
    again += [f"--{name}={path.absolute()}" for name in ("calibration", "rules") if (path := getattr(arguments, name))]
    path, out, model = (
        arguments.cube.absolute(),
        arguments.out.resolve(),
        arguments.model or arguments.extend,
    )
    return LocalRun(path, out, mark_of(path, cube), tuple(again), model and model.absolute())


def add_label_file(parser: Any) -> None:
    parser.add_argument(
        "--class-field", metavar="NAME", help="the label file's column or attribute that holds the class"
    )
    parser.add_argument("--layer", metavar="NAME", help="which layer, in a GIS file that has several")
    parser.add_argument("--encoding", metavar="NAME", help="of a label file that is not Unicode, such as cp1251")


def add_rules(parser: Any) -> None:
    parser.add_argument(
        "--rules",
        type=Path,
        metavar="FILE",
        help="judge by these rules, one a line, such as: more than 60 %% Cloud: low priority, cube may go",
    )


def add_truth_variable(parser: Any) -> None:
    parser.add_argument("--truth-variable", metavar="NAME", help="which array, in a truth file that holds several")


def add_truth_file(parser: Any) -> None:
    """All that `truth_from` reads."""
    add_label_file(parser)
    parser.add_argument("--truth-layer", metavar="NAME", help="the truth's layer, if there are labels too")
    parser.add_argument("--truth-field", metavar="NAME", help="the truth's attribute, if it is not --class-field")
    add_truth_variable(parser)


def add_usual_method(parser: Parser) -> None:
    """The few options that most people need. They stand first in the help."""
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--labels",
        type=Path,
        metavar="FILE",
        help="learn a model from these labels: a CSV of line, sample and class, or a GIS file",
    )
    source.add_argument("--model", type=Path, metavar="FILE", help="classify with the model.bin of an earlier run")
    parser.add_argument(
        "--truth",
        type=Path,
        metavar="FILE",
        help="score the map against this raster or GIS file; without --model or --labels, it also labels the anchors",
    )
    add_rules(parser)


def add_method(parser: Parser) -> None:
    group = parser.add_argument_group("labelling and learning")
    group.add_argument(
        "--anchors",
        type=int,
        default=Settings.anchors,
        metavar="M",
        help="pixels to propose for labelling (default: %(default)s)",
    )
    group.add_argument(
        "--classes", type=int, metavar="C", help="clusters to find, without labels (default: chosen from the data)"
    )
    group.add_argument(
        "--ask",
        type=int,
        default=0,
        metavar="M",
        help="after the map, propose M more pixels to label, where it is least sure",
    )
    group.add_argument(
        "--extend", type=Path, metavar="MODEL", help="with --labels or --truth: add them to this model.bin"
    )
    group.add_argument(
        "--rounds",
        type=int,
        default=1,
        metavar="R",
        help="with --truth: ask for the anchors in R rounds, each where the last map was least sure",
    )
    group = parser.add_argument_group("processing")
    group.add_argument(
        "--calibration", type=Path, metavar="FILE", help="the camera's gain, offset and smile, as an .npz file"
    )
    group.add_argument(
        "--solve",
        choices=SOLVES,
        default=Settings.solve,
        help="fast propagates labels only where the nearest anchor leaves doubt; whole does it for every pixel"
        " (default: %(default)s)",
    )
    group.add_argument(
        "--features",
        choices=FEATURES,
        default=Settings.features,
        help="context smooths within fields; pixel uses each spectrum alone; pca is the paper's (default: auto)",
    )
    group.add_argument(
        "--theta", type=int, metavar="N", help=f"pixels that are classified together (default: {Settings.theta})"
    )
    group.add_argument(
        "--seed", type=int, default=Settings.seed, metavar="S", help="the same seed gives the same map (default: 0)"
    )
    add_truth_file(parser.add_argument_group("reading labels and truths"))


def _method_from(arguments: Arguments, cube: Cube) -> Method:
    theta = Settings.theta if arguments.theta is None else arguments.theta
    settings = Settings(
        arguments.anchors,
        arguments.classes,
        arguments.features,
        theta,
        arguments.seed,
        arguments.ask,
        arguments.rounds,
        arguments.solve,
    )
    if (arguments.class_field or arguments.layer) and not (arguments.labels or arguments.truth):
        raise InputError("--class-field and --layer choose within --labels or --truth")
    if (arguments.truth_field or arguments.truth_layer) and not arguments.truth:
        raise InputError("--truth-field and --truth-layer choose within --truth")
    is_one_file = arguments.labels and arguments.truth and arguments.labels.resolve() == arguments.truth.resolve()
    if is_one_file and arguments.truth_layer in (None, arguments.layer) and not arguments.truth_field:
        raise InputError("--labels and --truth are one file: name two layers of it, with --layer and --truth-layer")
    if arguments.model and (arguments.extend or settings.rounds > 1):
        raise InputError("--model takes no labels, so it cannot go with --extend or --rounds")
    if settings.rounds > 1 and (arguments.labels or not arguments.truth):
        raise InputError("--rounds needs --truth to answer each round; with --labels, give --ask")
    if settings.ask and not (arguments.labels or arguments.truth or arguments.model):
        raise InputError("--ask proposes pixels after a class map, so it needs --labels, --truth or --model")
    if arguments.extend and not (arguments.labels or arguments.truth):
        raise InputError("--extend adds labels to a model, so it needs --labels or --truth")
    model = arguments.model or arguments.extend
    calibration = read_calibration(arguments.calibration) if arguments.calibration else None
    method = Method(
        settings,
        model=read_model(model, observe(ArraySource(cube), cube.metadata, calibration)) if model else None,
        calibration=calibration,
        truth_only_scores=bool(arguments.model),
        rules=read_rules(arguments.rules) if arguments.rules else (),
    )
    if arguments.labels:
        how = arguments.encoding, cube.georeference, arguments.class_field, arguments.layer
        labels = read_labels(arguments.labels, cube.shape[:2], *how, has_data=lambda: data_mask(cube))
        notes = notes_on_other_cubes(arguments.labels, arguments.cube, cube)
        method = replace(method, labels=replace(labels, notes=(*labels.notes, *notes)))
    return method.with_truth(truth_from(arguments, arguments.truth, cube)) if arguments.truth else method


def truth_from(arguments: Arguments, path: Path, cube: Cube) -> Truth:
    """Beside --labels, --layer is theirs alone, and --class-field holds for a truth of the same kind too."""
    has_labels = bool(getattr(arguments, "labels", None))
    field = arguments.truth_field or (arguments.class_field if not has_labels or is_label_file(path) else None)
    layer = arguments.truth_layer or (None if has_labels else arguments.layer)
    try:
        return open_truth(
            path, cube, arguments.truth_variable, encoding=arguments.encoding, class_field=field, layer=layer
        )
    except InputError as error:
        if not has_labels:
            raise
        raise InputError(
            str(error).replace("--layer", "--truth-layer").replace("--class-field", "--truth-field")
        ) from error


def cube_and_method_from(arguments: Arguments) -> tuple[Cube, Method]:
    method = _method_from(arguments, cube := cube_from(arguments))
    model = load_model(method.model) if method.model and cube.gains else None
    return in_suitable_units(cube, model, method.calibration is not None), method


def add_paper(parser: Parser) -> Any:
    """Returns their group."""
    group = parser.add_argument_group("the paper's method", "Defaults are those published for Indian Pines.")
    group.add_argument("--preset", choices=PRESETS, help="the parameters published for that scene")
    group.add_argument("--dimensions", type=between(1, 1024, int), metavar="D", help="d: principal components kept")
    group.add_argument("--sigma2", type=between(1e-12), metavar="X", help="σ²: bandwidth, with each band standardised")
    group.add_argument("--neighbours", type=between(1, 10**6, int), metavar="K", help="k: edges kept for each pixel")
    group.add_argument("--alpha", type=between(0, 0.999999), metavar="X", help="α: weight of the graph in stage two")
    group.add_argument("--beta", type=between(1e-12), metavar="X", help="β: weight of the rank constraint, at first")
    group.add_argument(
        "--links", type=between(1, 1000, int), metavar="H", help="h: edges for each anchor in clustering"
    )
    group.add_argument(
        "--random-anchors", action="store_true", default=None, help="pick the anchors at random, and not by k-means"
    )
    return group


def paper_options(arguments: Arguments) -> dict[str, Any]:
    given = {field.name: getattr(arguments, field.name) for field in fields(PaperParameters)}
    return {name: value for name, value in given.items() if value is not None}


def paper_from(arguments: Arguments) -> PaperParameters:
    return replace(PRESETS[arguments.preset or "indian-pines"].parameters, **paper_options(arguments))


def _light(text: str) -> int | Sky:
    try:
        return parse_sky(text) if re.search("[:=]", text) else between(0, 2**32 - 1, int)(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def add_camera(parser: Parser) -> None:
    group = parser.add_argument_group("the simulated camera")
    group.add_argument(
        "--light",
        type=_light,
        metavar="LIGHT",
        help="a seed, such as 7, draws another exposure and a little haze; sky:7 draws a real sky, with the sun up to"
        " 75° from the zenith, a view up to 55° off nadir and thick haze; sun=70,view=40,haze=0.5 states one",
    )
    group.add_argument(
        "--instrument", type=Path, metavar="FILE", help="lay this calibration's gain, offset and smile over the cube"
    )
    group = parser.add_argument_group("sensor faults", "P is a share from 0 to 1.")
    for flag, effect in (
        ("--gaussian", "of pixels, with Gaussian noise of 5 %% of each band's range"),
        ("--impulse", "of pixels, wholly black or white"),
        ("--poisson", "of pixels, with shot noise"),
        ("--dead-columns", "of columns, black"),
    ):
        group.add_argument(flag, type=between(0, 1), default=0.0, metavar="P", help=effect)
    group.add_argument(
        "--shift", type=between(0, 10**5, int), default=0, metavar="N", help="roll each line by up to N samples"
    )
    group.add_argument(
        "--noise-seed", type=between(0, 2**32 - 1, int), default=0, metavar="S", help="seed of these faults"
    )


def noise_from(arguments: Arguments) -> Noise:
    return Noise(*(getattr(arguments, name) for name in NOISE_OPTIONS))


def as_the_camera_sees(cube: Cube, arguments: Arguments) -> Cube:
    if isinstance(arguments.light, Sky):
        cube = under_sky(cube, arguments.light)
    elif arguments.light is not None:
        cube = in_new_light(cube, arguments.light)
    if arguments.instrument:
        cube = through_instrument(cube, read_calibration(arguments.instrument))
    return noise_from(arguments).spoil(cube)


def add_link(parser: Parser) -> None:
    group = parser.add_argument_group("reaching the payload")
    group.add_argument("--config", type=Path, metavar="FILE", help="the payload's own TOML file, for all of these")
    for name in ("telemetry", "commands"):
        group.add_argument(f"--{name}", metavar="ENDPOINT", help=f"default: {DEFAULT_ENDPOINTS[name]}")
    group.add_argument("--key", type=Path, metavar="FILE", help="a copy of the payload's command key")


def endpoint_from(arguments: Arguments, name: str) -> str:
    if given := getattr(arguments, name):
        return check_endpoint(f"--{name}", given)
    bound = getattr(load_config(arguments.config), name) if arguments.config else DEFAULT_ENDPOINTS[name]
    return re.sub(r"^tcp://(\*|0\.0\.0\.0):", "tcp://127.0.0.1:", bound)


def link_from(arguments: Arguments, with_key: bool = True) -> "Link":
    from ground_sim.station.session import Link  # ZeroMQ is slow to load, and most commands have no link

    config = load_config(arguments.config) if arguments.config else None
    key_file = arguments.key or (config.key_file if config else None)
    if with_key and not key_file:
        raise InputError("commands are signed: give --key or --config")
    endpoints = endpoint_from(arguments, "telemetry"), endpoint_from(arguments, "commands")
    return Link(
        *endpoints,
        read_key(key_file) if with_key and key_file else None,
        config.packet_bytes if config else DEFAULT_PACKET_BYTES,
    )

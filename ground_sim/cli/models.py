"""`anchorline train` and `anchorline edit-model`."""

import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.files import replace_file
from flight_app.classifier.common.streams import ArraySource
from flight_app.classifier.model.file import dump_model, load_model
from flight_app.classifier.sensor.calibration import Calibration
from flight_app.classifier.sensor.observation import Observation, observe
from flight_app.classifier.settings import FEATURES, Settings
from flight_app.inputs.files import read_calibration, read_model
from flight_app.inputs.units import in_suitable_units
from ground_sim.cli import options
from ground_sim.cli.display import progress
from ground_sim.cli.options import Arguments, Commands, add_command
from ground_sim.inputs import model_summary, open_truth
from ground_sim.inputs.made_for import notes_on_other_cubes
from ground_sim.results.folder import results_folder
from ground_sim.results.legend import Legend, short_names
from ground_sim.station.listing import printable
from ground_sim.training.editing import edited

if TYPE_CHECKING:
    from ground_sim.training.lessons import Lesson
    from ground_sim.training.train import Trained

_CONFUSED = 0.02  # of a class's examples
_MOST_PAIRS = 8


def register(commands: Commands) -> None:
    parser = add_command(
        commands, "train", _train, "learn one model from the labels of many captures",
        "anchorline train may.hdr june.hdr july.hdr --labels may.tif june.gpkg july.csv --out trained",
        usage="CUBE... --labels FILE... --out DIR",
    )  # fmt: skip
    options.add_cube(parser, many=True)
    parser.add_argument(
        "--labels",
        type=Path,
        nargs="+",
        required=True,
        metavar="FILE",
        help="one for each cube, in the same order: a raster, points or polygons",
    )
    options.add_out(parser)
    parser.add_argument("--calibration", type=Path, metavar="FILE", help="the camera's gain, offset and smile")
    parser.add_argument(
        "--features",
        choices=FEATURES,
        default=Settings.features,
        help="context smooths within fields; pixel uses each spectrum alone; pca is the paper's (default: auto)",
    )
    parser.add_argument(
        "--seed", type=int, default=Settings.seed, metavar="S", help="the same seed gives the same model (default: 0)"
    )
    options.add_label_file(group := parser.add_argument_group("reading the labels"))
    options.add_truth_variable(group)
    options.add_cube_reading(parser)

    parser = add_command(
        commands, "edit-model", _edit_model, "rename, merge or drop a model's classes",
        "anchorline edit-model model.bin --rename Ocean Sea --drop Shadow --out edited.bin",
    )  # fmt: skip
    parser.add_argument("model", type=Path, metavar="MODEL", help="a model.bin; it is left as it is")
    parser.add_argument(
        "--rename",
        nargs=2,
        action="append",
        default=[],
        metavar=("OLD", "NEW"),
        help="OLD is a class's name or number; if NEW is another class's name, the two are merged",
    )
    parser.add_argument("--drop", action="append", default=[], metavar="NAME", help="forget this class")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="a new file, for the edited model")


def _train(arguments: Arguments) -> None:
    from ground_sim.training.train import train  # scikit-learn is slow to load

    options.require_one_for_each(arguments.cube, arguments.labels, "--labels", "label file")
    settings, legend = Settings(features=arguments.features, seed=arguments.seed), Legend()
    say = progress(time.monotonic())

    def tell(text: str) -> None:
        say(printable(text))

    with results_folder(arguments.out) as folder:
        lessons = []
        for lesson in _lessons(arguments, legend):
            tell(f"{lesson.name}: {lesson.counts[1:].sum():,} labelled pixels")
            lessons.append(lesson)
        _print_notes(legend.notes)
        trained = train(lessons, legend.model_names, settings, tell)
        (folder / "model.bin").write_bytes(data := dump_model(trained.model))
    lost = [legend.title(number) for number in legend.codes if number not in trained.model.classes]
    _print_notes([*trained.notes, *(f"no pixel of {name} can be used, so the model lacks it" for name in lost)])
    _show(data, arguments.out / "model.bin", _confused_pairs(trained, legend))


def _lessons(arguments: Arguments, legend: Legend) -> Iterator["Lesson"]:
    from ground_sim.training.lessons import Lesson, some_labels
    from ground_sim.training.train import EXAMPLES

    calibration = read_calibration(arguments.calibration) if arguments.calibration else None
    random, share = np.random.default_rng(arguments.seed), max(EXAMPLES // len(arguments.cube), 1)
    how = {name: getattr(arguments, name) for name in ("encoding", "class_field", "layer")}
    names = short_names(arguments.cube), short_names(arguments.labels)
    for path, file, name, file_name in zip(arguments.cube, arguments.labels, *names, strict=True):
        cube = options.cube_from(arguments, path)
        try:
            truth = open_truth(file, cube, arguments.truth_variable, **how)
            observe(ArraySource(cube), cube.metadata, calibration)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        if not (classes := legend.numbered(truth, file_name)).any():
            raise InputError(f"{file} gives no pixel of {name} a class")
        notes = *cube.notes, *truth.notes, *notes_on_other_cubes(file, path, cube)
        _print_notes([f"{name}: {note}" for note in notes])
        counts = np.bincount(classes.ravel(), minlength=256)
        yield Lesson(name, partial(_observe, arguments, path, calibration), some_labels(classes, share, random), counts)


def _observe(arguments: Arguments, path: Path, calibration: Calibration | None) -> Observation:
    cube = in_suitable_units(options.cube_from(arguments, path), None, calibration is not None)
    return observe(ArraySource(cube), cube.metadata, calibration)


def _confused_pairs(trained: "Trained", legend: Legend) -> list[str]:
    """Of examples that were left out in turn."""
    shares = trained.confusion / trained.confusion.sum(axis=1, keepdims=True).clip(1) * (1 - np.eye(256))
    pairs = sorted(np.argwhere(shares >= _CONFUSED).tolist(), key=lambda pair: -shares[tuple(pair)])[:_MOST_PAIRS]
    titles = {number: trained.model.names.get(number, f"class {number}") for number in legend.codes}
    return [f"{shares[one, other]:.0%} of {titles[one]} is taken for {titles[other]}" for one, other in pairs] or [
        f"no class loses {_CONFUSED:.0%} of its examples to another"
    ]


def _edit_model(arguments: Arguments) -> None:
    if not arguments.rename and not arguments.drop:
        raise InputError("give --rename or --drop; `anchorline info` lists a model's classes")
    if arguments.out.exists():
        raise InputError(f"{arguments.out} exists already")
    data = dump_model(edited(load_model(read_model(arguments.model)), arguments.rename, arguments.drop))
    try:
        arguments.out.parent.mkdir(parents=True, exist_ok=True)
        replace_file(arguments.out, data)
    except OSError as error:
        raise InputError(f"cannot write {arguments.out}: {error.strerror}") from error
    if arguments.drop:
        _print_notes(["a dropped class's ground now gets the nearest other class, and need not be novel"])
    _show(data, arguments.out, [])


def _print_notes(notes: list[str]) -> None:
    for note in notes:
        print(printable(f"note: {note}"), file=sys.stderr)


def _show(model: bytes, path: Path, confused: list[str]) -> None:
    rows = [*(("confused", pair) for pair in confused), ("written", str(path))]
    for line in model_summary.in_lines(model_summary.describe(model)) + [f"{name:<13}{text}" for name, text in rows]:
        print(printable(line))

"""The commands that measure: evaluate and bench."""

import json
import shutil
import time
from dataclasses import asdict
from pathlib import Path

from flight_app.base.errors import InputError
from flight_app.classifier.settings import FEATURES
from ground_sim.cli import options
from ground_sim.cli.display import progress
from ground_sim.cli.options import Arguments, Commands, add_command, between
from ground_sim.inputs import indian_pines
from ground_sim.results.folder import results_folder
from ground_sim.results.pairing import Legend
from ground_sim.studies.evaluation.presets import ANCHORS_A_CLASS, PRESETS

TABLES = ("classification", "random", "clustering", "ablation", "noise", "transfer", "sweeps")
SCENES = ("nominal", "wide", "sea", "fine")
HOST_PARTS = ("host", "peers", "paced", "uplink", "training", "scaling", "codec", "extracts", "mission")
BOARD_PARTS = ("board", "process", "models", "coder", "bundle")
PARTS = (*HOST_PARTS, *BOARD_PARTS, "memory")
METHODS = ("flight", "paper", "baselines")


def register(commands: Commands) -> None:
    parser = add_command(
        commands, "evaluate", _evaluate, "make the paper's tables and plots for a cube and its truth",
        "anchorline evaluate --out tables --methods flight baselines\n"
        "anchorline evaluate Salinas_corrected.mat --truth Salinas_gt.mat --preset salinas --out salinas\n"
        "anchorline evaluate --series may.hdr june.hdr july.hdr --truths may.tif june.tif july.tif --out series",
        usage="[CUBE --truth FILE | --series CUBE... --truths FILE...] [--out DIR]",
    )  # fmt: skip
    options.add_cube(parser, default="Indian Pines")
    options.add_out(parser, "out/evaluate")
    parser.add_argument(
        "--truth", type=Path, metavar="FILE", help="ground truth: classes from 1, and 0 where there is none"
    )
    parser.add_argument(
        "--series",
        type=Path,
        nargs="+",
        metavar="CUBE",
        help="in place of one cube: captures by one camera, to score a model of each on the others",
    )
    parser.add_argument(
        "--truths",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="one for each capture of the series, in the same order (default: in each cube's own file)",
    )
    parser.add_argument(
        "--seeds", type=between(1, 1000, int), default=3, metavar="N", help="repeats of each trial (default: 3)"
    )
    parser.add_argument(
        "--tables",
        nargs="+",
        choices=TABLES,
        default=TABLES,
        metavar="NAME",
        help=f"which to make, of {', '.join(TABLES)}",
    )
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS, help="paper takes most of the time")
    parser.add_argument(
        "--per-class",
        nargs="+",
        type=between(1, 1024, int),
        default=ANCHORS_A_CLASS,
        metavar="N",
        help="numbers of anchors for each class to try",
    )
    parser.add_argument("--features", choices=FEATURES, default="auto", help="as for classify")
    parser.add_argument(
        "--theta", type=between(1, 100_000, int), metavar="N", help="pixels that are classified together"
    )
    options.add_truth_file(parser.add_argument_group("reading the truths"))
    options.add_cube_reading(parser)
    options.add_paper(parser)

    parser = add_command(
        commands, "bench", _bench, "measure speed, memory and bytes on synthetic captures",
        "anchorline bench --scenes nominal --parts host peers",
    )  # fmt: skip
    options.add_out(parser, "out/bench")
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=SCENES, help="default: all")
    parser.add_argument(
        "--parts",
        nargs="+",
        choices=PARTS,
        metavar="PART",
        help=f"default: all. On the host: {', '.join(HOST_PARTS)}. With QEMU: {', '.join(BOARD_PARTS)}, memory",
    )
    parser.add_argument(
        "--structure",
        type=Path,
        metavar="MAP",
        help="a class map whose boundaries are laid over the scene `fine` (default: a drawn one)",
    )
    parser.add_argument(
        "--maps",
        type=Path,
        nargs="+",
        default=(),
        metavar="MAP",
        help="class maps for the codec (default: a drawn one)",
    )
    parser.add_argument(
        "--length", type=between(0.01, 6), default=1.0, metavar="X", help="multiplies the captures' number of lines"
    )


def _shown(figure: object) -> str:
    if isinstance(figure, dict):
        return "".join(f"\n    {name:<38}{_shown(value)}" for name, value in figure.items())
    if isinstance(figure, list):
        return ", ".join(map(_shown, figure))
    return f"{figure:,.2f}" if isinstance(figure, float) else f"{figure:,}" if isinstance(figure, int) else str(figure)


def _bench(arguments: Arguments) -> None:
    from ground_sim.studies.bench import cubes, suite

    possible: list[str] = list(HOST_PARTS)
    if shutil.which("qemu-arm"):
        possible += [*BOARD_PARTS, "memory"] if shutil.which("qemu-system-arm") else BOARD_PARTS
    parts = arguments.parts or possible
    cut_by = cubes.read_map(arguments.structure) if arguments.structure else None
    maps = [cubes.read_map(path) for path in arguments.maps]
    print("The captures are synthetic: Indian Pines spectra, mirrored to HYPSO's size, with fresh noise.")
    if not arguments.parts and (left_out := [part for part in PARTS if part not in parts]):
        print(f"Left out: {', '.join(left_out)}. docs/deployment.md says which QEMU and cross compiler they need.")
    figures = {}
    with results_folder(arguments.out) as folder:
        for title, found in suite.run(arguments.scenes, parts, arguments.length, cut_by, maps):
            figures[title] = found
            print(f"\n{title}" + "".join(f"\n  {name:<39} {_shown(value)}" for name, value in found.items()))
        report = {"format": 1, "synthetic": True, "length": arguments.length, "figures": figures}
        (folder / "report.json").write_text(json.dumps(report, indent=1) + "\n")


def _evaluate(arguments: Arguments) -> None:
    if arguments.series and (arguments.cube or arguments.truth):
        raise InputError("--series takes the place of CUBE, and --truths that of --truth")
    if arguments.truths and len(arguments.truths) != len(arguments.series or ()):
        raise InputError("--truths needs one file for each capture of --series")
    (_evaluate_series if arguments.series else _evaluate_scene)(arguments)


def _evaluate_series(arguments: Arguments) -> None:
    from ground_sim.studies.evaluation import series, tables
    from ground_sim.studies.evaluation.experiments import Trial

    tell, captures, legend = progress(time.monotonic()), [], Legend()
    for path, truth_path in zip(arguments.series, arguments.truths or arguments.series, strict=True):
        cube = options.cube_from(Arguments(**vars(arguments) | {"cube": path}))
        truth = options.truth_from(arguments, truth_path, cube)
        for note in (*cube.notes, *truth.notes):
            tell(f"{path.name}: {note}")
        captures.append(series.Capture(cube, legend.numbered(truth, truth_path.name)))
    for note in legend.notes:
        tell(note)
    study = series.Series(captures, arguments.features, "baselines" in arguments.methods)
    trials: list[Trial] = []
    with results_folder(arguments.out) as folder:
        for seed in range(arguments.seeds):
            tell(f"seed {seed + 1} of {arguments.seeds}")
            trials += study.trials(seed)
        summary, fits = tables.summarise(trials), series.fit_against_accuracy(trials)
        page = f"{tables.headline('series', summary)}\n{series.fit_table(fits)}"
        heading = "# A series of captures\n\nMean ± standard deviation over the maps. Unknown counts as wrong.\n"
        (folder / "tables.md").write_text(f"{heading}\n{page}", encoding="utf-8")
        report = {"format": 1, "seeds": arguments.seeds, "features": study.features, "tables": {"series": summary}}
        (folder / "report.json").write_text(json.dumps(report | {"fit": fits}, indent=1) + "\n")
    print(f"\n{page}\nthe tables are in {arguments.out}")


def _evaluate_scene(arguments: Arguments) -> None:
    from ground_sim.studies.evaluation import baselines, tables
    from ground_sim.studies.evaluation.experiments import Study, Trial
    from ground_sim.studies.evaluation.literal import whole
    from ground_sim.studies.evaluation.transfer import transfer

    if not arguments.cube:
        arguments.cube, known = indian_pines.paths()
        arguments.truth, arguments.preset = arguments.truth or known, arguments.preset or "indian-pines"
    elif not arguments.truth:
        raise InputError("evaluate needs --truth for this cube")
    cube, paper, tell = options.cube_from(arguments), options.paper_from(arguments), progress(time.monotonic())
    truth, _, notes, _ = options.truth_from(arguments, arguments.truth, cube)
    for note in (*cube.notes, *notes):
        tell(note)
    study = Study(whole(cube), truth, paper, tuple(arguments.methods), arguments.features, tuple(arguments.per_class))
    if "baselines" in study.methods and not baselines.has_graphlearning():
        tell("the harmonic and Poisson baselines are left out: they need `pip install graphlearning`")
    page = f"# Evaluation\n\nMean ± standard deviation over {arguments.seeds} seeds. Unknown counts as wrong.\n"
    if arguments.preset:
        published = ", ".join(f"{oa} with {each}" for each, oa in PRESETS[arguments.preset].overall_accuracy.items())
        page += f"\nPublished for {arguments.preset}, OA by anchors a class: {published}.\n"
    summaries = {}
    with results_folder(arguments.out) as folder:
        for name in dict.fromkeys(arguments.tables):
            trials: list[Trial] = []
            for seed in range(arguments.seeds):
                tell(f"{name}: seed {seed + 1} of {arguments.seeds}")
                trials += transfer(study, seed) if name == "transfer" else getattr(study, name)(seed)
            if summary := tables.summarise(trials):
                summaries[name], table = summary, tables.headline(name, summary)
                print(f"\n{table}")
                tables.plot(name, summary, folder / f"plot-{name}.png")
                page += f"\n## {name.capitalize()}\n\n{table}\n![{name}](plot-{name}.png)\n"
                page += tables.per_class(summary) if name == "classification" else ""
        (folder / "tables.md").write_text(page, encoding="utf-8")
        report = {
            "format": 1,
            "seeds": arguments.seeds,
            "features": study.features,
            "paper": asdict(paper),
            "tables": summaries,
        }
        (folder / "report.json").write_text(json.dumps(report, indent=1) + "\n")
    print(f"tables and plots are in {arguments.out}")

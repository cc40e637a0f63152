"""The commands that take a cube: demo, info, classify and simulate."""

import json
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from flight_app.base.errors import InputError
from flight_app.classifier.settings import Settings
from flight_app.inputs.files import read_calibration, read_model
from ground_sim.cli import options
from ground_sim.cli.display import progress, show
from ground_sim.cli.options import Arguments, Commands, add_command, between
from ground_sim.inputs import indian_pines, model_summary, open_cube, open_mask, open_truth
from ground_sim.inputs.method import Method
from ground_sim.inputs.summary import describe, in_lines
from ground_sim.results.extracts import write_extracts
from ground_sim.results.folder import results_folder
from ground_sim.results.pictures import overview
from ground_sim.results.tutorial import write_tutorial_files
from ground_sim.results.writer import write_outcome
from ground_sim.simulation import direct
from ground_sim.simulation.light import in_new_light
from ground_sim.station.listing import printable

DEMO_ANCHORS = 160
DEMO_LIGHT = 1
_USUAL = "CUBE --out DIR [--labels FILE | --model FILE]"


def _add_target(parser: Any) -> None:
    parser.add_argument(
        "--target", choices=("host", "qemu"), default="host", help="qemu runs the payload on an emulated Cortex-A9"
    )


def register(commands: Commands) -> None:
    parser = add_command(
        commands, "demo", _demo, "fly Indian Pines from sensor to ground", "anchorline demo --target qemu"
    )
    options.add_out(parser, "out/demo")
    _add_target(parser)

    parser = add_command(
        commands, "info", _info, "show what is understood of a cube, or what a model holds",
        "anchorline info scene.hdr --json\nanchorline info model.bin",
        usage="CUBE|MODEL [--json]",
    )  # fmt: skip
    options.add_cube(parser)
    parser.add_argument("--json", action="store_true", help="as one JSON object")
    options.add_cube_reading(parser)

    parser = add_command(
        commands, "classify", _classify, "map a cube: by labels, by a model, or with neither into clusters",
        "anchorline classify scene.hdr --out survey\n"
        "anchorline classify scene.hdr --out map --labels labels.csv\n"
        "anchorline classify next.hdr --out next --model map/model.bin",
        usage=_USUAL,
    )  # fmt: skip
    options.add_cube(parser)
    options.add_out(parser)
    options.add_usual_method(parser)
    options.add_method(parser)
    group = parser.add_argument_group("limiting the anchors")
    group.add_argument("--anchor-mask", type=Path, metavar="FILE", help="non-zero where anchors may be picked")
    group.add_argument("--mask-variable", metavar="NAME", help="which array, in a mask file that holds several")
    options.add_cube_reading(parser)
    options.add_paper(parser).add_argument(
        "--method",
        choices=("flight", "paper"),
        default="flight",
        help="paper runs the method just as published, with the options above (default: flight)",
    )

    parser = add_command(
        commands, "simulate", _simulate, "map a cube as in flight, with camera, payload and station as three processes",
        "anchorline simulate scene.hdr --out pass --labels labels.csv --fps 22 --loss 0.1",
        usage=_USUAL,
    )  # fmt: skip
    options.add_cube(parser)
    options.add_out(parser)
    options.add_usual_method(parser)
    _add_flight(parser.add_argument_group("the payload and the link"))
    options.add_camera(parser)
    options.add_method(parser)
    options.add_cube_reading(parser)


def _add_flight(parser: Any) -> None:
    _add_target(parser)
    parser.add_argument(
        "--fps", type=between(0.01, 1e6), metavar="N", help="lines a second (default: as fast as the payload accepts)"
    )
    parser.add_argument(
        "--loss", type=between(0, 0.9), default=0.0, metavar="P", help="share of packets lost, each way"
    )
    parser.add_argument("--ber", type=between(0, 0.002), default=0.0, metavar="P", help="bit-error rate, each way")
    parser.add_argument("--no-uplink", action="store_true", help="the station only listens, so what is lost stays lost")
    parser.add_argument(
        "--memory-budget", type=between(8, 65_536, int), metavar="MIB", help="the payload's (default: ample)"
    )
    parser.add_argument("--detail", action="store_true", help="also send chips around anchors, and a confidence map")
    parser.add_argument("--count-instructions", action="store_true", help="count the emulated payload's instructions")


def _info(arguments: Arguments) -> None:
    if model_summary.is_model_file(arguments.cube):
        found = model_summary.describe(read_model(arguments.cube))
        lines = model_summary.in_lines(found)
    else:
        lines = in_lines(found := describe(options.cube_from(arguments)))
    print(json.dumps(found) if arguments.json else "\n".join(map(printable, lines)))


def _demo(arguments: Arguments) -> None:
    from ground_sim.simulation.simulate import Conditions, simulate

    started = time.monotonic()
    cube_path, truth_path = indian_pines.paths()
    cube = open_cube(cube_path)
    settings = Settings(anchors=DEMO_ANCHORS, classes=len(indian_pines.CLASS_NAMES))
    method = Method(settings, None, open_truth(truth_path, cube).classes, indian_pines.CLASS_NAMES)
    print(indian_pines.CREDIT)
    tell = progress(started)
    with results_folder(arguments.out) as folder:
        outcome = simulate(cube, [str(cube_path)], method, Conditions(arguments.target), folder / "downlink.bin", tell)
        outcome.facts["credit"] = indian_pines.CREDIT
        overview(outcome).save(folder / "overview.png", optimize=True)
        report = write_outcome(folder, outcome, started)

        tell("the same ground again, in other light: live, with the model that was just learned")
        (later := folder / "next-capture").mkdir()
        live, camera = Method(settings, model=outcome.model), [f"--light={DEMO_LIGHT}", str(cube_path)]
        relit = simulate(cube, camera, live, Conditions(arguments.target), later / "downlink.bin", tell)
        relit.truth, relit.facts["credit"] = outcome.truth, indian_pines.CREDIT
        overview(relit).save(later / "overview.png", optimize=True)
        next_report = write_outcome(later, relit, started)
        write_tutorial_files(folder / "tutorial", cube, in_new_light(cube, DEMO_LIGHT), outcome)
    show(report, arguments.out, "overview.png")
    print("\nThe next capture, in other light and with no new label:")
    show(next_report, arguments.out / later.name, "overview.png")
    print(f"\nTo do this yourself, follow docs/tutorial.md. Its cubes are in {arguments.out / 'tutorial'}.")


def _classify(arguments: Arguments) -> None:
    started = time.monotonic()
    cube, method = options.cube_and_method_from(arguments)
    mask = None
    if arguments.anchor_mask:
        mask, notes = open_mask(arguments.anchor_mask, cube, arguments.mask_variable)
        method = replace(method, notes=method.notes + notes)
    elif method.has_sparse_truth and method.truth is not None:
        mask = method.truth > 0
        note = f"the truth covers only {mask.mean():.1%} of the scene, so the anchors are picked where it is known"
        method = replace(method, notes=(*method.notes, note))
    if arguments.method == "flight" and (arguments.preset or options.paper_options(arguments).keys() - {"theta"}):
        raise InputError("the paper's parameters apply only with --method paper")
    with results_folder(arguments.out) as folder:
        if arguments.method == "paper":
            from ground_sim.studies.evaluation.published import classify_as_published  # scikit-learn is slow to load

            outcome = classify_as_published(cube, method, options.paper_from(arguments), mask)
        else:
            outcome = direct.classify(cube, method, mask)
        outcome.local = options.local_run(arguments, cube)
        report = write_outcome(folder, outcome, started)
    show(report, arguments.out)


def _simulate(arguments: Arguments) -> None:
    from ground_sim.simulation.simulate import Conditions, simulate  # `classify` need not wait for it to load

    started = time.monotonic()
    cube, method = options.cube_and_method_from(arguments)
    if arguments.instrument:
        read_calibration(arguments.instrument).require_shape(*cube.shape[1:])
    if method.truth is not None:
        method = replace(method, truth=options.noise_from(arguments).move(method.truth))
    sensor = [*options.repeat(arguments, options.CAMERA_OPTIONS), *options.repeat_cube(arguments, cube)]
    parameters: dict[str, int | str] = {"detail": "yes" if arguments.detail else "no"}
    if arguments.memory_budget:
        parameters["memory_budget"] = arguments.memory_budget
    conditions = Conditions(
        arguments.target,
        arguments.fps,
        arguments.loss,
        arguments.ber,
        not arguments.no_uplink,
        arguments.count_instructions,
        parameters,
    )
    with results_folder(arguments.out) as folder:
        outcome = simulate(cube, sensor, method, conditions, folder / "downlink.bin", progress(started))
        outcome.local = options.local_run(arguments, cube)
        report, lines = write_outcome(folder, outcome, started), []
        if outcome.mission and outcome.mission.extract_packets:
            lines = write_extracts(folder, folder / "downlink.bin", None)
    show(report, arguments.out)
    for line in lines:
        print(printable(line))

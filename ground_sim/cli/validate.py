"""`anchorline validate`."""

import json
import re
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flight_app.base.errors import InputError
from flight_app.classifier.model.file import load_model
from flight_app.classifier.settings import SOLVES, Settings
from flight_app.inputs.files import read_calibration, read_model, read_rules
from flight_app.pipeline.finish import classes_of
from flight_app.protocol.dictionary import PARAMETERS
from flight_app.rules import note_on_novelty, require_classes
from ground_sim.cli import options
from ground_sim.cli.display import progress
from ground_sim.cli.options import Arguments, Commands, add_command
from ground_sim.results.folder import results_folder
from ground_sim.station.listing import printable

if TYPE_CHECKING:
    from ground_sim.results.pairing import Legend
    from ground_sim.studies.validation.archive import Entry, Scored
    from ground_sim.studies.validation.flown import Payload


def register(commands: Commands) -> None:
    parser = add_command(
        commands, "validate", _validate, "show what a model and its rules would do to an archive with truths",
        "anchorline validate model.bin may.hdr june.hdr --truths may.tif june.tif --rules rules.txt --out review",
        usage="MODEL CUBE... --truths FILE... [--rules FILE] --out DIR",
    )  # fmt: skip
    parser.add_argument("model", type=Path, metavar="MODEL", help="the model.bin that would be sent up")
    options.add_cube(parser, many=True)
    parser.add_argument(
        "--truths",
        type=Path,
        nargs="+",
        required=True,
        metavar="FILE",
        help="one for each cube, in the same order: a raster, points or polygons",
    )
    options.add_rules(parser)
    options.add_out(parser)
    group = parser.add_argument_group("the payload", "Give these as they are on board. The defaults are the payload's.")
    group.add_argument("--calibration", type=Path, metavar="FILE", help="the camera's gain, offset and smile")
    group.add_argument("--solve", choices=SOLVES, default=Settings.solve, help="default: %(default)s")
    for name, metavar in (("theta", "N"), ("seed", "S"), ("ask", "M")):
        field = PARAMETERS[name]
        purpose = f"{field.meaning.lower()} (default: %(default)s)"
        group.add_argument(f"--{name}", type=int, default=field.default, metavar=metavar, help=purpose)
    options.add_truth_file(parser.add_argument_group("reading the truths"))
    options.add_cube_reading(parser)


def _validate(arguments: Arguments) -> None:
    from ground_sim.results.pairing import Legend
    from ground_sim.studies.validation import page
    from ground_sim.studies.validation.archive import entries_of
    from ground_sim.studies.validation.report import report_of

    options.require_one_for_each(arguments.cube, arguments.truths, "--truths", "truth")
    payload, legend = _payload(arguments), Legend()
    inputs = [arguments.model, *arguments.cube, *arguments.truths, arguments.rules, arguments.calibration]
    with results_folder(arguments.out, keep=list(filter(None, inputs))) as folder:
        results = _score_all(entries_of(arguments.cube, arguments.truths), arguments, payload, legend, folder)
        report, thumbnails = report_of(results, legend, payload, arguments.model, arguments.calibration)
        report["notes"] += filter(None, [note_on_novelty(payload.rules), _note_on_calibration(payload)])
        # A file's name need not be Unicode.
        with (folder / "validation.html").open("w", encoding="utf-8", errors="replace") as file:
            file.writelines(page.render(report, thumbnails))
        text = json.dumps(report, indent=2, ensure_ascii=False)
        (folder / "validation.json").write_text(f"{text}\n", encoding="utf-8", errors="replace")
    _show(report, arguments.out)


def _payload(arguments: Arguments) -> "Payload":
    from ground_sim.studies.validation.flown import Payload

    model, rules = load_model(read_model(arguments.model)), read_rules(arguments.rules) if arguments.rules else ()
    require_classes(rules, classes_of(model))
    settings = Settings(theta=arguments.theta, seed=arguments.seed, ask=arguments.ask, solve=arguments.solve)
    return Payload(model, settings, rules, read_calibration(arguments.calibration) if arguments.calibration else None)


def _note_on_calibration(payload: "Payload") -> str:
    taught, given = payload.model.calibration, payload.calibration.checksum if payload.calibration else ""
    if taught in (None, given):
        return ""
    return f"the model's calibration is {taught or 'none'}, and that of this validation is {given or 'none'}"


def _score_all(
    entries: list["Entry"], arguments: Arguments, payload: "Payload", legend: "Legend", folder: Path
) -> dict["Entry", "Scored | str"]:
    from ground_sim.studies.validation.archive import score

    tell, results = progress(time.monotonic()), dict["Entry", "Scored | str"]()
    for entry in entries:
        try:
            cube = options.cube_from(arguments, entry.file)
            truth = options.truth_from(arguments, entry.truth_file, cube)
            results[entry] = scored = score(entry, cube, truth, payload, legend, folder)
            said = f"{scored.findings.describe(3)}; {scored.findings.fit} fit"
            said += f"; {scored.verdict.describe()}" * bool(payload.rules)
        except (InputError, OSError) as error:
            if isinstance(error, OSError) and Path(error.filename or "").is_relative_to(folder):
                raise  # our own disk is at fault, and not the capture
            results[entry] = re.sub(r"\s+", " ", str(error))
            said = f"left out: {results[entry]}"
        tell(printable(f"{entry.number} of {len(entries)}, {entry.name}: {said}"))
    if all(isinstance(result, str) for result in results.values()):
        raise InputError(f"no capture could be scored; {entries[0].name}: {results[entries[0]]}")
    return results


def _show(report: dict[str, Any], out: Path) -> None:
    notes = list(report["notes"])
    for capture in report["captures"]:
        notes += [f"{capture['name']}: {note}" for note in capture.get("notes", ()) if note not in report["notes"]]
    for note in notes:
        print(printable(f"note: {note}"), file=sys.stderr)
    print("", *report["answer"], *report["cautions"], "", sep="\n")
    rows = {"model": report["model_checksum"], "accuracy": f"{report['accuracy']['overall']:.4f} overall"}
    if lost := [capture["name"] for capture in report["captures"] if capture.get("outcome") == "wrongly released"]:
        rows["would lose"] = ", ".join(lost)
    for name, text in (rows | {"report": str(out / "validation.html")}).items():
        print(printable(f"{name:<13}{text}"))

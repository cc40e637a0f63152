"""What a page tells its reader to run next. Commands are put together and quoted here, and nowhere else."""

import os
import re
import shlex
from itertools import islice
from pathlib import Path
from typing import Any, TypedDict

from flight_app.base.value_class import value_class
from flight_app.classifier.model.file import checksum_of
from ground_sim.inputs.made_for import plain

ASK = 12  # pixels
_MOST_CANDIDATES = 2000  # for a model's file
_WHERE = "in the folder where the browser saved the labels"


class Step(TypedDict):
    text: str
    commands: list[str]


class Steps(TypedDict, total=False):
    saved: Step  # with all the labels
    savedNew: Step  # with only the new ones
    unasked: Step  # if there is nothing to label


def step(text: str, *commands: list[object]) -> Step:
    return {"text": text, "commands": [shlex.join(map(str, words)) for words in commands]}


def labels_file(*names: object) -> str:
    return "-".join([*(plain(str(name)) for name in names), "labels.csv"])


def more_labels_file(labels: str) -> str:
    return labels.removesuffix("labels.csv") + "more-labels.csv"


def _after(out: Path) -> Path:
    """`map`, `map-labelled`, `map-labelled-2`."""
    if again := re.fullmatch(r"(.*-labelled)(?:-(\d+))?", out.name):
        return out.with_name(f"{again[1]}-{int(again[2] or 1) + 1}")
    return out.parent / f"{out.name}-labelled"


@value_class
class LocalRun:
    """How a cube on this machine was mapped. Paths are absolute, since the labels are saved elsewhere."""

    cube: Path
    out: Path
    mark: str  # for the column made_for
    options: tuple[str, ...] = ()  # that the next run needs too
    model: Path | None = None  # that was applied or extended

    @property
    def labels_file(self) -> str:
        return labels_file(self.cube.stem, self.out.name)

    def steps(self) -> Steps:
        start: list[object] = ["anchorline", "classify", self.cube, *self.options]
        extend = ["--extend", self.model] if self.model else []
        learn = [*start, "--labels", self.labels_file, *extend, "--out", _after(self.out)]
        steps: Steps = {"saved": step(f"To {'extend the' if extend else 'learn a'} model, run this {_WHERE}.", learn)}
        if self.model:
            ask = [*start, "--model", self.model, "--ask", ASK, "--out", self.out]
            steps["unasked"] = step("This asks for the pixels that would teach the model most.", ask)
        return steps


def _model_file(checksum: str | None, folders: list[Path]) -> Path | None:
    for folder in folders if checksum else ():
        for pattern in ("*.bin", "*/model.bin"):
            for path in islice(folder.glob(pattern), _MOST_CANDIDATES):
                if os.access(path, os.R_OK) and path.is_file() and path.stat().st_size > 4:
                    with path.open("rb") as file:
                        file.seek(-4, os.SEEK_END)
                        if checksum_of(file.read()) == checksum:
                            return path
    return None


def for_processed(recording: Path, name: str, source: str | None, checksum: str | None, labels: str) -> Steps:
    """For a result of `--process`, which does not give the paths of its capture and model: they are sought nearby."""
    result = recording.absolute().parent
    near = [result.parent, Path.cwd()]
    found = [
        path for at in near for path in (at / f"{name}.hdr", at / name) if os.access(path, os.R_OK) and path != result
    ]
    lacking = [] if found else [f"the path of the capture {name}"]
    model: Path | str | None = None
    if source == "model" and not (model := _model_file(checksum, near)):
        model = "model.bin"
        lacking.append("the path of the model" + f" whose checksum is {checksum}" * bool(checksum))
    hint = f" Put in {' and '.join(lacking)}." * bool(lacking)
    hint += " Add any --calibration, --rules or --extend that this run had." if source == "labels" else (
        " Add any --calibration or --rules that this run had."
    )  # fmt: skip
    start: list[object] = ["anchorline-flight", "--process", found[0] if found else f"./{name}"]
    learn = [*start, "--labels", labels, *(["--extend", model] if model else []), "--out", _after(result)]
    steps: Steps = {"saved": step(f"To {'extend the' if model else 'learn a'} model, run this {_WHERE}.{hint}", learn)}
    if model:
        survey = [*start, "--out", result.parent / f"{result.name}-survey"]
        steps["unasked"] = step(f"A survey proposes pixels. Decode its result in the same way.{hint}", survey)
    return steps


def for_on_board(link: list[object], capture: int, labels: str, base: int | str | None, shown: dict[str, Any]) -> Steps:
    """`link` is how `send` reaches the payload, `base` the model that was applied, and `shown` the run's report."""
    send, is_learned = ["anchorline", "send", *link], shown.get("source") == "labels"
    when = f"Run this {_WHERE}" + (", and work a pass." if link[0] == "--queue" else ".")
    if base:
        text = f"{when} It extends the model, and selects the new one for later captures."
        if base != "selected":
            text += f" If model {base} is no longer the selected one, write “selected” for it, to keep later lessons."
        saved = step(text, [*send, "extend", base, capture, labels, "--select"])
    else:
        text = f"{when} It learns a new model from this capture alone, and maps later captures with it."
        saved = step(text, [*send, "labels", capture, labels, "--select"], [*send, "set-mode", "live"])
    more = ["extend", shown.get("model")] if base and is_learned else ["more-labels"]
    return {
        "saved": saved,
        "savedNew": step(when, [*send, *more, capture, more_labels_file(labels), "--select"]),
        "unasked": step("A survey proposes pixels, which come down in a pass.", [*send, "reprocess", capture]),
    }

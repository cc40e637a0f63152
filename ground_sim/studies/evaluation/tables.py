"""Trials as tables of mean and spread over seeds, and as plots."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ground_sim.station.dictionary import markdown
from ground_sim.studies.evaluation.experiments import Trial

Summary = dict[str, dict[str, dict[str, dict[str, float]]]]  # setting, method, measure, then mean and sd


def summarise(trials: Iterable[Trial]) -> Summary:
    grouped: dict[str, dict[str, list[Trial]]] = defaultdict(lambda: defaultdict(list))
    for trial in trials:
        grouped[trial.setting][trial.method].append(trial)

    def over_seeds(repeats: list[Trial]) -> dict[str, dict[str, float]]:
        columns = {name: [t.scores[name] for t in repeats] for name in repeats[0].scores}
        columns["seconds"] = [t.seconds for t in repeats]
        return {name: {"mean": float(np.mean(v)), "sd": float(np.std(v))} for name, v in columns.items()}

    return {
        setting: {method: over_seeds(repeats) for method, repeats in methods.items()}
        for setting, methods in grouped.items()
    }


def _cell(scores: dict[str, dict[str, float]], measure: str) -> str:
    digits = 2 if measure == "seconds" else 4
    return "{mean:.{n}f} ± {sd:.{n}f}".format(**scores[measure], n=digits) if measure in scores else ""


def headline(name: str, summary: Summary) -> str:
    rows = sorted(
        ((setting, method, scores) for setting, methods in summary.items() for method, scores in methods.items()),
        key=lambda row: row[0][0] if name == "sweeps" else "",
    )
    seen = dict.fromkeys(measure for *_, scores in rows for measure in scores)
    measures = [*(m for m in seen if not m.startswith(("class ", "seconds"))), "seconds"]
    header = ["anchors a class" if name == "classification" else "setting", "method", *measures]
    return markdown.table(
        header, ([setting, method, *(_cell(scores, m) for m in measures)] for setting, method, scores in rows)
    )


def per_class(summary: Summary) -> str:
    sections = []
    for setting, methods in summary.items():
        classes = [measure for measure in next(iter(methods.values())) if measure.startswith("class ")]
        rows = ([name, *(_cell(scores, name) for scores in methods.values())] for name in classes)
        sections.append(f"\n### By class, with {setting} anchors a class\n\n" + markdown.table(["", *methods], rows))
    return "".join(sections)


def plot(name: str, summary: Summary, path: Path) -> None:
    """Overall accuracy, or ACC for clusters, against the setting."""
    panels: dict[str, list[str]] = defaultdict(list)
    for setting in summary:
        panels[setting.split(" × ")[0] if name == "sweeps" else name].append(setting)
    figure = Figure(figsize=(max(7, 3.6 * len(panels)), 4.2), layout="constrained")
    for axes, (title, settings) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        methods = list(summary[settings[0]])
        measure = "OA" if "OA" in summary[settings[0]][methods[0]] else "ACC"
        is_series = name in ("classification", "sweeps")
        for place, method in enumerate(methods):
            mean, spread = ([summary[s][method][measure][key] for s in settings] for key in ("mean", "sd"))
            x = np.arange(len(settings)) + (0 if is_series else 0.6 * ((place + 0.5) / len(methods) - 0.5))
            axes.errorbar(x, mean, spread, fmt="o-" if is_series else "o", capsize=3, label=method)
        axes.set_xticks(range(len(settings)), settings, rotation=30, ha="right")
        axes.set(title=title, ylabel=measure, xlabel="anchors a class" if name == "classification" else "")
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    figure.savefig(path, dpi=110)

"""`validation.json`: the classes are paired once, over the whole archive, and then every capture is judged."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from flight_app import __version__
from flight_app.classifier.model.model import Model
from flight_app.rules import Verdict
from ground_sim.results.colours import class_colours
from ground_sim.results.pairing import Legend, pair
from ground_sim.results.scores import accuracy
from ground_sim.studies.validation.answer import Figures, answer, cautions
from ground_sim.studies.validation.archive import Entry, Scored, renumbered
from ground_sim.studies.validation.bound import upper_bound
from ground_sim.studies.validation.flown import Payload
from ground_sim.studies.validation.ideal import ideal_verdict
from ground_sim.studies.validation.thumbnails import Thumbnails


def report_of(
    results: Mapping[Entry, Scored | str], legend: Legend, payload: Payload, model_file: Path, calibration: Path | None
) -> tuple[Figures, dict[int, Thumbnails]]:
    """A capture that could not be scored has the reason as its result. The thumbnails go by a capture's number."""
    model, settings = payload.model, payload.settings
    counts = _summed(each for each in results.values() if isinstance(each, Scored))
    pairing = pair(counts, legend, model.classes.tolist(), model.names)
    captures, scored, first_seen = [], {}, dict[tuple[int, str], int]()
    for entry, result in results.items():
        capture = {"number": entry.number, "name": entry.name, "file": str(entry.file), "truth": str(entry.truth_file)}
        captures.append(capture)
        if isinstance(result, str):
            capture["error"] = result
        elif not (paired := renumbered(result.counts, pairing.table)).nnz:
            capture["error"] = f"{entry.truth_name} gives no pixel a class"
        else:
            scored[entry.number] = replace(result, counts=paired, thumbnails=result.thumbnails.paired(pairing.table))
            capture |= _capture(scored[entry.number], payload)
            if (first := first_seen.setdefault((result.fingerprint, result.map_checksum), entry.number)) < entry.number:
                capture["same_as"] = first
    good = [capture for capture in captures if "error" not in capture]
    new = [capture for capture in good if not capture["taught_the_model"]]
    report: Figures = {
        "format": 1,
        "software": __version__,
        "model_checksum": model.checksum,
        "model": {
            "file": str(model_file),
            "checksum": model.checksum,
            "knows_its_teachers": _knows_its_teachers(model),
        },
        "rules": [rule.text for rule in payload.rules],
        "settings": {name: getattr(settings, name) for name in ("theta", "solve", "seed", "ask")}
        | {"calibration": calibration and str(calibration)},
        "left_out": len(captures) - len(good),
        **_totals(good, scored),
        "teachers": len(good) - len(new),
    }
    if 0 < len(new) < len(good):
        report["without_teachers"] = _totals(new, scored)
    report |= {
        "classes": _classes(_summed(scored.values()), model, pairing.names),
        "notes": [*legend.notes, *pairing.notes, *_shared_notes(good)],
        "captures": captures,
    }
    thumbnails = {number: each.thumbnails for number, each in scored.items()}
    return {"answer": answer(report), "cautions": cautions(report)} | report, thumbnails


def _summed(captures: Iterable[Scored]) -> np.ndarray:
    return sum((each.counts.toarray() for each in captures), np.zeros((256, 256), np.int64))


def _knows_its_teachers(model: Model) -> bool:
    return len(model.taught_by) >= model.captures


def _capture(scored: Scored, payload: Payload) -> Figures:
    pairs, counts = scored.counts, scored.counts.toarray()
    is_teacher = scored.fingerprint in payload.model.taught_by
    capture: Figures = {
        **dict(zip(("lines", "samples", "bands"), scored.shape, strict=True)),
        "map": scored.map_file,
        "map_checksum": scored.map_checksum,
        "taught_the_model": is_teacher or (False if _knows_its_teachers(payload.model) else None),
        "accuracy": asdict(accuracy(*(np.repeat(each, pairs.data) for each in (pairs.col, pairs.row)))),
        "truth_pixels": int(counts.sum()),
        "fit": scored.findings.fit,
        "fit_score": scored.fit_score,
        "novel_pixels": scored.findings.novel_pixels,
        "unknown_pixels": scored.findings.count(0),
        "notes": list(scored.notes),
    }
    if payload.rules:
        ideal = ideal_verdict(payload.rules, counts.sum(axis=1), scored.findings)
        capture |= {"verdict": scored.verdict.as_map(), "truth_verdict": ideal.as_map()}
        capture["outcome"] = _outcome(scored.verdict, ideal)
        capture["bytes"] = {
            "products": scored.product_bytes,
            "extracts": scored.extract_bytes,
            "total": scored.product_bytes + scored.extract_bytes,
            "cubes": scored.cube_bytes,
        }
    return capture


def _outcome(verdict: Verdict, ideal: Verdict) -> str:
    if verdict.cube == "keep":
        return "rightly kept" if ideal.cube == "keep" else "wrongly kept"
    if ideal.cube == "keep":
        return "wrongly released"
    return "rightly released" if verdict.describe() == ideal.describe() else "released otherwise"


def _totals(captures: list[Figures], scored: Mapping[int, Scored]) -> Figures:
    counts = _summed(scored[capture["number"]] for capture in captures)
    totals = {"scored": len(captures), "accuracy": {"overall": float(np.trace(counts) / counts.sum())}}
    if "outcome" not in captures[0]:
        return totals
    outcomes = Counter(capture["outcome"] for capture in captures)
    should_be_kept = outcomes["rightly kept"] + outcomes["wrongly released"]
    return totals | {
        "wrongly_released": outcomes["wrongly released"],
        "should_be_kept": should_be_kept,
        "upper_bound": upper_bound(outcomes["wrongly released"], should_be_kept),
        "wrongly_kept": outcomes["wrongly kept"],
        "should_go": len(captures) - should_be_kept,
        "released_otherwise": outcomes["released otherwise"],
        "bytes": {key: sum(capture["bytes"][key] for capture in captures) for key in captures[0]["bytes"]},
    }


def _classes(counts: np.ndarray, model: Model, names: Mapping[int, str]) -> list[Figures]:
    in_truth, mapped, right = counts.sum(axis=1).tolist(), counts.sum(axis=0).tolist(), np.diag(counts).tolist()
    taught = model.classes.tolist()
    numbers = sorted({*taught, *names, *np.flatnonzero(in_truth).tolist()})
    colours = class_colours(numbers, names)
    return [
        {
            "class": n,
            "name": names.get(n, f"class {n}"),
            "colour": colours[n],
            "in_model": n in taught,
            "truth_pixels": in_truth[n],
            "mapped_pixels": mapped[n],
            "users_accuracy": right[n] / mapped[n] if mapped[n] else None,
            "producers_accuracy": right[n] / in_truth[n] if in_truth[n] else None,
        }
        for n in numbers
    ]


def _shared_notes(captures: list[Figures]) -> list[str]:
    """Those that every capture has, so that they can be said once."""
    return [note for note in captures[0]["notes"] if all(note in capture["notes"] for capture in captures)]

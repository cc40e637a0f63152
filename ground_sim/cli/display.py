"""What the commands print."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

from flight_app.rules import Verdict
from ground_sim.results.writer import Report


def progress(started: float) -> Callable[[str], None]:
    return lambda text: print(f"[{time.monotonic() - started:5.1f} s] {text}")


def show(report: Report, out: Path, picture: str = "labels.png") -> None:
    for note in report["notes"]:
        print(f"note: {note}", file=sys.stderr)
    pixels = report["lines"] * report["samples"]
    kind = "clusters" if report["source"] == "clusters" else "classes"
    rows = {
        "map": f"{report['lines']} × {report['samples']}, {len(report['classes'])} {kind},"
        f" {report['unknown_pixels'] / pixels:.1%} unknown, {report['features'] or 'unreported'} features"
    }
    if checksum := report.get("model_checksum"):
        rows["model"] = checksum
    if fit := report.get("fit"):
        rows["fit"] = f"{fit}, {report['fit_score']:.2f}"
    if measured := [each for each in report["classes"] if each.get("area_km2")]:
        largest = sorted(measured, key=lambda each: -each["area_km2"])[:5]
        areas = (f"{each['name']} {float(format(each['area_km2'], '.3g')):,.10g} km²" for each in largest)
        rows["areas"] = "; ".join(areas) + "; …" * (len(measured) > len(largest))
    if (novel := report.get("novel_pixels")) is not None:
        rows["novel"] = f"{novel:,} pixels, {novel / pixels:.1%}" + f"; finds: {report['finds']}" * bool(novel)
    if (verdict := report.get("verdict")) and Verdict(**verdict) != Verdict():
        rows["verdict"] = f"{Verdict(**verdict).describe()}; {verdict['reason']}"
    if scores := report.get("accuracy"):
        rows["accuracy"] = (
            f"{scores['overall']:.4f} overall, {scores['average']:.4f} average, kappa {scores['kappa']:.4f}"
        )
    if report["labels_used"]:
        rows["labels used"] = f"{report['labels_used']} of {report['anchors']} anchors"
        if doubted := report["doubted_labels"]:
            places = "; ".join(f"line {label['line']}, sample {label['sample']}" for label in doubted[:3])
            rows["doubted"] = (
                f"{len(doubted)} used, but unlike their class: {places}{'; …' if len(doubted) > 3 else ''}"
            )
    elif report["anchors"]:
        again = "--labels and --extend" if report["source"] == "model" else "--labels"
        rows["next"] = (
            f"label the {report['anchors']} anchors in report.html or anchors.csv, then run again with {again}"
        )
    if sent := report.get("session_bytes") or report.get("downlink_bytes"):
        rows["downlink"] = f"{sent:,} bytes" + f", of which the map is {report['map_bytes']:,}" * bool(
            report["map_bytes"]
        )
        if raw := report.get("raw_bytes"):
            rows["downlink"] += f"; the raw cube is {raw:,}, {raw / sent:,.0f} times as much"
        if faults := ", ".join(
            f"{n:,} {name.replace('_', ' ')}" for name, n in report["link"].items() if n and name != "packets"
        ):
            rows["link"] = f"{report['link']['packets']:,} whole packets; {faults}"
    if instructions := report.get("instructions"):
        rows["instructions"] = f"{instructions:,}, or {instructions / pixels:,.0f} a pixel"
    if withheld := report.get("withheld"):
        rows["withheld"] = f"{', '.join(withheld)}: {sum(report['products'][kind] for kind in withheld):,} bytes"
    if (out / picture).exists():
        rows["picture"] = str(out / picture)
    rows["report"] = str(out / "report.html")
    for name, text in rows.items():
        print(f"{name:<13}{text}")

"""How a rehearsal went, by comparing what the payload stored and sent with what lies in the station's folder."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from flight_app.payload.store.runs import Run
from flight_app.protocol import codec
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import Telemetry
from flight_app.protocol.schema import Values
from flight_app.rules import Findings, Rule, Verdict
from ground_sim.simulation.analyst import reports_of
from ground_sim.station.extracts.inbox import progress_in
from ground_sim.station.mission import Mission

Account = dict[str, Any]


def _map_on_board(store: Path, capture: int, number: int) -> np.ndarray | None:
    for path in store.glob(f"products/{number:08}-*"):
        strips = Run(number, capture, path, path.stat().st_size).parts("strip").values()
        return np.concatenate([codec.decode_strip(strip).labels for strip in strips])
    return None


def account_for(deletion: Values, rules: tuple[Rule, ...], out: Path) -> Account:
    """Why a cube has just gone, and whether the ground has, at this moment, all that its rule makes it wait for."""
    capture, cited = deletion["capture"], re.search(r"rule (\d+):", deletion["reason"])
    verdict = rules[int(cited[1]) - 1].verdict if cited else Verdict()
    reports = [report for report in reports_of(out, capture).values() if not report["lost_strips"]]
    judged = [report for report in reports if report["source"] != "clusters"] or reports
    extracts = [each for each in progress_in(out).values() if (each["capture"], each["state"]) == (capture, "whole")]
    lacks = ["its map"] if verdict.cube == "may_go_once_delivered" and not judged else []
    if verdict.extract and not extracts and (not judged or _has_pixels(judged[-1], verdict.extract_terms.classes)):
        lacks.append("its extract")
    return {
        "capture": capture,
        "reason": deletion["reason"],
        "verdict": verdict.describe(),
        "extract_pixels": sum(each["pixels"] for each in extracts),
        "lacks": ["a rule that lets it go"] if verdict.cube == "keep" and deletion["reason"] != "by command" else lacks,
    }


def _has_pixels(report: dict[str, Any], classes: str) -> bool:
    pixels = {0: report["unknown_pixels"]} | {each["class"]: each["pixels"] for each in report["classes"]}
    findings = Findings(
        pixels,
        {each["class"]: each["name"] for each in report["classes"]},
        report["source"],
        novel_pixels=report.get("novel_pixels"),
    )
    return not classes or any(map(findings.count, findings.numbers_in(classes)))


def follow_up(name: str, captures: list[int], lesson: dict[str, Any], out: Path) -> Account:
    """What became of a surprise that is in these captures: how each was first mapped, and what it taught."""

    def first_seen(capture: int) -> Account:
        report = next(iter(reports_of(out, capture).values()), {})
        extracts = [each for each in progress_in(out).values() if each["capture"] == capture and "novel" in each["of"]]
        return {key: report.get(key) for key in ("model", "novel_pixels", "finds", "anchors", "verdict")} | {
            "capture": capture,
            "novel_pixels_extracted": sum(each["pixels"] for each in extracts if each["state"] == "whole"),
            "pixels_of_its_class": sum(each["pixels"] for each in report.get("classes", ()) if each["name"] == name),
        }

    return {"captures": list(map(first_seen, captures)), "lesson": lesson}


def _has_arrived(store: Path, out: Path, capture: int, run: int) -> bool:
    """A map that the quota has deleted on board cannot be compared, and is known to be exact by its CRC."""
    folder = out / f"capture-{capture}-run-{run}"
    if not folder.exists():
        return False
    if "strip" in reports_of(out, capture).get(folder, {}).get("withheld", ()):
        return True
    on_board = _map_on_board(store, capture, run)
    return on_board is None or np.array_equal(on_board, np.load(folder / "labels.npy"))


def settle_account(taken: int, is_cloudy: dict[int, bool], sent: list[Telemetry], store: Path, out: Path) -> Account:
    """`is_cloudy` has the captures that were not refused. `sent` has every event, repeats too."""
    events = {event.packet: event for event in sent}
    heard = {packet.packet for packet in Mission().read(out / "downlink.bin") if packet.packet in events}

    def values_of(message: object) -> list[dict[str, Any]]:
        return [event.values for event in events.values() if event.message is message]

    last_runs = {values["capture"]: values["run"] for values in values_of(d.RUN_FINISHED)}
    delivered = {capture for capture, run in last_runs.items() if _has_arrived(store, out, capture, run)}
    kept = {int(path.name) for path in store.glob("captures/*") if path.name.isdigit()}
    return {
        "format": 1,
        "taken": taken,
        "refused": taken - len(is_cloudy),
        "cloudy": sorted(capture for capture, cloudy in is_cloudy.items() if cloudy),
        "poor_fit": sorted({values["capture"] for values in values_of(d.FIT_POOR)}),
        "kept": sorted(kept),
        "deleted": [values["capture"] for values in values_of(d.CAPTURE_DELETED)],  # in the order in which they went
        "delivered": sorted(delivered),
        "undelivered": sorted(set(is_cloudy) - delivered),
        "lost": sorted(
            set(is_cloudy) - delivered - kept - {int(p.stem.split("-")[1]) for p in store.glob("products/*")}
        ),
        "events": len(events),
        "events_lost": len(events) - len(heard),
        "power_cycles": len(values_of(d.STARTED)) - 1,
    }

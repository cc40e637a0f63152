"""From a run's summary to the capture's verdict, and to the one line that tells the ground."""

from contextlib import suppress
from dataclasses import replace

from flight_app.base.errors import InputError
from flight_app.base.metadata import Metadata, describe_place
from flight_app.extracts.planning import extractable
from flight_app.payload.intake.captures import Captures
from flight_app.payload.intake.life import Capture, Job
from flight_app.payload.reports import Reports
from flight_app.payload.store.judgement import Judgement
from flight_app.payload.store.runs import Run
from flight_app.payload.store.store import Store
from flight_app.protocol.dictionary import CAPTURE_JUDGED, RULE_NOT_JUDGED
from flight_app.protocol.packets import is_dated
from flight_app.protocol.products import Summary
from flight_app.rules import Extractable, Verdict

_SHARES_IN_A_LINE = 3


def standing_verdict(store: Store, capture: Capture) -> Verdict | None:
    earlier = store.verdicts.get(capture.number)
    return earlier.verdict if earlier and earlier.findings.source != "clusters" else None


def note_run(store: Store, capture: Capture, run: Run, summary: Summary, map_checksum: int) -> Judgement | None:
    """Its map is now the one that is judged; but not if it is of clusters, and an earlier one has classes."""
    if summary.source == "clusters" and standing_verdict(store, capture):
        return None
    known = capture.metadata
    metadata = Metadata(known.name, known.time if known.time and is_dated(known.time) else capture.began, known.place)
    findings = replace(summary.findings, extractable=_extractable(store, capture))
    judgement = Judgement.of(capture.number, run.number, summary, findings, metadata)
    is_acknowledged = run.state == "delivered"
    return store.verdicts.put(replace(judgement, map=map_checksum, sent=run.budget, is_acknowledged=is_acknowledged))


def _extractable(store: Store, capture: Capture) -> Extractable:
    known = store.calibrations.calibrated(capture.geometry, capture.metadata)
    return extractable(capture.geometry.shape, capture.geometry.sample_type, known, store.packet_bytes)


def judge_the_unjudged(store: Store, captures: list[Capture]) -> None:
    """Those from before there were verdicts, or whose file was lost, by the summaries that are still stored."""
    unjudged = {capture.number: capture for capture in captures if not store.verdicts.get(capture.number)}
    for run in store.outbox.runs():
        if run.capture in unjudged:
            with suppress(OSError, InputError):
                note_run(store, unjudged[run.capture], run, run.summary(), run.number)
    for capture in captures:
        if (judgement := store.verdicts.get(capture.number)) and judgement.sent is None:
            _bring_up_to_date(store, capture, judgement)
    store.catalogue.reorder()


def _bring_up_to_date(store: Store, capture: Capture, judgement: Judgement) -> None:
    """Up to 1.2, a judgement did not know what its model and its cube allow, nor which map an extract was of."""
    geometry, findings = capture.geometry, replace(judgement.findings, extractable=_extractable(store, capture))
    findings = replace(findings, empty_pixels=(geometry.lines - capture.lines_stored) * geometry.samples)
    with suppress(OSError, InputError):
        taught = store.models.load(judgement.model).classes.tolist()
        findings = replace(findings, untaught=frozenset(findings.names.keys() - set(taught)))
    was_mapped_before = findings.source == "labels" or any(
        run.capture == capture.number and run.number < judgement.run for run in store.outbox.runs()
    )
    store.verdicts.amend(judgement, findings=findings, sent="all", map=judgement.run if was_mapped_before else 0)


def survey_the_marked(store: Store, captures: Captures) -> None:
    """Those that rules newer than their maps want surveyed."""
    for capture in captures.all():
        judgement = store.verdicts.get(capture.number)
        is_marked = judgement and judgement.verdict.survey and judgement.findings.source == "model"
        if is_marked and not capture.cluster_models:
            captures.add_own_job(capture, Job())


def announce(store: Store, reports: Reports, judgement: Judgement) -> None:
    metadata, verdict = judgement.metadata, judgement.verdict
    place = describe_place(metadata.place) if metadata.place else ""
    parts = place, judgement.findings.describe(_SHARES_IN_A_LINE), verdict.reason, metadata.name
    reports.event(
        CAPTURE_JUDGED,
        store=store.numbers["store"],
        capture=judgement.capture,
        taken=round(1000 * (metadata.time or 0)),
        fit=judgement.findings.fit or "none",
        priority=verdict.priority,
        cube=verdict.cube,
        line="; ".join(filter(None, parts)),
    )
    if verdict.is_in_doubt:
        reports.event(RULE_NOT_JUDGED, capture=judgement.capture, reason=verdict.reason)

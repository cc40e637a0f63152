"""What rules would send of a stored capture, for an operator to see before they are in force."""

from dataclasses import replace

from flight_app.base.errors import InputError
from flight_app.extracts.planning import Request
from flight_app.payload.intake.life import Capture
from flight_app.payload.jobs.extractor import Extractor
from flight_app.payload.store.store import Store
from flight_app.protocol.dictionary import SEGMENT
from flight_app.protocol.schema import Values
from flight_app.protocol.segments import link_bytes
from flight_app.rules import Rule, Verdict, judge


def cost_of(store: Store, extractor: Extractor, capture: Capture, rules: tuple[Rule, ...]) -> Values:
    """A `cost_entry`."""
    judgement = store.verdicts.get(capture.number)
    verdict = judge(rules, judgement.findings) if judgement else Verdict()
    run = judgement and store.outbox.get(judgement.run)
    stored = [each for each in run.products(lambda _: None) if each.kind.goes_under(verdict.sends)] if run else []
    entry: Values = {"capture": capture.number, "sends": verdict.sends, "extract_bytes": 0, "words": ""}
    entry["product_bytes"] = sum(link_bytes(SEGMENT, each.size, store.packet_bytes) for each in stored)
    if not (judgement and verdict.extract):
        return entry
    request = Request.of(verdict)
    try:
        if refusal := judgement.findings.extractable.refusal(request.max_bytes):
            raise InputError(refusal)
        whole = extractor.estimate(capture, replace(request, max_bytes=0))  # thinning would code it all
    except InputError as error:
        return entry | {"words": f"no extract, since {error}"}
    size = min(whole.link_bytes, request.max_bytes or whole.link_bytes)
    thinned = ", thinned" * (size < whole.link_bytes)
    return entry | {
        "extract_bytes": size,
        "words": f"{whole.description.pixels:,} pixels{thinned}: extract {verdict.extract}",
    }

"""The bytes that a capture would send, packets included, if none is lost."""

from dataclasses import replace

from flight_app.extracts.pieces import estimate_bytes
from flight_app.extracts.planning import NothingSelected, Request, plan
from flight_app.one_shot.recording import source_of
from flight_app.pipeline.whole import Whole
from flight_app.protocol.dictionary import SEGMENT
from flight_app.protocol.kinds import KINDS
from flight_app.protocol.packets import DEFAULT_PACKET_BYTES
from flight_app.protocol.segments import link_bytes
from ground_sim.inputs import Cube


def product_bytes(whole: Whole) -> int:
    sent = (product for product in whole.products if KINDS[product.kind].goes_under(whole.ending.verdict.sends))
    return sum(link_bytes(SEGMENT, len(product.data), DEFAULT_PACKET_BYTES) for product in sent)


def extract_bytes(cube: Cube, whole: Whole) -> int:
    """Raises InputError if the payload would refuse the extract."""
    if not whole.ending.verdict.extract:
        return 0
    source = replace(
        source_of(cube),
        metadata=whole.result.observation.as_sent.metadata,
        findings=whole.ending.findings,
        strips=[strip.data for strip in whole.strips],
        novel_strips=[product.data for product in whole.products if product.kind == "novel_strip"],
    )
    try:
        description = plan(Request.of(whole.ending.verdict), source)
    except NothingSelected:
        return 0
    return estimate_bytes(description, source.read_line, source.packet_bytes)

"""The one way in which a capture ends: from a result and the rules to the verdict, the summary and the products."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from flight_app import __version__
from flight_app.base.metadata import Metadata
from flight_app.base.value_class import value_class
from flight_app.classifier import preview
from flight_app.classifier.model.file import checksum_of, dump_model
from flight_app.classifier.model.model import Model
from flight_app.extracts.planning import extractable
from flight_app.pipeline.novelties import novelty_products, with_questions
from flight_app.pipeline.process import Request, Result
from flight_app.pipeline.tally import Tally
from flight_app.protocol.kinds import KINDS, Product
from flight_app.protocol.packets import DEFAULT_PACKET_BYTES
from flight_app.protocol.place import Place
from flight_app.protocol.products import Summary
from flight_app.rules import Findings, Rule, Verdict, judge


@value_class
class Circumstances:
    """What only the caller knows of a run."""

    sample_type: np.dtype  # of the stored cube
    model: int = 0  # its number on board
    file: str | None = None  # the name of a stored capture's file or folder
    notes: tuple[str, ...] = ()  # of how the input was read
    previewed: Collection[tuple[int, ...]] | None = None  # if the ground has the picture: whose spectra it has too
    standing: Verdict | None = None  # of an earlier map of classes. Clusters say less, so they leave it as it is
    packet_bytes: int = DEFAULT_PACKET_BYTES
    is_on_board: bool = False
    stored: Metadata | None = None  # what an extract would carry, if that is more than the classifier was told


@value_class
class Ending:
    result: Result  # with the pixels that it asks about
    verdict: Verdict
    findings: Findings
    summary: Summary
    products: list[Product]  # all but the strips; the summary is first


def classes_of(model: Model, source: str = "model") -> Findings:
    """Before there is a map."""
    return Findings(dict.fromkeys(model.classes.tolist(), 0), model.names, source)


def finish(request: Request, result: Result, tally: Tally, rules: tuple[Rule, ...], run: Circumstances) -> Ending:
    result = with_questions(result, request, run.is_on_board)
    products = [*novelty_products(result), *_beside_the_map(result, tally, run)]
    sizes = Counter(strip=tally.map_bytes)
    for product in (product for product in products if KINDS[product.kind].budget):
        sizes[product.kind] += len(product.data)
    summary = replace(_summary(result, tally, request.settings.theta, run), products=dict(sizes))
    sent = result.observation.as_sent
    allows = extractable(sent.source.shape, run.sample_type, run.stored or sent.metadata, run.packet_bytes)
    findings = replace(summary.findings, extractable=allows)
    verdict = run.standing if run.standing and result.source == "clusters" else judge(rules, findings)
    summary = replace(summary, verdict=verdict)
    if verdict.sends == "summary" and (place := Place.of(sent.metadata)):
        summary = replace(summary, outline=place.roughly(sent.source.shape).encode())
    return Ending(result, verdict, findings, summary, [Product("summary", summary), *products])


def _summary(result: Result, tally: Tally, theta: int, run: Circumstances) -> Summary:
    return Summary(
        tally.pixels,
        *result.observation.as_sent.source.shape,
        source=result.source,
        features=result.model.space.name,
        theta=theta,
        model=run.model,
        confidence=tally.mean_confidence,
        screening=result.reading.faults.as_dict(),
        names=result.model.names,
        note="; ".join([*run.notes, *result.notes]),
        fit=result.fit.verdict if result.fit else None,
        fit_score=result.fit.score if result.fit else None,
        capture=result.observation.as_sent.metadata.for_the_ground,
        labels_used=len(result.review.used) if result.review else None,
        decided_by=result.decided_by,
        classes=result.model.classes.tolist(),
        doubted=result.review.doubted.tolist() if result.review else None,
        file=run.file,
        software=__version__,
        fit_doubts=(result.fit and result.fit.doubts) or None,
        model_checksum=result.model.checksum or checksum_of(dump_model(result.model)),
        novel_pixels=result.novelty.pixels if result.novelty else None,
        finds=len(result.novelty.finds) if result.novelty else None,
    )


def _beside_the_map(result: Result, tally: Tally, run: Circumstances) -> Iterator[Product]:
    if place := Place.of(result.observation.as_sent.metadata):
        yield Product("place", place)
    if len(result.anchors):
        yield Product("anchors", (result.anchors, {}))
    if unseen := [pixel for pixel in result.anchors[:, :2].tolist() if tuple(pixel) not in (run.previewed or ())]:
        yield Product("spectra", preview.anchor_spectra(result.observation, result.screen, np.array(unseen)))
    if run.previewed is None:
        yield Product("quicklook", result.reading.quick_look.picture())
    if tally.detailed:
        chips = chips_of(result)
        yield from (Product("chip", chip, part, len(chips)) for part, chip in enumerate(chips))
        yield Product("confidence", tally.coarse_confidence)


def chips_of(result: Result) -> list[preview.Chip]:
    """Around the anchors that have no answer, or one that is doubted."""
    unanswered = result.anchors[result.anchors[:, 2] == 0, :2]
    pixels = np.vstack([unanswered, result.review.doubted[:, :2]]) if result.review else unanswered
    return preview.chips(result.observation, result.screen, pixels)

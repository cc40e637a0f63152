"""A result as the products that go down."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flight_app import kernels
from flight_app.base.arithmetic import ceil_div
from flight_app.classifier import preview
from flight_app.pipeline.process import Result
from flight_app.protocol import codec, products

CONFIDENCE_SIDE = 128


@dataclass(frozen=True)
class Product:
    kind: str
    data: bytes
    part: int = 0
    parts: int = 1


class Tally:
    """Codes a map into strips, and keeps the figures for its summary."""

    def __init__(self, shape: tuple[int, ...], with_confidence: bool = False) -> None:
        self._pixels, self._confidence = np.zeros(256, np.int64), 0
        self._step = ceil_div(max(shape[:2]), CONFIDENCE_SIDE)
        self._starts = [np.arange(0, size, self._step) for size in shape[:2]]
        self._areas = np.outer(
            *(np.diff(starts, append=size) for starts, size in zip(self._starts, shape, strict=False))
        )
        self._squares = np.zeros(self._areas.shape, np.int64) if with_confidence else None

    def strips(self, result: Result) -> Iterator[Product]:
        lines = result.observation.source.shape[0]
        for part, block in enumerate(result.blocks):
            self._pixels += kernels.histogram(block.labels)
            self._confidence += int(kernels.histogram(block.confidence) @ np.arange(256.0))
            if self._squares is not None:
                across = np.add.reduceat(block.confidence, self._starts[1], axis=1, dtype=np.int64)
                np.add.at(self._squares, (block.first_line + np.arange(len(across))) // self._step, across)
            strip = codec.encode_strip(codec.Strip(lines, block.first_line, block.labels))
            yield Product("strip", strip, part, codec.strip_count(lines))

    def summary(self, result: Result, theta: int, model: int) -> products.Summary:
        return products.Summary(
            {number: count for number, count in enumerate(self._pixels.tolist()) if count},
            *result.observation.as_sent.source.shape,
            source=result.source,
            features=result.model.space.name,
            theta=theta,
            model=model,
            confidence=round(self._confidence / 255 / max(int(self._pixels[1:].sum()), 1), 4),
            screening=result.reading.faults.as_dict(),
            names=result.model.names,
            note="; ".join(result.notes),
            fit=result.fit.verdict if result.fit else None,
            fit_score=result.fit.score if result.fit else None,
            capture=result.observation.as_sent.metadata.for_the_ground,
            labels_used=len(result.review.used) if result.review else None,
            decided_by=result.decided_by,
            classes=result.model.classes.tolist(),
            doubted=result.review.doubted.tolist() if result.review else None,
        )

    def confidence(self) -> Product:
        assert self._squares is not None
        return Product("confidence", products.encode_confidence(self._step, self._squares // self._areas))


def anchors(result: Result) -> Product:
    return Product("anchors", products.encode_labels(result.anchors, {}))


def spectra(result: Result, pixels: np.ndarray) -> Product:
    found = preview.anchor_spectra(result.observation, result.screen, pixels)
    return Product("spectra", products.encode_spectra(*found))


def chips(result: Result) -> list[Product]:
    found = preview.chips(result.observation, result.screen, worth_a_look(result))
    return [Product("chip", products.encode_chip(*chip), part, len(found)) for part, chip in enumerate(found)]


def worth_a_look(result: Result) -> np.ndarray:
    """The anchors (m, 2) that have no answer, or one that is doubted."""
    unanswered = result.anchors[result.anchors[:, 2] == 0, :2]
    return np.vstack([unanswered, result.review.doubted[:, :2]]) if result.review else unanswered


def quick_look(result: Result) -> Product:
    return Product("quicklook", products.encode_quick_look(*result.reading.quick_look.picture()))

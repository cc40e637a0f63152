"""A result as the products that go down."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flight_app import codec
from flight_app.classifier import preview
from flight_app.pipeline.process import Result
from flight_app.protocol import products


@dataclass(frozen=True)
class Product:
    kind: str
    data: bytes
    part: int = 0
    parts: int = 1


class Tally:
    """Codes a map into strips, and keeps the figures for its summary."""

    def __init__(self) -> None:
        self._pixels, self._confidence = np.zeros(256, np.int64), 0

    def strips(self, result: Result) -> Iterator[Product]:
        lines = result.observation.source.shape[0]
        for part, block in enumerate(result.blocks):
            self._pixels += np.bincount(block.labels.ravel(), minlength=256)
            self._confidence += int(block.confidence.sum(dtype=np.int64))
            strip = codec.encode_strip(codec.Strip(lines, block.first_line, block.labels))
            yield Product("strip", strip, part, codec.strip_count(lines))

    def summary(self, result: Result, theta: int, model: int) -> products.Summary:
        return products.Summary(
            {number: count for number, count in enumerate(self._pixels.tolist()) if count},
            *result.observation.source.shape,
            source=result.source,
            features=result.model.space.name,
            theta=theta,
            model=model,
            confidence=round(self._confidence / 255 / max(int(self._pixels[1:].sum()), 1), 4),
            screening=result.faults.as_dict(),
            names=result.model.names,
            note="; ".join(result.notes),
            fit=result.fit.verdict if result.fit else None,
            fit_score=result.fit.score if result.fit else None,
            capture=result.observation.as_sent,
        )


def anchors(result: Result) -> Product:
    return Product("anchors", products.encode_labels(result.anchors, {}))


def spectra(result: Result) -> Product:
    found = preview.anchor_spectra(result.observation, result.screen, result.anchors)
    return Product("spectra", products.encode_spectra(*found))


def quick_look(result: Result) -> Product:
    return Product("quicklook", products.encode_quick_look(*preview.quick_look(result.observation, result.screen)))

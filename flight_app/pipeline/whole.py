"""A capture from start to end in one call, for those who can hold its whole map."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from flight_app.base.value_class import value_class
from flight_app.classifier.common.streams import Workers
from flight_app.classifier.mapping import MapBlock
from flight_app.classifier.sensor.observation import Observation
from flight_app.pipeline.finish import Circumstances, Ending, classes_of, finish
from flight_app.pipeline.process import Request, Result, process
from flight_app.pipeline.tally import Tally
from flight_app.pipeline.workspace import Workspace
from flight_app.protocol.kinds import Product
from flight_app.rules import Rule, require_classes


@value_class
class Whole:
    ending: Ending
    strips: list[Product]
    blocks: list[MapBlock]
    novelty: np.ndarray | None  # (lines, samples), with a model that was applied on the ground

    @property
    def result(self) -> Result:
        return self.ending.result

    @property
    def products(self) -> list[Product]:
        return [*self.ending.products, *self.strips]

    @property
    def labels(self) -> np.ndarray:
        return np.concatenate([block.labels for block in self.blocks])

    @property
    def confidence(self) -> np.ndarray:
        return np.concatenate([block.confidence for block in self.blocks])


def map_whole(
    observation: Observation,
    request: Request,
    rules: tuple[Rule, ...],
    circumstances: Circumstances,
    scratch: Path | None = None,
) -> Whole:
    """Raises InputError, also if a rule names a class that the model lacks."""
    strips: list[Product] = []
    blocks: list[MapBlock] = []

    def keeping(made: Iterator[MapBlock]) -> Iterator[MapBlock]:
        for block in made:
            blocks.append(block)
            yield block

    with closing(Workers()) as workers, closing(Workspace(workers, scratch)) as workspace:
        result = process(observation, request, workspace)
        require_classes(rules, classes_of(result.model, result.source))
        tally = Tally(replace(result, blocks=keeping(result.blocks)), strips.append)
        ending, seen = finish(request, result, tally, rules, circumstances), result.novelty
        novelty = seen.scaled(seen.levels(0, seen.shape[0])) if seen and not circumstances.is_on_board else None
        return Whole(ending, strips, blocks, novelty)

"""A cube classified in this process, with no link between."""

from collections import defaultdict

import numpy as np

from flight_app.classifier.common.streams import ArraySource
from flight_app.classifier.model.file import dump_model, load_model
from flight_app.classifier.novelty.capture import NOVEL
from flight_app.classifier.sensor.observation import observe
from flight_app.pipeline.finish import Circumstances, chips_of
from flight_app.pipeline.process import Request
from flight_app.pipeline.whole import map_whole
from flight_app.protocol.kinds import KINDS
from ground_sim.inputs import Cube
from ground_sim.inputs.method import Method
from ground_sim.results.outcome import Contents, Outcome, complete, outcome_of


def classify(cube: Cube, method: Method, mask: np.ndarray | None = None) -> Outcome:
    answers = method.labels.rows if method.labels else method.answer if method.truth_answers else None
    request = Request(method.settings, load_model(method.model) if method.model else None, answers, method.names, mask)
    observation = observe(ArraySource(cube), cube.metadata, method.calibration)
    whole = map_whole(observation, request, method.rules, Circumstances(cube.stored_type))
    contents: Contents = defaultdict(dict)
    for product in whole.products:
        contents[product.kind][product.part] = product.content
    outcome, sends = outcome_of([contents], []), whole.ending.verdict.sends
    outcome.notes, outcome.chips = list(whole.result.notes), chips_of(whole.result)
    outcome.confidence, outcome.model = (
        whole.confidence,
        method.model if method.source == "model" else dump_model(whole.result.model),
    )
    if whole.novelty is not None:  # here the mask need not be coarsened
        outcome.novelty, outcome.novel = whole.novelty, whole.novelty >= NOVEL
        outcome.facts.pop("novel_step", None)
    if withheld := [kind for kind in outcome.facts["products"] if not KINDS[kind].goes_under(sends)]:
        outcome.facts["withheld"] = withheld
    for key in ("model",) if method.rules else ("model", "verdict"):  # a model has a number only on board
        del outcome.facts[key]
    return complete(outcome, method, cube)

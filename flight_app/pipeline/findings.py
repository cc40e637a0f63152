"""A model and its map, in the terms of the rules."""

import numpy as np

from flight_app.classifier.model.model import Model
from flight_app.pipeline.process import Result
from flight_app.rules import Findings


def classes_of(model: Model, source: str = "model") -> Findings:
    """Before there is a map."""
    return Findings(dict.fromkeys(model.classes.tolist(), 0), model.names, source)


def findings_of(result: Result, labels: np.ndarray) -> Findings:
    pixels = {number: count for number, count in enumerate(np.bincount(labels.ravel()).tolist()) if count}
    absent = classes_of(result.model).pixels
    return Findings({**absent, **pixels}, result.model.names, result.source, result.fit.verdict if result.fit else None)

"""One capture, mapped as the payload maps it, and set against its truth."""

import numpy as np

from flight_app.base.value_class import value_class
from flight_app.classifier.common.streams import ArraySource
from flight_app.classifier.model.model import Model
from flight_app.classifier.sensor.calibration import Calibration
from flight_app.classifier.sensor.observation import observe
from flight_app.classifier.settings import Settings
from flight_app.pipeline.finish import Circumstances
from flight_app.pipeline.process import Request
from flight_app.pipeline.whole import Whole, map_whole
from flight_app.rules import Rule
from ground_sim.inputs import Cube
from ground_sim.results.scores import confusion_matrix


@value_class
class Payload:
    """What has been sent up to it."""

    model: Model
    settings: Settings
    rules: tuple[Rule, ...] = ()
    calibration: Calibration | None = None

    def fly(self, cube: Cube, truth: np.ndarray) -> tuple[Whole, np.ndarray]:
        """Also gives the confusion matrix (256, 256). Raises InputError if the cube does not suit the model."""
        observation = observe(ArraySource(cube), cube.metadata, self.calibration)
        circumstances = Circumstances(cube.stored_type, is_on_board=True)
        whole = map_whole(observation, Request(self.settings, self.model), self.rules, circumstances)
        return whole, confusion_matrix(whole.labels, truth)

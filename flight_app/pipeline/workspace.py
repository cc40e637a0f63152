"""The threads and the scratch file that processing needs, and the last survey, kept for the labels that may follow."""

from pathlib import Path

import numpy as np

from flight_app.classifier.common.streams import Workers
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.settings import Settings
from flight_app.classifier.survey import Survey
from flight_app.pipeline.scratch import ScratchBytes, ScratchFile


class Workspace:
    """It serves one capture: call `forget` before another, or once its lines have changed."""

    def __init__(self, workers: Workers, folder: Path | None = None) -> None:
        self.workers, self._folder = workers, folder
        self._scratch: ScratchFile | ScratchBytes | None = None
        self._survey: Survey | None = None

    def survey(self, observation: Observation, settings: Settings, allowed: np.ndarray | None) -> Survey:
        if self._survey and self._survey.serves(observation, settings):
            self._survey.observation, self._survey.settings = observation, settings
        else:
            self._survey = Survey(observation, self.new_scratch(), self.workers, settings, allowed)
        return self._survey

    def new_scratch(self) -> ScratchFile:
        self.forget()
        self._scratch = ScratchFile(self._folder)
        return self._scratch

    def new_bytes(self) -> ScratchBytes:
        self.forget()
        self._scratch = ScratchBytes(self._folder)
        return self._scratch

    def forget(self) -> None:
        if self._scratch:
            self._scratch.close()
        self._scratch = self._survey = None

    close = forget

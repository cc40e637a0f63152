"""The paper's method, applied to a cube."""

import math

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.limits import MAX_CLASS
from ground_sim.inputs import Cube
from ground_sim.studies.evaluation import paper
from ground_sim.studies.evaluation.presets import PaperParameters

MAX_SAMPLES = 2**28  # the whole cube is held, in float64
MAX_THETA = 10_000  # and several θ × θ matrices
MAX_CLUSTER_ANCHORS = 3000


def whole(cube: Cube) -> np.ndarray:
    if math.prod(cube.shape) > MAX_SAMPLES:
        raise InputError(
            f"the paper's method and the baselines hold the whole cube, and take up to {MAX_SAMPLES:,} samples"
        )
    return cube[:]


class Literal:
    """Pixels that are not finite are left out, and are unknown."""

    def __init__(self, cube: np.ndarray, parameters: PaperParameters, allowed: np.ndarray | None = None) -> None:
        if parameters.theta > MAX_THETA:
            raise InputError(f"theta is {parameters.theta}: the paper's dense method takes up to {MAX_THETA:,}")
        self.parameters, self._finite = parameters, np.isfinite(cube).all(axis=2)
        self._allowed = np.flatnonzero((self._finite if allowed is None else allowed)[self._finite])
        if not len(self._allowed):
            raise InputError("no pixel that may be an anchor is finite in every band")
        self.features = paper.features(cube[self._finite], parameters.dimensions)
        self._pixels = np.argwhere(self._finite)

    def _anchors(self, count: int, seed: int) -> np.ndarray:
        return self._allowed[
            paper.pick_anchors(self.features[self._allowed], count, self.parameters.random_anchors, seed)
        ]

    def propose(self, count: int, seed: int) -> np.ndarray:
        return self._pixels[self._anchors(count, seed)]

    def as_map(self, classes: np.ndarray) -> np.ndarray:
        """From one class for each row of `features`."""
        labels = np.zeros(self._finite.shape, np.uint8)
        labels[self._finite] = classes
        return labels

    def answered(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows of `features` and their classes, from rows of line, sample and class."""
        labels = labels[(labels[:, 2] > 0) & self._finite[labels[:, 0], labels[:, 1]]]
        if not len(labels):
            raise InputError("no finite pixel has a class")
        return (np.cumsum(self._finite) - 1).reshape(self._finite.shape)[labels[:, 0], labels[:, 1]], labels[:, 2]

    def classify(self, labels: np.ndarray, with_f0: bool = True, with_stage_two: bool = True) -> np.ndarray:
        rows, answers = self.answered(labels)
        classes, columns = np.unique(answers, return_inverse=True)
        one_hot = np.eye(len(classes))[columns]
        found = paper.propagate(
            self.features, self.features[rows], one_hot, self.parameters, None, with_f0, with_stage_two
        )
        return self.as_map(np.r_[0, classes][found])

    def cluster(self, classes: int | None, seed: int) -> tuple[np.ndarray, str]:
        """The map, and a note if it has not the number of clusters that was sought."""
        parameters = self.parameters
        # A component needs more than h anchors.
        anchors = self.features[
            self._anchors(min(2 * (classes or 8) * (parameters.links + 1), MAX_CLUSTER_ANCHORS), seed)
        ]
        if len(anchors) < max(classes or 0, 3):
            raise InputError(f"{len(anchors)} pixels are too few for the paper's clustering")
        links = max(min(parameters.links, len(anchors) // (classes or 2) - 2), 1)
        graph, component, sought = paper.learn_graph(
            paper.anchor_graph(anchors, parameters.sigma2), classes, parameters.beta, links
        )
        count = int(component.max()) + 1
        if count > MAX_CLASS:
            raise InputError(
                f"with σ² = {parameters.sigma2} the anchor graph falls into {count} pieces: raise --sigma2"
            )
        note = f"no β gave {sought} components with σ² = {parameters.sigma2} and h = {links}: there are {count}"
        return self.as_map(
            paper.propagate(self.features, anchors, np.eye(count)[component], parameters, graph)
        ), note if count != sought else ""

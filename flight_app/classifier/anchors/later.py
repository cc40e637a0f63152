"""The pixels most worth labelling next, once there is a class map.

Stage one is a Gaussian process. A pixel is worth as much as its label would settle of the doubtful pixels around it.
Far from every label all is doubtful and unsettled, so a material with no label yet comes first.
"""

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.regression import MAX_REGRESSION, regress
from flight_app.classifier.model.model import Model

PIXELS, CHOICES = 4096, 448
MARGIN = 0.22  # between a pixel's two best classes, at which its weight has fallen to 1/e
LABEL_NOISE = 0.05
LATER_ROUND = 11  # pixels, at most, in each round after the first


def round_sizes(anchors: int, rounds: int) -> list[int]:
    """The first round takes at least half: later ones only refine what it has found."""
    later = min(anchors // 2, LATER_ROUND * (rounds - 1))
    sizes = [anchors - later, *((later + turn) // (rounds - 1) for turn in reversed(range(rounds - 1)))]
    return [size for size in sizes if size]


def ask(model: Model, rows: np.ndarray, skipped: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Indices (≤ count,) of `rows`, none of which has a label. `skipped` rows were asked for, and got no answer."""
    some = np.argsort(random.random(len(rows)))[:PIXELS]
    if not len(some) or not count:
        return some[:0]
    x = np.ascontiguousarray(model.space.embed(rows[some]))
    labelled = np.flatnonzero(~model.doubted)
    labelled = labelled[:: -(-len(labelled) // MAX_REGRESSION)]
    anchors, one_hot = model.anchors[labelled], np.eye(len(model.classes) + 1)[model.answers[labelled]]
    regression = regress(anchors, np.full(len(anchors), LABEL_NOISE))

    def kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return kernels.decay(kernels.Distances(b)(a), regression.rate)

    scores = np.sort(kernels.Projection(regression.coefficients(one_hot))(kernel(x, anchors)), axis=1)
    weight = np.exp((scores[:, -2] - scores[:, -1]) / np.float32(MARGIN))
    if len(model.classes) == 1:
        weight[:] = 1
    inverse = regression.inverse
    if len(skipped):  # what the analyst cannot name is not asked for again
        anchors = np.vstack([anchors, model.space.embed(skipped[:MAX_REGRESSION])])
        inverse = np.linalg.inv(kernel(anchors, anchors) + LABEL_NOISE * np.eye(len(anchors)))

    # The choices are drawn by weight. `covariance` is (choices, pixels), given the labels so far.
    choices = np.argsort(random.exponential(size=len(x)) / (weight + 1e-9))[: max(CHOICES, count)]
    near = kernel(x, anchors)
    covariance = kernel(x[choices], x)
    covariance -= kernels.Projection(near.T)(kernels.Projection(inverse)(near[choices]))
    taken: list[int] = []
    weighted = kernels.Projection(weight[:, None])
    for _ in range(min(count, len(choices))):
        variance = covariance[np.arange(len(choices)), choices].clip(0) + LABEL_NOISE
        worth = np.concatenate(
            [weighted(np.square(block))[:, 0] for block in np.array_split(covariance, 8) if len(block)]
        )
        worth[taken] = -1
        taken.append(best := int((worth / variance).argmax()))
        settled = covariance[best] / np.float32(variance[best])
        for row, share in enumerate(covariance[best, choices].tolist()):
            covariance[row] -= share * settled
    return some[choices[taken]]

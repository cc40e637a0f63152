"""The pixels most worth labelling next, once there is a class map.

Stage one is a Gaussian process, so a label at c would lower the variance at each pixel p by

    cov(c, p)² / (cov(c, c) + λ),

where cov is the covariance given the labels so far. A choice is worth the sum of that over the pixels, each weighted
by how close its two best classes are. Far from every label both are high, so a material with no label comes first.
"""

import numpy as np

from flight_app import kernels
from flight_app.classifier.common.regression import MAX_REGRESSION, RIDGE, regress
from flight_app.classifier.model.model import Model
from flight_app.classifier.sensor.sampling import thinned

PIXELS, CHOICES = 4096, 448
MARGIN = 0.22  # between a pixel's two best classes, at which its weight has fallen to 1/e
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
    anchors = thinned(model.anchors, MAX_REGRESSION)
    one_hot = np.eye(len(model.classes) + 1)[thinned(model.answers, MAX_REGRESSION)]
    regression = regress(anchors)

    def kernel(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return kernels.decay(kernels.Distances(b)(a), regression.rate)

    scores = np.sort(kernels.Projection(regression.coefficients(one_hot))(kernel(x, anchors)), axis=1)
    weight = np.exp((scores[:, -2] - scores[:, -1]) / np.float32(MARGIN))
    if len(model.classes) == 1:
        weight[:] = 1
    inverse = regression.inverse
    if len(skipped):  # what the analyst cannot name is not asked for again
        anchors = np.vstack([anchors, model.space.embed(skipped[:MAX_REGRESSION])])
        inverse = np.linalg.inv(kernel(anchors, anchors) + RIDGE * np.eye(len(anchors)))

    # The choices are drawn by weight. `covariance` is (choices, pixels), given the labels so far.
    choices = np.argsort(random.exponential(size=len(x)) / (weight + 1e-9))[: max(CHOICES, count)]
    near = kernel(x, anchors)
    covariance = kernel(x[choices], x)
    covariance -= kernels.Projection(near.T)(kernels.Projection(inverse)(near[choices]))
    taken: list[int] = []
    weighted = kernels.Projection(weight[:, None])
    for _ in range(min(count, len(choices))):
        variance = covariance[np.arange(len(choices)), choices].clip(0) + RIDGE
        worth = np.concatenate(
            [weighted(np.square(block))[:, 0] for block in np.array_split(covariance, 8) if len(block)]
        )
        worth[taken] = -1
        taken.append(best := int((worth / variance).argmax()))
        explained = covariance[best] / np.float32(variance[best])
        for row, share in enumerate(covariance[best, choices].tolist()):
            covariance[row] -= share * explained
    return some[choices[taken]]

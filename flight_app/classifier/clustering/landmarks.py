"""Landmarks are the anchors of clustering: a few hundred k-means centres, each of which stands for many pixels."""

import numpy as np

from flight_app.base.value_class import value_class
from flight_app.classifier.common.grouping import centroids, kmeans
from flight_app.classifier.common.moments import Moments

# A component needs more landmarks than a row of the graph has links, and the eigenvectors cost their number cubed.
FEWEST, FOR_EACH_CLUSTER, MOST = 208, 10, 640


@value_class
class Landmarks:
    centres: np.ndarray  # (m, d)
    sizes: np.ndarray  # (m,) pixels
    scatter: np.ndarray  # (d, d) the covariance of pixels around their landmark


def landmarks_needed(clusters: int | None) -> int:
    return min(max(FEWEST, FOR_EACH_CLUSTER * (clusters or 0)), MOST)


def find_landmarks(x: np.ndarray, clusters: int | None, random: np.random.Generator) -> Landmarks:
    centres, sizes, group = centroids(x, kmeans(x, landmarks_needed(clusters), random))
    scatter = Moments(x.shape[1])
    scatter.add(x - centres[group])
    return Landmarks(centres, sizes, scatter.covariance)

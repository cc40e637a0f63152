"""The same job done the usual way, as a process of its own.

python -m ground_sim.studies.bench.peers CUBE TRUTH sample|whole
"""

import sys

import numpy as np
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import pairwise_distances_argmin

from flight_app.classifier.anchors.candidates import CANDIDATES as SAMPLE_PIXELS
from flight_app.classifier.settings import Settings
from ground_sim.studies.bench.cubes import ANCHORS
from ground_sim.studies.evaluation.baselines import label_spreading
from ground_sim.studies.evaluation.presets import PaperParameters


def scikit_learn(cube: np.ndarray, truth: np.ndarray, whole_pca: bool) -> np.ndarray:
    """PCA, KMeans and kNN LabelSpreading over slices of θ. Anchors come from a sample, which favours it."""
    spectra = cube.reshape(-1, cube.shape[2])
    sample = np.random.default_rng(0).permutation(len(spectra))[:SAMPLE_PIXELS]
    pca = PCA(PaperParameters.dimensions).fit((spectra if whole_pca else spectra[sample]).astype(np.float32))
    x = pca.transform(spectra[sample].astype(np.float32))
    nearest = pairwise_distances_argmin(KMeans(ANCHORS, n_init=1, random_state=0).fit(x).cluster_centers_, x)
    answers, labels = truth.ravel()[sample[nearest]], []
    for start in range(0, len(spectra), Settings.theta):
        nodes = np.vstack([x[nearest], pca.transform(spectra[start : start + Settings.theta].astype(np.float32))])
        labels.append(label_spreading(nodes, np.arange(ANCHORS), answers)[ANCHORS:])
    return np.concatenate(labels).reshape(truth.shape)


if __name__ == "__main__":
    survey = np.load(sys.argv[2])
    print((scikit_learn(np.load(sys.argv[1]), survey, sys.argv[3] == "whole") == survey).mean())
